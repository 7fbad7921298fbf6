"""The level at which a state of the environment would rest, given the population as it is at each time of a run.

The model is run with further observables: the population's impact at other levels of that state.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxebt.analysis.life_history.inputs import require_scenario
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.parameters import is_traced, replaced
from jaxebt.modelling.structure import Structure, structure_of
from jaxebt.modelling.views import Environment, Named, extended, values_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import choose_cycle
from jaxebt.simulation.checked import checked_run

# The logarithms of the levels that are tried, relative to the actual one: up to a factor of 1000, and closest near it.
_LEVELS = np.log(1000) * np.sinh(np.linspace(-2.5, 2.5, 33)) / np.sinh(2.5)
_PROBES = range(len(_LEVELS))


@dataclasses.dataclass(frozen=True)
class PseudoSteadyState:
    state: str
    times: np.ndarray
    actual: np.ndarray
    steady: np.ndarray
    """The level that the state is heading for. 0 if below a thousandth of it, and NaN if above a thousandfold."""
    scenario: Scenario


def pseudo_steady_state(scenario: Scenario, *, state: str | None = None) -> PseudoSteadyState:
    """Runs the scenario, and solves at each output time for the level at which `state` would not change.

    Where the two agree, the food merely follows its consumers (de Roos, Metz, Evers & Leipoldt 1990, section 7).
    `state` defaults to the environment's first.
    """
    require_scenario(scenario)
    structure = structure_of(scenario.model)
    state = state or next(iter(structure.environment), "food")
    if state not in structure.environment:
        raise unknown("state of the environment", state, structure.environment)
    if state in scenario.model.signed or is_traced(scenario):
        raise InputError(
            "A pseudo-steady state needs a state that is an amount, and cannot run under grad, jit or vmap."
        )
    scenario = choose_cycle(scenario)
    observed = checked_run(replaced(scenario, {"model": _probed(scenario.model, structure, state)})).observables
    actual = np.asarray(observed[state])
    rates = np.array([observed[f"rate {probe}"] for probe in _PROBES])
    return PseudoSteadyState(state, scenario.times, actual, actual * np.exp(_first_zero(rates)), scenario)


def _first_zero(rates: np.ndarray) -> np.ndarray:
    """For each column, the level at which the rate first changes sign, going the way that it points."""
    from scipy.interpolate import CubicSpline

    scaled = rates / (np.exp(_LEVELS / 2) * (1 + np.exp(_LEVELS)))[:, None]  # evens out the growth towards both ends
    zeros = np.full(rates.shape[1], np.nan)
    for index, found in enumerate(CubicSpline(_LEVELS, scaled).roots(extrapolate=False)):
        heading = np.sign(rates[len(_LEVELS) // 2, index])
        ahead = heading * found[heading * found > -1e-9]
        zeros[index] = heading * ahead.min() if len(ahead) else {-1: -np.inf, 0: 0.0, 1: np.nan}[heading]
    return zeros


def _at(env: Environment, probe: int) -> Environment:
    prefix, values = f"{probe} ", values_of(env)
    return extended(env, {name.removeprefix(prefix): values[name] for name in values if name.startswith(prefix)})


@functools.lru_cache(maxsize=32)
def _probing(cls: Any, structure: Structure, state: str) -> Any:
    def observables(self: Population, i: Any, env: Environment) -> dict[str, Any]:
        impacts = (self.impact(i, _at(env, probe)) for probe in _PROBES)
        return {
            **cls.observables(self, i, env),
            **{
                f"{name} {probe}": own.get(name, 0.0) for probe, own in enumerate(impacts) for name in structure.impacts
            },
        }

    def derived(self: Model, env: Environment) -> dict[str, Any]:
        values = dict(cls.derived(self, env))
        for probe, level in enumerate(_LEVELS):
            moved = {state: np.exp(level) * env[state]}
            moved |= cls.derived(self, extended(env, moved))
            values |= {f"{probe} {name}": value for name, value in moved.items()}
        return values

    def summary(self: Model, observed: Any, env: Environment) -> dict[str, Any]:
        values = dict(cls.summary(self, observed, env))
        for probe in _PROBES:
            impact = {
                name: sum(observed[life.prefixed(f"{name} {probe}")] for life in structure.lives)
                for name in structure.impacts
            }
            values[f"rate {probe}"] = self.environment(_at(env, probe), Named("impact", impact))[state]
        return values

    methods = (observables, derived, summary) if issubclass(cls, Model) else (observables,)
    return type(cls)(cls.__name__, (cls,), {method.__name__: method for method in methods})


def _probed(owner: Population, structure: Structure, state: str) -> Any:
    copy = object.__new__(_probing(type(owner), structure, state))
    for field in dataclasses.fields(owner):
        value = getattr(owner, field.name)
        object.__setattr__(
            copy, field.name, _probed(value, structure, state) if isinstance(value, Population) else value
        )
    return copy
