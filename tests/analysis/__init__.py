"""Models with known answers, and the 1990 paper's own equations, for the tests of the analyses."""
