"""The simulator as a map from one state to the next, a period or a cohort cycle later."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.life_history.inputs import Flattening
from jaxebt.analysis.periodic.forcing import timings
from jaxebt.analysis.periodic.layout import StateLayout, flattened
from jaxebt.engine.numerics.compiling import outermost
from jaxebt.engine.plan import plan_of
from jaxebt.engine.run import run
from jaxebt.engine.start import initial_carry
from jaxebt.engine.status import Status, message
from jaxebt.errors import ComputationError
from jaxebt.modelling.life import Life
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.modelling.times import Every, times_within
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.solver import MAX_SLOTS
from jaxebt.scenario.state import State

_BORN_SLOTS, _SPAWNED_SLOTS = 512, 16  # to begin with, for a model without a lifespan
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_JUST_BEFORE = 1e-5  # of a cycle


class Failed(ComputationError):
    """The simulation failed."""

    def __init__(self, status: int) -> None:
        super().__init__(message(status))
        self.status = status


class Crowded(ComputationError):
    """The slots ran out, and more of them may help."""


class _Programs(NamedTuple):
    advance: Callable[[Floats, Floats, int], tuple[jax.Array, jax.Array, jax.Array]]
    derivative: Callable[[Floats, Floats, Floats, Floats], tuple[jax.Array, jax.Array]]


@functools.lru_cache(maxsize=32)
def _programs(scenario: Flattening[Scenario], state: Flattening[State]) -> _Programs:
    @jax.jit
    def step(numbers: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        own = replaced(scenario.unpack(numbers), {"state": state.unpack(x)})
        result = run(own)
        after = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(result.final_state)])
        return after, jnp.stack([result.observables[name] for name in own.observables]), result.status

    def advance(numbers: jax.Array, x: jax.Array, count: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        _, observed, status = (jnp.zeros(each.shape, each.dtype) for each in step.eval_shape(numbers, x))
        return jax.lax.while_loop(
            lambda carry: (carry[0] < count) & (carry[1][2] == Status.OK),
            lambda carry: (carry[0] + 1, step(numbers, carry[1][0])),
            (0, (x, observed, status)),
        )[1]

    def derivative(numbers: jax.Array, x: jax.Array, *changes: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda *at: step(*at)[:2], (numbers, x), changes)[1]

    return _Programs(outermost(advance), outermost(derivative))


@dataclasses.dataclass(frozen=True, eq=False)
class Stepper:
    """Steps of one `length` from one `start`, with a fixed cycle and slots, so that the state keeps its shape."""

    scenario: Scenario  # with that cycle and those slots
    start: float
    length: float
    layout: StateLayout
    packing: Flattening[Scenario]  # of the scenario of one step, without its state
    numbers: Floats
    times: Floats  # of the observations within a step; the last is its end
    weights: Floats  # theirs in a mean over the step
    cycles: int  # in a step
    memory: int  # the steps after which every slot has been renewed
    may_grow: bool  # whether the slots were ours to choose

    @classmethod
    def starting(
        cls, scenario: Scenario, start: float, length: float, *, means: bool = True
    ) -> tuple["Stepper", Floats]:
        """The stepper, and the scenario's initial state in its layout. Without `means` it observes only the end."""
        slots, longest = scenario.solver.slots or _usual_slots(scenario), max(_closings(scenario).values())
        kept = scenario.with_solver(slots=slots)
        endless = replaced(kept, {"schedules": {}}).with_times([scenario.start + start + (slots + 2) * longest])
        plan = plan_of(endless)
        carry = initial_carry(plan, endless, scenario.model)
        cohorts = {life.name: own for life, own in zip(plan.structure.lives, carry.cohorts, strict=True)}
        state = State(start, carry.environment, carry.previous, cohorts, plan.trains, carry.history)
        # Fewer slots than the state has leave it as it is, where more would add to its shorter trains.
        step = replaced(
            scenario.with_solver(slots=2), {"state": state, "cohorts": (), "environment": {}, "schedules": {}}
        )
        step = replaced(step.with_times([start + length]), {"schedules": scenario.schedules})
        inner = plan_of(step)
        begins, spans = (each[inner.intervals.commits] for each in (inner.intervals.time, inner.intervals.duration))
        times, weights = _observations(step, begins, spans) if means else (np.array([start + length]), np.ones(1))
        packing, numbers = flattened(replaced(step.with_times(times), {"state": None}))
        renewals = [train.slots / max(train.closings, 1) for layout in inner.layouts for train in layout.trains]
        memory = int(np.ceil(max([1, *renewals, plan.history / len(spans)])))
        shape, x = flattened(state)
        sizes = len(spans), memory, scenario.solver.slots is None
        return cls(kept, start, length, StateLayout.of(scenario, shape), packing, numbers, times, weights, *sizes), x

    def advance(self, numbers: Floats, x: Floats, count: int = 1) -> tuple[Floats, Floats]:
        """The state `count` steps later, and each observable at the `times` of the last step."""
        with jax.core.eval_context():
            after, observed, status = map(
                np.asarray, _programs(self.packing, self.layout.packing).advance(numbers, x, count)
            )
        if status == Status.SLOTS and self.may_grow:
            raise Crowded(message(Status.SLOTS))
        if status != Status.OK:
            raise Failed(int(status))
        return after, observed

    def derivative(self, numbers: Floats, x: Floats, of_numbers: Floats, of_x: Floats) -> tuple[Floats, Floats]:
        """The change of what one step gives, by automatic differentiation."""
        with jax.core.eval_context():
            after, observed = _programs(self.packing, self.layout.packing).derivative(numbers, x, of_numbers, of_x)
        return np.asarray(after), np.asarray(observed)

    def state(self, x: Floats) -> State:
        return self.layout.packing.unpack(x)

    def widened(self, x: Floats) -> tuple["Stepper", Floats]:
        """With twice the slots."""
        slots = 2 * (self.scenario.solver.slots or 1)
        if slots > MAX_SLOTS:
            raise ComputationError("The oldest cohorts differ too much to merge. Lengthen the solver's 'cycle'.")
        return self._restarted(x, self.scenario.with_solver(slots=slots))

    def refined(self, x: Floats, numbers: Floats) -> tuple["Stepper", Floats]:
        """With half the cycle, and these numbers."""
        lives = structure_of(self.scenario.model).lives
        slots = (self.scenario.solver.slots or 1) * (2 if any(life.born or life.released for life in lives) else 1)
        stepper, x = self._restarted(x, self.scenario.with_solver(cycle=self.scenario.cycle / 2, slots=slots))
        return dataclasses.replace(stepper, numbers=numbers), x

    def _restarted(self, x: Floats, scenario: Scenario) -> tuple["Stepper", Floats]:
        scenario = replaced(scenario, {"state": self.state(x), "cohorts": (), "environment": {}})
        stepper, x = Stepper.starting(scenario, self.start, self.length, means=len(self.times) > 1)
        return dataclasses.replace(stepper, numbers=self.numbers, may_grow=self.may_grow), x


def _closings(scenario: Scenario) -> dict[tuple[Life, bool], float]:
    """The time between two cohorts, by population and by whether they are spawned."""
    found = {}
    for life in structure_of(scenario.model).lives:
        pulses = life.population(scenario.model).spawning_times
        if life.born or life.released or not life.spawned:
            found[life, False] = scenario.cycle
        if life.spawned and isinstance(pulses, Every):
            found[life, True] = pulses.interval
    return found


def _usual_slots(scenario: Scenario) -> int:
    """One for each cohort of a lifespan. Merging the old by turns would make one step differ from the next."""
    counts = []
    for (life, spawned), interval in _closings(scenario).items():
        lifespan = life.population(scenario.model).lifespan
        counts.append(
            (_SPAWNED_SLOTS if spawned else _BORN_SLOTS) if lifespan is None else int(lifespan / interval) + 2
        )
    return min(max(counts), MAX_SLOTS)


def usual_cycle(scenario: Scenario, period: float) -> float:
    """The scenario's cycle, as if it ran for many periods."""
    if scenario.solver.cycle is not None or scenario.schedules:
        return scenario.cycle
    return scenario.with_times([max(scenario.end, scenario.start + 64 * period)]).cycle


def _observations(step: Scenario, begins: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """Two Gauss points in each cycle, and without weight both sides of every jump, where extremes tend to lie."""
    inside, end = (begins[:, None] + spans[:, None] * _GAUSS).ravel(), step.end
    jumps = np.concatenate([[end], *(times_within(times, step.start, end) for _, times in timings(step))])
    ends = np.append(begins[1:], end)
    at_jump = np.abs(ends[:, None] - jumps).min(axis=1) < _JUST_BEFORE * spans
    times = np.concatenate([inside, ends[at_jump], (ends - _JUST_BEFORE * spans)[at_jump]])
    weights = np.concatenate([np.repeat(spans / 2, 2), np.zeros(2 * at_jump.sum())]) / spans.sum()
    order = np.argsort(times)
    return times[order], weights[order]
