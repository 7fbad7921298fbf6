"""TOML configs.

To add a table: name it in `schema.COMMAND_TABLES`, describe it as a `Section` in your own module, and read it
with `config.table(name, YourSection)`. A `Changes` table (or a subclass with more keys) holds any part of a
scenario, and `apply_changes` lays it over one.
"""

from jaxebt.io.config.changes import apply_changes
from jaxebt.io.config.reading import Config, load, read_config
from jaxebt.io.config.schema import Changes, Format, Range, Values
from jaxebt.io.config.validation import Section, flattened, located, one_or_more
from jaxebt.io.config.writing import write_config

__all__ = [
    "Changes",
    "Config",
    "Format",
    "Range",
    "Section",
    "Values",
    "apply_changes",
    "flattened",
    "load",
    "located",
    "one_or_more",
    "read_config",
    "write_config",
]
