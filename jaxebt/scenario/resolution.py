"""The cohort cycle that a scenario gets when its solver gives none, and the ages at which cohorts join."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Flag, Scalar
from jaxebt.modelling.life import Life
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import is_traced, replaced
from jaxebt.modelling.structure import Structure, initial_environment, structure_of
from jaxebt.modelling.times import as_times, times_within
from jaxebt.scenario.events import Feed, Renew
from jaxebt.scenario.exposure import Exposure
from jaxebt.scenario.pace import STRIDE, Conditions, Pace, pace_of
from jaxebt.scenario.settling import RESOLVED
from jaxebt.scenario.solver import TOLERANCE

if TYPE_CHECKING:
    from jaxebt.scenario.scenario import Scenario

OUTGROWN = 2.5  # at that many times the pace, the error is about six times as large
UNMERGED = 1024  # a train with no more cohorts than this keeps them all apart
_JOINS = (128, 192, 256, 384, 768, 1536)  # the ages of a cohort's joins, in cycles at that stride
_STUNTED = (256, 384, 512, 768, 1024, 1536)  # in an environment that can hold back the young and so keep them unlike
_NURSERY = 64  # cycles until the first join, if the cycle is shorter only for the sake of the young
_LATE = 1.2  # the ratio between the ages of successive joins beyond the horizon
_AFFORDABLE = 100_000  # cycles
_MOST_CYCLES = 1_000_000
_GENERATIONS = 2  # over which an error at birth adds up, roughly
_TRUSTED = 16  # how much longer than the pace suggests a model's own `cycle` may be
_VALUES = ("model", "environment", "schedules", "events")


class Choice(NamedTuple):
    """Powers of two where possible, so that similar scenarios share their compiled program."""

    cycle: float
    ages: tuple[float, ...]  # at which a cohort joins its neighbour for the first time, the second, and so on
    fastest: float  # the pace up to which the choice holds


class Resolution:
    """A `Choice` that is made when it is first needed, since many analyses need none."""

    def __init__(
        self, source: Scenario | None, earlier: Resolution | None = None, choice: Choice | None = None
    ) -> None:
        """`source` has no traced values. An `earlier` choice is kept if it still holds."""
        self.source, self._choice, self._horizon = source, choice, math.inf
        self._earlier: Resolution | None = earlier and (earlier._earlier or earlier)

    @property
    def choice(self) -> Choice:
        if self._choice is None:
            assert self.source is not None
            pace, earlier = _known_pace(self.source), self._earlier
            holds = earlier and pace.life <= earlier.choice.fastest
            if earlier and holds and not _fast_halvings(self.source, earlier.choice, pace):
                self._choice = earlier.choice  # then new values need at most one new program
                self._horizon = earlier.horizon if pace.horizon <= _LATE * earlier.horizon else math.inf
            else:
                choice = _with_first_stage(self.source, _choice(self.source, float(pace.life)), float(pace.first_stage))
                self._choice = _halved(choice, _fast_halvings(self.source, choice, pace))
                self._horizon = float(pace.horizon)
        return self._choice

    @property
    def horizon(self) -> float:
        """That of `Pace`. Unlike the choice, it holds only for values like the source's."""
        return self._horizon if self.choice.ages else math.inf

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Resolution) and self.choice == other.choice)

    def __hash__(self) -> int:
        return hash(self.choice)

    def __reduce__(self) -> tuple[type, tuple[None, None, Choice]]:
        return Resolution, (None, None, self.choice)

    def __repr__(self) -> str:
        return "Resolution()"


def resolution_for(scenario: Scenario, earlier: Resolution | None = None) -> Resolution | None:
    """None if the solver leaves nothing to choose. Traced values are taken from `earlier`, or else are defaults."""
    if not scenario.cycle_is_automatic and not _may_merge(scenario):
        return None
    traced = [name for name in _VALUES if is_traced(getattr(scenario, name))]
    known = _with_defaults(scenario) if traced and not (earlier and earlier.source) else earlier and earlier.source
    state = scenario.state and replaced(
        scenario.state, {"cohorts": {}, "environment": {}, "previous": {}, "history": {}}
    )
    fields = {name: getattr(known, name) for name in traced} | {"cohorts": (), "state": state, "_resolution": None}
    return Resolution(replaced(scenario, fields))


def after_new_values(scenario: Scenario, earlier: Resolution | None) -> Resolution | None:
    """Slower values keep the cycle, and with it the compiled program. So do traced ones, which the run checks."""
    if earlier is None or not scenario.cycle_is_automatic or is_traced([getattr(scenario, name) for name in _VALUES]):
        return earlier
    return Resolution(resolution_for(scenario).source, earlier)  # type: ignore[union-attr]


def with_automatic_cycle(scenario: Scenario, cycle: float, like: Scenario | None = None) -> Scenario:
    """With another cycle that is still the engine's to refine, and that a run still checks its parameters against.

    Cohorts join at the same ages as before, or else as in `like`.
    """
    if not scenario.cycle_is_automatic:
        return scenario.with_solver(cycle=cycle)
    old = scenario._resolution
    assert old is not None
    ages = ((like and like._resolution) or old).choice.ages
    choice = Choice(cycle, ages, old.choice.fastest * old.choice.cycle / cycle)
    return replaced(scenario, {"_resolution": Resolution(old.source, choice=choice)})


def with_fixed_cycle(scenario: Scenario, cycle: float, **settings: float | None) -> Scenario:
    """As if `cycle` had been given, with the same ages at which cohorts join."""
    fixed = replaced(scenario, {"solver": dataclasses.replace(scenario.solver, cycle=cycle, **settings)})  # type: ignore[arg-type]
    if scenario._resolution is None or not _may_merge(fixed):
        return replaced(fixed, {"_resolution": resolution_for(fixed)})
    choice = Choice(cycle, scenario._resolution.choice.ages, math.inf)
    return replaced(fixed, {"_resolution": Resolution(scenario._resolution.source, choice=choice)})


def with_earlier_joins(scenario: Scenario, count: int) -> Scenario:
    """After the cycle was halved so often: the young make as many more joins, and the old are as wide as before."""
    if (old := scenario._resolution) is None:
        return scenario
    return replaced(scenario, {"_resolution": Resolution(old.source, choice=_with_nursery(old.choice, count))})


def horizon_of(scenario: Scenario) -> float:
    return scenario._resolution.horizon if scenario._resolution and scenario.cycle_is_automatic else math.inf


def with_horizon(scenario: Scenario, horizon: float) -> Scenario:
    """Cohorts join soon after that age, if they would not anyway."""
    if (old := scenario._resolution) is None or horizon == math.inf:
        return scenario
    ages = [*old.choice.ages, *(old.choice.ages[-1] * 2**join for join in range(1, 9))]
    early = sum(age <= horizon for age in ages)
    ages[early:] = (min(age, horizon * _LATE**join) for join, age in enumerate(ages[early:]))
    choice = old.choice._replace(ages=tuple(ages))
    return replaced(scenario, {"_resolution": Resolution(old.source, choice=choice)})


def has_outgrown(scenario: Scenario, structure: Structure) -> Flag:
    """Whether the parameters make life too fast for a cycle that was chosen for others. They may be traced."""
    if not scenario.cycle_is_automatic or scenario._resolution is None or not scenario.solver.check:
        return False
    return _pace(jax.lax.stop_gradient(scenario), structure).life > 1.001 * scenario._resolution.choice.fastest


def merges_by_age(scenario: Scenario, life: Life) -> bool:
    """Whether the run may keep so many cohorts that the old ones are worth merging."""
    if scenario._alone or scenario.solver.slots or not _is_mixable(life):
        return False
    lifespan = life.population(scenario.model).lifespan
    return min(scenario.end * 2, math.inf if lifespan is None else lifespan) > UNMERGED * scenario.cycle


def _is_mixable(life: Life) -> bool:
    """Instars and age classes are not."""
    return bool(life.born) and not life.counters


def _may_merge(scenario: Scenario) -> bool:
    return any(merges_by_age(scenario, life) for life in structure_of(scenario.model).lives)


def _choice(scenario: Scenario, pace: float) -> Choice:
    span, model = scenario.end - scenario.start or 1.0, scenario.model
    pace = max(pace, 1 / (_JOINS[0] * span))
    usual, structure = _power_of_two(STRIDE / pace), structure_of(model)

    def ages(unit: float) -> tuple[float, ...]:
        if not any(map(_is_mixable, structure.lives)):  # they would only make programs differ
            return ()
        return tuple(unit * each for each in (_STUNTED if structure.environment else _JOINS))

    if not scenario.cycle_is_automatic:
        return Choice(scenario.cycle, ages(max(usual, scenario.cycle)), math.inf)
    strictness = math.sqrt((scenario.solver.tolerance or TOLERANCE) / TOLERANCE)
    fitting = min([STRIDE / pace, span / 8, *(rhythm / 8 for rhythm in _rhythms(scenario))])
    # The model's own cycle, or the usual quarter of its unit of time, unless that is far off.
    own = any("cycle" in vars(each) for each in type(model).__mro__ if each is not Model)
    suits = model.cycle <= _TRUSTED * STRIDE / pace if own else model.cycle <= fitting < 8 * model.cycle
    cycle = model.cycle * _power_of_two(strictness) if suits else _power_of_two(fitting * strictness)
    fastest = OUTGROWN * max(STRIDE * strictness / cycle, _power_of_two(pace) if suits else 0)
    joins = ages(max(usual, model.cycle if suits else 0))
    least = _power_of_two(2 * span / _MOST_CYCLES)
    return Choice(cycle, joins, fastest) if suits or cycle >= least else Choice(least, joins, fastest * cycle / least)


def _with_first_stage(scenario: Scenario, choice: Choice, pace: float) -> Choice:
    """Shortens the cycle until a brief first stage, such as an egg, lasts three. A far briefer one hardly matters."""
    if not (scenario.cycle_is_automatic and choice.ages and 1 / 3 < choice.cycle * pace < 100):
        return choice
    return _halved(choice, min(math.ceil(math.log2(3 * choice.cycle * pace)), _affordable(scenario, choice), 3))


def _fast_halvings(scenario: Scenario, choice: Choice, pace: Pace) -> int:
    """As many as let the steps follow fast states, and the cycle those of newborns whose way matters."""

    def down_to(most: float, rate: Scalar) -> int:
        count = math.ceil(math.log2(max(choice.cycle * rate / most, 1)))
        return count if count <= _affordable(scenario, choice) else 0

    if not scenario.cycle_is_automatic:
        return 0
    counts = [down_to(scenario.solver.max_steps / 2, pace.decay)]
    excess = _GENERATIONS * pace.missed / (scenario.solver.tolerance or 2 * TOLERANCE)
    if choice.ages and excess > 1:  # once the way is resolved, the error falls at second order
        counts += [down_to(1, pace.settling), down_to(min(1.5 / math.sqrt(excess), 1), pace.settling)]
    return max(counts)


def missed_at_birth(scenario: Scenario) -> float:
    """The relative error from newborns whose states settle too fast for the cycle."""
    pace = _known_pace(scenario)
    return _GENERATIONS * float(pace.missed) if scenario.cycle * pace.settling > RESOLVED else 0.0


def _affordable(scenario: Scenario, choice: Choice) -> int:
    """Halvings."""
    return max(math.floor(math.log2(_AFFORDABLE * choice.cycle / (scenario.end - scenario.start or 1.0))), 0)


def _halved(choice: Choice, count: int) -> Choice:
    return _with_nursery(choice._replace(cycle=choice.cycle / 2**count), count)


def _with_nursery(choice: Choice, count: int) -> Choice:
    """For a cycle that was halved so often."""
    earlier = (_NURSERY * 2**join * choice.cycle for join in range(count) if choice.ages)
    return choice._replace(ages=(*earlier, *choice.ages))


def _with_defaults(scenario: Scenario) -> Scenario:
    """With the class's default in place of each traced parameter, and without what else is traced."""

    def plain(module: eqx.Module) -> eqx.Module:
        values: dict[str, object] = {}
        for field in dataclasses.fields(module):
            value = getattr(module, field.name)
            if isinstance(value, eqx.Module):
                values[field.name] = plain(value)
            elif is_traced(value):
                known = isinstance(field.default, int | float | tuple | list)
                values[field.name] = np.broadcast_to(np.asarray(field.default if known else np.nan, float), value.shape)
        return replaced(module, values)

    kept = {
        "environment": {name: value for name, value in scenario.environment.items() if not is_traced(value)},
        "schedules": {name: each for name, each in scenario.schedules.items() if not is_traced(each)},
        "events": tuple(event for event in scenario.events if not is_traced(event)),
    }
    return replaced(scenario, {"model": plain(scenario.model), **kept})


def _power_of_two(most: float) -> float:
    return 2.0 ** math.floor(math.log2(most))


def _rhythms(scenario: Scenario) -> list[float]:
    """The time between pulses or moults, and how far the model looks back."""
    model, structure = scenario.model, structure_of(scenario.model)
    found = [model.memory] if structure.remembered else []
    for population in (life.population(model) for life in structure.lives):
        for times in filter(None, (population.spawning_times, population.moult_ages)):
            gaps = np.diff(times_within(as_times("times", times), 0.0, scenario.end), prepend=0.0)
            found += [float(np.median(gaps[gaps > 0]))] if np.any(gaps > 0) else []
    return found


def _known_pace(scenario: Scenario) -> Pace:
    """In plain numbers."""
    with jax.core.eval_context():
        pace = _pace(scenario, structure := structure_of(scenario.model))
        return Pace(*map(float, _pace(scenario, structure, True) if pace.settling else pace))


def _pace(scenario: Scenario, structure: Structure, thorough: bool = False) -> Pace:
    """Of lives at times throughout the run, in its first environment and in the richest that it may supply."""
    span = scenario.end - scenario.start or 1.0
    count = 8 if structure.reads_time or scenario.schedules else 1
    times = np.tile(scenario.start + span * (np.arange(count) * (math.sqrt(2) - 1) % 1), 2)
    supplies = [event.amounts for event in scenario.events if isinstance(event, Feed | Renew)]
    environment = {}
    for name, usual in initial_environment(scenario.model).items():
        first = scenario.environment.get(name, usual)
        levels = [first, usual, *(each[name] for each in supplies if name in each)]
        xp = jnp if is_traced(levels) else np
        environment[name] = xp.repeat(xp.array([first, xp.max(xp.array(levels))], float), count)
    parameters = {}
    for name, schedule in scenario.schedules.items():
        values = schedule.values if is_traced(schedule) else np.asarray(schedule.values)
        parameters[name] = values[np.maximum(np.searchsorted(schedule.times, times, "right") - 1, 0)]
    # The same ages for runs of any length, so that a longer run has the same cycle.
    conditions = Conditions(times, environment, parameters)  # type: ignore[arg-type]  # jit takes NumPy too
    follows = scenario.solver.steps is None  # which asks for loops of fixed lengths
    exposures = {name: each for name, each in scenario.schedules.items() if isinstance(each, Exposure)}
    run = float(scenario.start), _power_of_two(span), span
    return pace_of(structure, follows, thorough, scenario.model, conditions, exposures, *run)
