"""Find a config's commonest mistakes before JAX is imported. Building the scenario finds these too, and the rest."""

import ast
import operator
from collections.abc import Mapping
from pathlib import Path

from jaxebt.errors import InputError, suggest, unknown
from jaxebt.io.config.outlines import built_in_models, environment_of, fields_of
from jaxebt.io.config.parsing import checked_tables, parse, require_end, solver_keys
from jaxebt.io.config.schema import ScenarioTables
from jaxebt.io.config.validation import flattened, located

_BOUNDS = {
    "above": (">", operator.gt),
    "at_least": (">=", operator.ge),
    "below": ("<", operator.lt),
    "at_most": ("<=", operator.le),
}


def screen(path: Path, *, changed: bool = False) -> None:
    """Raise InputError for a mistake. If the tables are still to be `changed`, only the file's syntax counts."""
    tables = parse(path)
    if changed:
        return
    with located(str(path)):
        checked = checked_tables(tables)
        require_end(checked)
        if ".py" not in checked.model:
            _screen_model(checked)
        with located("solver"):
            for name in checked.solver:
                if name not in solver_keys():
                    raise unknown("solver setting", name, solver_keys())


def _screen_model(tables: ScenarioTables) -> None:
    models = built_in_models()
    if tables.model not in models:
        raise InputError(f"{unknown('model', tables.model, models)} For your own, write 'my_model.py:MyModel'.")
    fields = fields_of(*models[tables.model])
    options, parameters = _declared(fields, "option"), _declared(fields, "parameter")
    if fields.keys() != {*options, *parameters}:  # the model has parts, whose names only running it gives
        return
    with located("options"):
        for name, value in tables.chosen_options().items():
            if name not in fields:
                raise unknown("option", name, options)
            if name in options:
                _screen_choice(name, value, options[name])
    with located("parameters"):
        for name, value in flattened(tables.parameters).items():
            if name not in fields:
                raise unknown("parameter", name, parameters)
            if name in parameters:
                _screen_range(name, value, parameters[name])
    if tables.initial and not tables.initial.saved_state and (states := environment_of(*models[tables.model])):
        with located("initial"):
            tables.initial.named(states)


def _declared(fields: Mapping[str, ast.expr | None], kind: str) -> dict[str, ast.Call]:
    calls = {name: call for name, call in fields.items() if isinstance(call, ast.Call)}
    return {name: call for name, call in calls.items() if ast.unparse(call.func).removeprefix("jaxebt.") == kind}


def _screen_choice(name: str, value: object, declaration: ast.Call) -> None:
    choices = [each.value for each in declaration.args if isinstance(each, ast.Constant)]
    if 1 < len(choices) == len(declaration.args) and value not in choices:
        raise InputError(f"Option '{name}' cannot be {value!r}. {suggest(str(value), map(str, choices))}")


def _screen_range(name: str, value: object, declaration: ast.Call) -> None:
    if isinstance(value, str):
        raise InputError(f"'{name}' is {value!r}, but must be a number.")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e18:
        return
    given = {each.arg: each.value for each in declaration.keywords}
    try:
        ends = [(*_BOUNDS[key], float(ast.unparse(given[key]))) for key in _BOUNDS if key in given]
    except ValueError:  # an end is computed
        return
    if not all(holds(value, end) for _, holds, end in ends):
        needed = " and ".join(f"{sign} {end:g}" for sign, _, end in ends)
        raise InputError(f"'{name}' is {value:g}, but must be {needed}.")
