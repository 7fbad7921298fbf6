"""The level at which a state of the environment would rest, given the population as it is at each time of a run.

The model is run with further observables: the population's impact at other levels of that state.
"""

import dataclasses
import functools
import types

import numpy as np

from jaxebt.analysis.life_history.inputs import require_scenario
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.model import Model, Population, Values
from jaxebt.modelling.parameters import is_traced, replaced
from jaxebt.modelling.structure import Structure, structure_of
from jaxebt.modelling.views import Environment, Individual, Named, extended, values_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import choose_cycle
from jaxebt.simulation.checked import checked_run

# The logarithms of the levels that are tried, relative to the actual one: up to a factor of 1000, and closest near it.
_LEVELS = np.log(1000) * np.sinh(np.linspace(-2.5, 2.5, 33)) / np.sinh(2.5)
_PROBES = range(len(_LEVELS))


@dataclasses.dataclass(frozen=True)
class PseudoSteadyState:
    """The result of `pseudo_steady_state`.

    Attributes:
        state: The name of the environment's state.
        times: The output times.
        actual: Its level in the run.
        steady: The level that it is heading for. 0 if below a thousandth of `actual`, and NaN if above a thousandfold.
        scenario: The scenario that was run.

    Example:
        >>> found = jaxebt.pseudo_steady_state(jaxebt.example("rosenzweig_macarthur"))
        >>> found.state, found.steady.shape
        ('food', (1001,))
    """

    state: str
    times: np.ndarray
    actual: np.ndarray
    steady: np.ndarray
    scenario: Scenario


def pseudo_steady_state(scenario: Scenario, *, state: str | None = None) -> PseudoSteadyState:
    """Runs the scenario, and solves at each output time for the level at which a state would not change.

    Where the two agree, the food merely follows its consumers (de Roos, Metz, Evers & Leipoldt 1990, section 7).

    Args:
        scenario: The run.
        state: A state of the environment; by default, the first.

    Returns:
        The `actual` and the `steady` level at each of the `times`.

    Raises:
        InputError: If the state is unknown or may be negative, or the scenario is traced.
        ComputationError: If the run fails.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> found = jaxebt.pseudo_steady_state(scenario)
        >>> bool(found.steady[0] > found.actual[0])  # the food is still growing
        True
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
def _probing(cls: type[Model], structure: Structure, state: str) -> type[Population]:
    def observables(self: Model, i: Individual, env: Environment) -> Values:
        impacts = (self.impact(i, _at(env, probe)) for probe in _PROBES)
        return {
            **cls.observables(self, i, env),
            **{
                f"{name} {probe}": own.get(name, 0.0) for probe, own in enumerate(impacts) for name in structure.impacts
            },
        }

    def derived(self: Model, env: Environment) -> Values:
        values = dict(cls.derived(self, env))
        for probe, level in enumerate(_LEVELS):
            moved = {state: np.exp(level) * env[state]}
            moved |= cls.derived(self, extended(env, moved))
            values |= {f"{probe} {name}": value for name, value in moved.items()}
        return values

    def summary(self: Model, observed: Named, env: Environment) -> Values:
        values = dict(cls.summary(self, observed, env))
        for probe in _PROBES:
            impact = {
                name: sum(observed[life.prefixed(f"{name} {probe}")] for life in structure.lives)
                for name in structure.impacts
            }
            values[f"rate {probe}"] = self.environment(_at(env, probe), Named("impact", impact))[state]
        return values

    methods = (observables, derived, summary) if issubclass(cls, Model) else (observables,)
    namespace = {method.__name__: method for method in methods}
    return types.new_class(cls.__name__, (cls,), exec_body=lambda body: body.update(namespace, __module__=__name__))


def _probed(owner: Population, structure: Structure, state: str) -> Population:
    copy = object.__new__(_probing(type(owner), structure, state))
    for field in dataclasses.fields(owner):
        value = getattr(owner, field.name)
        object.__setattr__(
            copy, field.name, _probed(value, structure, state) if isinstance(value, Population) else value
        )
    return copy
