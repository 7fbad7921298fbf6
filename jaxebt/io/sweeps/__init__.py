"""Sweeps and their files: the config's table, the checkpoint and the result."""
