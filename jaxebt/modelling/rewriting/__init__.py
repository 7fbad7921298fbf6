"""Rewrites a model's methods where automatic differentiation would go wrong on them as they are written.

`tracing` turns the methods into a `graph` of operations. `probing` finds the comparisons at which a result jumps,
and `splitting` makes each a threshold, or one of all the borders between `classes`. `hazards` finds the roots and
divisions that need a finite slope, and `sigmoids` the smooth steps that may be too sharp for a cycle. The outcome is
one of `programs` for each method that needs one. All other methods run as written.
"""
