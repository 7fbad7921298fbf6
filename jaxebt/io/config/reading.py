"""From a TOML file to a scenario."""

import dataclasses
import inspect
import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxebt.errors import InputError, ModelError, unknown
from jaxebt.formats.decoding import decode, read_bytes
from jaxebt.io.config.changes import apply_changes
from jaxebt.io.config.schema import COMMAND_TABLES, ScenarioTables
from jaxebt.io.config.settings import apply_setting, homes
from jaxebt.io.config.validation import SectionT, flattened, located, validated
from jaxebt.io.model_files import find_model
from jaxebt.io.scenario_tables import FORMAT_VERSION
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import with_options, with_parameters
from jaxebt.scenario.scenario import Scenario

MAX_BYTES = 10_000_000


@dataclasses.dataclass(frozen=True)
class Config:
    """A config file, with its scenario built. `tables` is the TOML, with any settings applied."""

    path: Path
    tables: dict[str, Any]
    scenario: Scenario

    @property
    def folder(self) -> Path:
        return self.path.parent

    def file(self, name: str) -> Path:
        """A file that the config names, which is relative to the config."""
        return self.folder / Path(name).expanduser()

    def require(self, name: str, example: str = "") -> None:
        if name not in self.tables:
            raise InputError(f"{self.path} has no [{name}] table. Add one{f', with {example}' if example else ''}.")

    def table(self, name: str, schema: type[SectionT]) -> SectionT:
        """A command's own table, checked. An absent table counts as empty."""
        with located(str(self.path)):
            return validated(schema, self.tables.get(name, {}), name)


def load(path: str | os.PathLike[str]) -> Scenario:
    """The scenario in a TOML config. A config that names a model file runs that file as Python."""
    return read_config(path).scenario


def read_config(path: str | os.PathLike[str], settings: Iterable[str] = ()) -> Config:
    """Read a config, with `settings` such as "death_rate=0.1" or "time.end=50" in place of its own values."""
    path = Path(path).expanduser()
    tables = _parse(path)
    for setting in settings:
        with located(f"--set {setting}"):
            apply_setting(tables, setting, lambda: _model(_checked(tables), path.parent))
    with located(str(path)):
        checked = _checked(tables)
        if checked.time is not None and checked.time.end is None and checked.time.times is None:
            raise InputError("time: Give the run an 'end', or a list of output 'times'.")
        scenario = Scenario(_model(checked, path.parent), end=0)
        return Config(path, tables, apply_changes(scenario, checked, path.parent))


def _parse(path: Path) -> dict[str, Any]:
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


def _checked(tables: dict[str, Any]) -> ScenarioTables:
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


def _model(tables: ScenarioTables, folder: Path) -> Model:
    return build_model(find_model(tables.model, folder), tables)


def build_model(cls: type[Model], tables: ScenarioTables) -> Model:
    options, parameters = tables.chosen_options(), flattened(tables.parameters)
    model = instantiate(cls, options | parameters)
    with located("options"):
        model = with_options(model, options)
    with located("parameters"):
        return with_parameters(model, parameters)


def instantiate(cls: type[Model], values: dict[str, Any]) -> Model:
    """A model with its defaults. Of `values` it takes those without a default, and lists, whose length is free."""
    arguments = {}
    for name, argument in inspect.signature(cls.__init__).parameters.items():
        required = argument.default is argument.empty and name != "self" and "VAR" not in argument.kind.name
        if required and name not in values:
            raise InputError(f"{cls.__name__} has no default for '{name}'. Give it under [parameters] or [options].")
        listed = isinstance(values.get(name), list | tuple) and not isinstance(argument.default, int | float | str)
        if required or listed:
            arguments[name] = values[name]
    try:
        return cls(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise ModelError(f"{cls.__name__} cannot be created. {type(error).__name__}: {error}") from error
