"""TOML configs.

To add a table: name it in `schema.COMMAND_TABLES`, describe it as a `Section` in your own module, and read it
with `config.table(name, YourSection)`. A `Changes` table (or a subclass with more keys) holds any part of a
scenario, and `apply_changes` lays it over one.

`screening`, and what it imports, must not import JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
