"""`--set name=value`: one change to a config's tables."""

import tomllib
from collections.abc import Callable
from typing import Any

from jaxebt.errors import InputError, unknown
from jaxebt.io.config.parsing import homes
from jaxebt.io.config.schema import COMMAND_TABLES, InitialTable, ScenarioTables
from jaxebt.io.config.validation import flattened
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import options_of, parameters_of, with_options, with_parameters
from jaxebt.modelling.structure import initial_environment, structure_of


def apply_setting(tables: dict[str, Any], setting: str, build_model: Callable[[], Model]) -> None:
    """Change `tables` in place. The name is a parameter, an option or a dotted key."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals and text):
        raise InputError("Write it as name=value, as in death_rate=0.1 or time.end=50.")
    value, path = _value(text), name.split(".")
    if path[0] not in (*ScenarioTables.known_keys(), *COMMAND_TABLES):
        path = [_table_for(name, value, build_model()), name]
    if path[0] in ("parameters", "options") and len(path) > 1 and isinstance(tables.get(path[0], {}), dict):
        tables[path[0]] = flattened(tables.get(path[0], {})) | {".".join(path[1:]): value}
        return
    if path[0] == "initial" and len(path) == 2 and _is_of_first_cohort(path[1], tables, build_model):
        path = ["initial", "cohorts", "0", path[1]]
    _put(tables, path, value)


def _value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML has no .5
        except ValueError:
            return text


def _table_for(name: str, value: object, model: Model) -> str:
    parameters, options = parameters_of(model), options_of(model)
    environment = initial_environment(model)
    if name in parameters:
        if not isinstance(value, list):
            with_parameters(model, {name: value})
        return "parameters"
    if name in environment and (name not in options or isinstance(value, int | float)):
        raise InputError(f"To set where '{name}' starts, write initial.{name}={value}.")
    if name in options:
        with_options(model, {name: value})
        return "options"
    dotted = [f"{table}.{key}" for key, table in homes().items()]
    if name in homes():
        raise InputError(f"Unknown name '{name}'. Did you mean '{homes()[name]}.{name}'?")
    raise unknown("name", name, [*parameters, *options, *dotted, *(f"initial.{key}" for key in environment)])


def _is_of_first_cohort(key: str, tables: dict[str, Any], build_model: Callable[[], Model]) -> bool:
    """`initial.number` and `initial.length` mean the first cohort, as in `Scenario.with_parameters`."""
    if key in InitialTable.known_keys():
        return False
    model = build_model()
    return bool(tables.get("initial", {}).get("cohorts")) and key in _individual_names(model)


def _individual_names(model: Model) -> set[str]:
    structure = structure_of(model)
    return {"number", "age", *(name for life in structure.lives for name in life.states)} - {*structure.environment}


def _put(tables: dict[str, object], path: list[str], value: object) -> None:
    holder: Any = tables
    for depth, part in enumerate(path):
        above, key = ".".join(path[:depth]), part
        if isinstance(holder, list):
            if not (part.isdecimal() and len(part) < 9 and int(part) < len(holder)):
                raise InputError(f"'{above}' is a list of {len(holder)}. Choose an entry by its position, from 0.")
            key = int(part)  # type: ignore[assignment]
        elif not isinstance(holder, dict):
            raise InputError(f"'{above}' is one value, so it has no '{part}'.")
        if depth == len(path) - 1:
            holder[key] = value
        else:
            holder = holder.setdefault(key, {}) if isinstance(holder, dict) else holder[key]
