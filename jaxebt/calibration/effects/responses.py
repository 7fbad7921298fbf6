"""Statistics as functions of a dose: a concentration, or the factor on a profile."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Floats, Scalar
from jaxebt.analysis.life_history.demography import demography
from jaxebt.analysis.steady_state.equilibrium import equilibrium
from jaxebt.calibration.elasticities import SUMMARIES, Series, Statistic
from jaxebt.engine.run import run
from jaxebt.errors import AccuracyWarning, ComputationError, unknown
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.amounts import with_values
from jaxebt.scenario.exposure import Exposure
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.individual import individual_scenario

RECOVERY, GROWTH_RATE, EQUILIBRIUM = "recovery_time", "growth_rate", "equilibrium"
INDIVIDUAL, POPULATION = "individual", "population"
_RECOVERED = 0.9  # of the unexposed population
_BATCH = 64  # points of one call


class Measure(NamedTuple):
    """One number to watch."""

    name: str
    kind: str  # INDIVIDUAL, POPULATION, GROWTH_RATE or EQUILIBRIUM
    observable: str = ""
    summary: str | Statistic = "final"  # or RECOVERY
    time: float = np.nan  # up to which the run counts


def measure_of(statistic: str | Statistic, scenario: Scenario, individual: bool | None) -> Measure:
    if not isinstance(statistic, str):
        name = getattr(statistic, "__name__", "<lambda>").replace("<lambda>", "statistic")
        return Measure(name, INDIVIDUAL if individual else POPULATION, summary=statistic)
    known = {GROWTH_RATE: Measure(GROWTH_RATE, GROWTH_RATE), RECOVERY: Measure(RECOVERY, POPULATION, "total", RECOVERY)}
    known[EQUILIBRIUM] = Measure(EQUILIBRIUM, EQUILIBRIUM, "total")
    known |= {
        f"{name}_{EQUILIBRIUM}": Measure(f"{name}_{EQUILIBRIUM}", EQUILIBRIUM, name) for name in scenario.observables
    }
    for kind in [INDIVIDUAL] if individual else [POPULATION] if individual is False else [POPULATION, INDIVIDUAL]:
        if statistic not in known:
            names = (individual_scenario(scenario) if kind == INDIVIDUAL else scenario).observables
            known |= {f"{name}_{how}": Measure(f"{name}_{how}", kind, name, how) for name in names for how in SUMMARIES}
            known |= {name: Measure(name, kind, name, "final" if kind == INDIVIDUAL else "mean") for name in names}
    if statistic not in known:
        raise unknown("statistic", statistic, known)
    return known[statistic]


class Recipe(NamedTuple):
    """All that a compiled response depends on, beside the scenario's structure."""

    measures: tuple[Measure, ...]  # of one kind
    varied: str
    names: tuple[str, ...]  # of the parameters whose slopes are wanted
    after: float


@dataclasses.dataclass(frozen=True)
class Response:
    """Each method takes points, which are a dose and the start of a window. A failed solve gives NaN."""

    recipe: Recipe
    scenario: Scenario
    estimates: Floats

    def values(self, doses: Floats, starts: Floats) -> Float[np.ndarray, "points measures"]:
        return self._mapped(doses, starts, False)

    def slopes(self, doses: Floats, starts: Floats) -> Float[np.ndarray, "points measures unknowns"]:
        """By the dose, and then by each estimate."""
        return self._mapped(doses, starts, True)

    def unexposed(self) -> Floats:
        """The values at a dose of 0. Here a failed analysis raises."""
        if self.recipe.measures[0].kind in (INDIVIDUAL, POPULATION):
            return self.values(np.zeros(1), np.zeros(1))[0]
        return np.asarray(_at_rest(self.recipe, self.scenario, np.append(0.0, self.estimates)))

    def _mapped(self, doses: Floats, starts: Floats, derivatives: bool) -> Floats:
        points = np.column_stack([doses, np.tile(self.estimates, (len(doses), 1))])
        shape = (len(self.recipe.measures), *points.shape[1:] * derivatives)
        found = np.full((len(doses), *shape), np.nan)
        if self.recipe.measures[0].kind not in (INDIVIDUAL, POPULATION):
            function = functools.partial(_at_rest, self.recipe, self.scenario)
            for index, point in enumerate(points):
                with contextlib.suppress(ComputationError), warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The derivative", AccuracyWarning)  # of results that are not used
                    found[index] = jax.jacfwd(function)(point) if derivatives else function(point)
            return found
        for first in range(0, len(doses), _BATCH):
            part, count = slice(first, first + _BATCH), min(len(doses) - first, _BATCH)
            padded = np.resize(points[part], (_BATCH, points.shape[1])), np.resize(starts[part], _BATCH)
            found[part] = np.asarray(_batch(self.recipe, derivatives, self.scenario, *padded, count))[:count]
        return found


def dosed(recipe: Recipe, scenario: Scenario, point: Series, start: Scalar = 0.0) -> Scenario:
    """`point` holds the dose and the estimates."""
    name, dose = recipe.varied, point[0]
    scenario = with_values(scenario, dict(zip(recipe.names, point[1:], strict=True)))
    if (schedule := scenario.schedules.get(name)) is None:
        return with_values(scenario, {name: dose})
    if isinstance(schedule, Exposure):
        schedule = schedule._seen_from(start, dose)
    else:
        schedule = replaced(schedule, {"values": dose * schedule.values})
        scenario = with_values(scenario, {name: dose * scenario.value(name)})
    return replaced(scenario, {"schedules": scenario.schedules | {name: schedule}})


def _at_rest(recipe: Recipe, scenario: Scenario, point: Series) -> Array:
    scenario = dosed(recipe, scenario, point)
    if recipe.measures[0].kind == GROWTH_RATE:
        return jnp.asarray(demography(scenario).growth_rate)[None]
    found = equilibrium(scenario)
    return jnp.array([found[measure.observable] for measure in recipe.measures])


@functools.partial(jax.jit, static_argnums=(0, 1))
def _batch(
    recipe: Recipe,
    derivatives: bool,
    scenario: Scenario,
    points: Float[Array, "batch unknowns"],
    starts: Array,
    count: int,
) -> Array:
    """A loop, so that only the first `count` points cost anything."""

    def measured(point: Array, start: Array) -> Array:
        compared = any(measure.summary == RECOVERY for measure in recipe.measures)
        both = jnp.stack([point, point.at[0].set(0)][: 1 + compared])
        runs = jax.lax.map(lambda each: run(dosed(recipe, scenario, each, start)).observables, both)
        return jnp.stack([_summarised(measure, scenario.times, runs, recipe.after) for measure in recipe.measures])

    function = jax.jacfwd(measured) if derivatives else measured
    blank = jnp.zeros((_BATCH, len(recipe.measures), *points.shape[1:] * derivatives))
    return jax.lax.fori_loop(0, count, lambda k, found: found.at[k].set(function(points[k], starts[k])), blank)


def _summarised(measure: Measure, times: Floats, runs: Mapping[str, Float[Array, "runs times"]], after: float) -> Array:
    kept = np.flatnonzero((times >= after) & (times <= measure.time))
    if measure.summary == RECOVERY:
        exposed, control = runs[measure.observable][:, kept]
        return _recovery_time(jnp.asarray(times[kept]), _RECOVERED * control - exposed) + 0 * exposed.sum()
    if isinstance(measure.summary, str):
        return jnp.asarray(SUMMARIES[measure.summary](runs[measure.observable][0, kept]))
    return jnp.asarray(measure.summary({"time": times[kept]} | {name: each[0, kept] for name, each in runs.items()}))


def _recovery_time(times: Array, lack: Array) -> Array:
    """From when something is first lacking until when it last is. Twice the run if it still is at the end."""

    def crossing(before: Array) -> Array:
        before = jnp.clip(before, 0, len(times) - 2)
        change = lack[before + 1] - lack[before]
        share = jnp.clip(-lack[before] / jnp.where(change == 0, 1, change), 0, 1)
        return times[before] + share * (times[before + 1] - times[before])

    low = lack > 0
    first, last = jnp.argmax(low), len(times) - 1 - jnp.argmax(low[::-1])
    lasted = crossing(last) - jnp.where(low[0], times[0], crossing(first - 1))
    return jnp.where(low[-1], 2 * (times[-1] - times[0]), jnp.where(low.any(), lasted, 0.0))
