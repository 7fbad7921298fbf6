"""The parameters that a continuation sets free, and the tables of what it finds."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import concrete
from jaxebt.analysis.steady_state.equilibrium import cleaned
from jaxebt.analysis.steady_state.newton import CurvePoint
from jaxebt.analysis.steady_state.system import Axis, System
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import as_float, parameters_of
from jaxebt.scenario.scenario import Scenario, declaration


@dataclasses.dataclass(frozen=True)
class Columns:
    columns: dict[str, np.ndarray]
    """The parameters and the observables along the curve. `self["food"]` gives one."""

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise unknown("column", name, self.columns)
        return self.columns[name]


def freed(
    scenario: Scenario, ranges: Mapping[str, Sequence[float]], logs: Sequence[str], *, stability: bool = True
) -> System:
    """Checks everything before anything is compiled."""
    packing, numbers = concrete(scenario, "Continuation")
    require_steady(scenario, "Continuation")
    places, axes = parameters_of(packing.places().model), []
    for name in logs:
        if name not in ranges:
            raise unknown("parameter in 'log':", name, ranges)
    for name, ends in ranges.items():
        if name not in places:
            raise unknown("parameter", name, places)
        if np.ndim(places[name]):
            raise InputError(f"'{name}' is a list of numbers. Continuation needs a parameter that is one number.")
        if np.shape(ends) != (2,):
            raise InputError(f"The range of '{name}' must be two numbers, as in (0.05, 0.3).")
        low, high = sorted(as_float(name, end, declaration(scenario, name)) for end in ends)
        if low == high:
            raise InputError(f"The range of '{name}' is empty. Give two different numbers.")
        if name in logs and low <= 0:
            raise InputError(f"A logarithmic range of '{name}' must lie above 0.")
        axes.append(Axis(name, int(places[name]), low, high, name in logs))
    return System(packing, numbers, axes)


def parameters_at(system: System, position: np.ndarray) -> dict[str, float]:
    numbers = system.numbers_at(position)
    return {axis.name: float(np.clip(numbers[axis.place], axis.low, axis.high)) for axis in system.axes}


def described(system: System, position: np.ndarray) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in parameters_at(system, position).items())


def columns_of(system: System, points: Sequence[CurvePoint]) -> dict[str, np.ndarray]:
    conditions, rows = system.conditions, [parameters_at(system, point.position) for point in points]
    values = cleaned(np.array([point.values for point in points]).T)
    columns = {axis.name: np.array([row[axis.name] for row in rows]) for axis in system.axes}
    observed = conditions.group(values, "observable") | conditions.group(values, "environment")
    return columns | {name: column for name, column in observed.items() if name not in columns}
