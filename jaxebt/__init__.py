"""Differentiable simulation of physiologically structured populations."""

import lazy_loader

from jaxebt import _runtime

_runtime.configure()

__version__ = "0.1.0"

# Each name in __init__.pyi is imported on first use, so that a command pays only for the libraries that it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
