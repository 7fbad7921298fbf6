"""From a TOML file to checked tables. None of this needs JAX."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxebt.errors import InputError, unknown
from jaxebt.formats.decoding import decode, read_bytes
from jaxebt.io.config.outlines import fields_of
from jaxebt.io.config.schema import COMMAND_TABLES, FORMAT_VERSION, InitialTable, ScenarioTables, TimeTable
from jaxebt.io.config.validation import validated

MAX_BYTES = 10_000_000


def parse(path: Path) -> dict[str, Any]:
    text, _ = decode(read_bytes(path, MAX_BYTES), str(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not a config: its brackets are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, message: str) -> str:
    number = message.partition("(at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else text.rstrip().rpartition("\n")[2]
    if "\u00a0" in line:
        remedy = "It holds a non-breaking space, as text copied from a page may. Type its spaces again."
    elif "\\" in line:
        remedy = "Write paths with / in place of \\."
    elif "twice" in message or "overwrite" in message:
        remedy = "Give each key and table once."
    else:
        remedy = 'Text needs straight "quotes", and numbers look like 0.5 or 1e6.'
    return f" The line reads: {line.strip()[:120]}\n{remedy}"


def checked_tables(tables: Mapping[str, object]) -> ScenarioTables:
    version = tables.get("format_version")
    if isinstance(version, int) and not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"'format_version' is {version}, but this jaxebt reads up to {FORMAT_VERSION}. Upgrade it.")
    known = [*ScenarioTables.known_keys(), *COMMAND_TABLES]
    for name, value in tables.items():
        if name in homes():
            raise InputError(f"'{name}' belongs under [{homes()[name]}].")
        if name not in known:
            raise unknown("table" if isinstance(value, dict) else "key", name, known)
    if "model" not in tables:
        raise InputError("The key 'model' is missing. Start the file with a line such as model = \"daphnia_magna\".")
    return validated(ScenarioTables, {name: value for name, value in tables.items() if name not in COMMAND_TABLES})


def require_end(tables: ScenarioTables) -> None:
    if tables.time is not None and tables.time.end is None and tables.time.times is None:
        raise InputError("time: Give the run an 'end', or a list of output 'times'.")


def homes() -> dict[str, str]:
    """The table of each key that has only one."""
    return {
        **dict.fromkeys(TimeTable.known_keys(), "time"),
        **dict.fromkeys(InitialTable.known_keys(), "initial"),
        **dict.fromkeys(solver_keys(), "solver"),
    }


def solver_keys() -> list[str]:
    return list(fields_of("jaxebt", "Solver"))
