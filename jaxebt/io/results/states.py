"""The state at the end of a run, as a netCDF file from which another run goes on."""

import json
import math
import os
from typing import Any

import jax
import numpy as np

from jaxebt.errors import InputError
from jaxebt.formats.netcdf import Contents, Variable, read_netcdf
from jaxebt.modelling.parameters import as_array
from jaxebt.scenario.state import Cohorts, State

KIND = "state"
_GROUPS = ("environment", "previous", "history")


def state_contents(state: State) -> Contents:
    """One variable an array. The attribute `layout` says which is which, since names may hold any character."""
    variables: dict[str, Variable] = {}

    def stored(name: str, array: Any, dimension: str | None = None) -> str:
        values = np.asarray(array)
        if not np.isfinite(values).all():
            raise InputError("This state comes from a run that failed, so there is nothing to continue.")
        while name in variables:  # `a/b` and `a_b` are stored alike
            name += "_"
        axes = (dimension,) if dimension else tuple(f"{name}.axis{axis}" for axis in range(values.ndim))
        variables[name] = Variable(axes, values)
        return name

    def named(prefix: str, arrays: dict[str, Any], dimension: str | None = None) -> dict[str, str]:
        return {key: stored(f"{prefix}.{key.replace('/', '_')}", array, dimension) for key, array in arrays.items()}

    if any(cohorts.number.ndim != 1 for cohorts in state.cohorts.values()):
        raise InputError("This is a batch of states. Save one run's at a time.")
    layout: dict[str, Any] = {group: named(group, getattr(state, group)) for group in _GROUPS}
    layout["trains"], layout["cohorts"] = state.trains, {}
    for population, cohorts in state.cohorts.items():
        prefix = population or "cohorts"
        slot = f"{prefix}.slot"
        layout["cohorts"][population] = {
            "number": stored(f"{prefix}.number", cohorts.number, slot),
            "alive": stored(f"{prefix}.alive", cohorts.alive, slot),
            "mean": named(f"{prefix}.mean", cohorts.mean, slot),
            "spread": named(f"{prefix}.spread", cohorts.spread, slot),
        }
    attributes = {"time": float(state.time), "layout": json.dumps(layout, default=int)}
    return Contents(KIND, variables, attributes | ({"cycle": state.cycle, "format_version": 2} if state.cycle else {}))


def load_state(path: str | os.PathLike[str]) -> State:
    """Read the saved `final_state` of a run. Loading runs no code.

    Args:
        path: A file from `jaxebt.save`, or the `state.nc` of `jaxebt simulate`.

    Returns:
        The state, for `scenario.continued_from`.

    Raises:
        InputError: The file is missing or damaged, or holds something else.

    Example:
        >>> scenario = jaxebt.example("prey_escape")
        >>> jaxebt.save(jaxebt.simulate(scenario).final_state, "state.nc")
        >>> scenario.continued_from(jaxebt.load_state("state.nc"), end=400).start
        200.0
    """
    contents = read_netcdf(path)
    if contents.kind != KIND:
        raise InputError(f"{path} holds a {contents.kind}, not a state. 'jaxebt simulate' writes one as state.nc.")
    try:
        return _state(contents)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: it is not a whole state. Save it again.") from error


def _state(contents: Contents) -> State:
    def array(name: str) -> jax.Array:
        values = contents.variables[name].values
        if not np.isfinite(values).all():
            raise ValueError(name)
        return as_array(name, values) if values.dtype.kind == "f" else jax.device_put(values)

    layout = json.loads(contents.attributes["layout"])
    trains = tuple(tuple(map(int, slots)) for slots in layout.pop("trains"))
    arrays = jax.tree.map(array, layout)
    cohorts = {population: Cohorts(**fields) for population, fields in arrays["cohorts"].items()}
    time = float(contents.attributes["time"])
    cycle = float(contents.attributes["cycle"]) if "cycle" in contents.attributes else None  # from format 2 on
    if not math.isfinite(time) or not (cycle is None or 0 < cycle < math.inf):
        raise ValueError(time, cycle)
    return State(time=time, cohorts=cohorts, trains=trains, cycle=cycle, **{group: arrays[group] for group in _GROUPS})
