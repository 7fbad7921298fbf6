"""Keeping a sweep's finished runs, and going on from them."""
