"""Read tables as people save them, and write tables that any program reads."""

import lazy_loader

# Checking a config needs `TableFormat`, and should not wait for NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
