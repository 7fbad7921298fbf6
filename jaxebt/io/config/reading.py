"""From a TOML file to a scenario."""

import dataclasses
import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxebt.errors import InputError, ModelError
from jaxebt.io.config.changes import apply_changes
from jaxebt.io.config.parsing import checked_tables, parse, require_end
from jaxebt.io.config.schema import ScenarioTables
from jaxebt.io.config.settings import apply_setting
from jaxebt.io.config.validation import SectionT, flattened, located, validated
from jaxebt.io.model_files import find_model
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import with_options, with_parameters
from jaxebt.scenario.scenario import Scenario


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
    """Read the scenario in a TOML config. A config that names a model file runs that file as Python.

    Args:
        path: The config. The files that it names are taken relative to it.

    Returns:
        The scenario, ready for `simulate`. Tables that belong to a command, such as `[fit]`, are left out.

    Raises:
        InputError: The file is missing or has a mistake. The message names the key.

    Example:
        >>> jaxebt.save(jaxebt.example("prey_escape"), "pond.toml")
        >>> jaxebt.load("pond.toml").end
        200.0
    """
    return read_config(path).scenario


def read_config(path: str | os.PathLike[str], settings: Iterable[str] = ()) -> Config:
    """Read a config, with `settings` such as "death_rate=0.1" or "time.end=50" in place of its own values."""
    path = Path(path).expanduser()
    tables = parse(path)
    for setting in settings:
        with located(f"--set {setting}"):
            apply_setting(tables, setting, lambda: _model(checked_tables(tables), path.parent))
    with located(str(path)):
        checked = checked_tables(tables)
        require_end(checked)
        scenario = Scenario(_model(checked, path.parent), end=0)
        return Config(path, tables, apply_changes(scenario, checked, path.parent))


def _model(tables: ScenarioTables, folder: Path) -> Model:
    cls = find_model(tables.model, folder)
    if tables.species is not None:
        from jaxebt.io.species import species_tables

        with located("species"):
            options, parameters = species_tables(tables.species, folder, cls)
        laid = {"options": options | tables.options, "parameters": parameters | tables.parameters}
        tables = tables.model_copy(update=laid)
    return build_model(cls, tables)


def build_model(cls: type[Model], tables: ScenarioTables) -> Model:
    options, parameters = tables.chosen_options(), flattened(tables.parameters)
    model = instantiate(cls, options | parameters)
    with located("options"):
        model = with_options(model, options)
    with located("parameters"):
        return with_parameters(model, parameters)


def instantiate(cls: type[Model], values: Mapping[str, object]) -> Model:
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
