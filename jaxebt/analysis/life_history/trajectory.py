"""The course of a life that has been integrated, at any ages."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.analysis.life_history.compiled import fused
from jaxebt.analysis.life_history.individual import feedback, state_names
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.analysis.life_history.runge_kutta import Integrands, runge_kutta
from jaxebt.modelling.rates import Life

_BATCH = 256
# A state that has come to rest on a kink, like a length at its limit, is linearised from the side that it came from.
_SETBACK = 3e-8


@dataclasses.dataclass(frozen=True)
class Sample:
    """One row an age. A slope's columns are the states and then the values in the environment."""

    x: np.ndarray
    hazard: np.ndarray  # cumulative
    unharmed: np.ndarray  # the share that survived crossing thresholds
    growth: np.ndarray  # of x
    mortality: np.ndarray
    feedback: np.ndarray  # and then, for each kind and inherited state, the births times their deviation in it
    clutch: np.ndarray
    growth_slope: np.ndarray
    mortality_slope: np.ndarray
    feedback_slope: np.ndarray
    distance: np.ndarray
    distance_slope: np.ndarray  # to all of x, and then to the environment


@functools.lru_cache(maxsize=64)
def _sampler(packing: Packing, life: Life, looks: tuple[str, ...]) -> Callable:
    structure, size, states = structure_in(packing), len(state_names(life)), len(life.states)

    def sample(
        numbers: jax.Array, inputs: jax.Array, spans: jax.Array, nodes: jax.Array, offsets: jax.Array
    ) -> tuple[jax.Array, ...]:
        setting = packing.unpack(numbers).with_constants()
        individual = setting.individual(life, setting.environment(inputs))
        integrands = Integrands(functools.partial(individual.number, "mortality"), lambda *_: jnp.zeros(0))

        def one(node: jax.Array, offset: jax.Array) -> tuple[jax.Array, ...]:
            sides = node[size + 1 : -size] > 0
            y, *_ = runge_kutta(individual, integrands, node[: size + 1], sides, offset)

            def rates(x: jax.Array, inputs: jax.Array) -> tuple[jax.Array, ...]:
                own = setting.individual(life, setting.disturbed(inputs, looks, spans))
                mortality = own.number("mortality", x, sides)
                given, usual = own.inherited(x, sides)
                deviations = own.offspring("fecundity", x, sides)[:, None] * (given - jax.lax.stop_gradient(usual))
                returned = jnp.append(feedback(own, structure, x, sides), deviations)
                return own.growth(x, sides), mortality, returned, own.distances(x)

            x = y[:size]
            *slopes, distance_slope = jax.jacfwd(rates, (0, 1))(x - _SETBACK * (x - node[-size:]), inputs)
            joined = [jnp.concatenate([to_x[..., :states], to_inputs], axis=-1) for to_x, to_inputs in slopes]
            unharmed = individual.number("threshold_survival", x, sides)
            (*values, distance), clutch = rates(x, inputs), individual.offspring("clutch", x, sides)
            return x, y[size], unharmed, *values, clutch, *joined, distance, jnp.concatenate(distance_slope, axis=-1)

        return jax.vmap(one)(nodes, offsets)

    return fused(sample)


@functools.lru_cache(maxsize=64)
def _change_slope(packing: Packing, life: Life, looks: tuple[str, ...]) -> Callable:
    def changed(
        x: jax.Array, inputs: jax.Array, numbers: jax.Array, spans: jax.Array, before: jax.Array, after: jax.Array
    ) -> jax.Array:
        setting = packing.unpack(numbers).with_constants()
        individual = setting.individual(life, setting.disturbed(inputs, looks, spans))
        return individual.after_crossing(x, before > 0, after > 0)[0]

    return fused(jax.jacfwd(changed, (0, 1)))


@dataclasses.dataclass(frozen=True)
class Trajectory:
    """The steps of one kind of newborn. Step `n` runs from `ages[n]` to `ages[n + 1]` with fixed sides."""

    packing: Packing
    life: Life
    numbers: np.ndarray
    inputs: np.ndarray
    nodes: np.ndarray  # x, the cumulative hazard and the sides
    looks: tuple[str, ...] = ()  # as for `Setting.disturbed`
    spans: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def ages(self) -> np.ndarray:
        return np.maximum.accumulate(self.nodes[:, len(self.life.states)])

    @property
    def sides(self) -> np.ndarray:
        return self.nodes[:, len(state_names(self.life)) + 1 :] > 0

    @property
    def ends_in_death(self) -> bool:
        """At a lethal threshold, and not by dwindling away."""
        first = len(self.life.thresholds)
        return bool(self.sides[-1, first : first + len(self.life.lethal)].any())

    def step_of(self, ages: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.ages, ages, side="right") - 1, 0, max(len(self.nodes) - 2, 0))

    def at(self, ages: np.ndarray, steps: np.ndarray | None = None) -> Sample:
        """`steps` settles which side an age on a threshold belongs to."""
        steps = self.step_of(ages) if steps is None else np.broadcast_to(steps, ages.shape)
        count = max(ages.size, 1)
        rows = np.resize(steps.ravel(), count + -count % _BATCH)
        offsets = np.resize(ages.ravel(), len(rows)) - self.ages[rows]
        birth = np.tile(self.nodes[0, : len(state_names(self.life))], (len(rows), 1))
        nodes, sampler = np.hstack([self.nodes[rows], birth]), _sampler(self.packing, self.life, self.looks)
        given = self.numbers, self.inputs, self.spans
        batches = [
            sampler(*given, *(each[first : first + _BATCH] for each in (nodes, offsets)))
            for first in range(0, len(rows), _BATCH)
        ]
        fields = (np.concatenate(parts)[: ages.size] for parts in zip(*batches, strict=True))
        return Sample(*(field.reshape(*ages.shape, *field.shape[1:]) for field in fields))

    def at_each(self, groups: list[tuple[np.ndarray, np.ndarray]]) -> list[Sample]:
        """`at` for several pairs of ages and steps, in one pass."""
        ages, steps = (np.concatenate([each.ravel() for each in column]) for column in zip(*groups, strict=True))
        fields, ends = vars(self.at(ages, steps)).values(), np.cumsum([own.size for own, _ in groups])
        return [
            Sample(*(field[end - own.size : end].reshape(*own.shape, *field.shape[1:]) for field in fields))
            for (own, _), end in zip(groups, ends, strict=True)
        ]

    def change_slope(self, x: np.ndarray, step: int, boundary: int) -> np.ndarray:
        """Of x just after crossing `boundary` at the end of `step`, to `x` just before and to the environment."""
        if not self.life.changes:
            return np.eye(len(x), len(x) + len(self.inputs))
        before = self.sides[step]
        after = before ^ (np.arange(len(before)) == boundary)
        slope = _change_slope(self.packing, self.life, self.looks)
        return np.hstack(slope(x, self.inputs, self.numbers, self.spans, 1.0 * before, 1.0 * after))

    def quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ages and weights that integrate over each interval between `edges`, and the interval of each row."""
        cuts = np.union1d(edges, self.ages[(self.ages > edges[0]) & (self.ages < edges[-1])])
        nodes, weights = np.polynomial.legendre.leggauss(5)
        half = np.diff(cuts)[:, None] / 2
        return cuts[:-1, None] + half * (1 + nodes), half * weights, np.searchsorted(edges, cuts[:-1], "right") - 1

    def age_at_hazard(self, hazard: float, discount: float = 0.0) -> float:
        """About when the cumulative hazard, plus `discount` times age, reaches `hazard` for good."""
        hazards = self.nodes[:, len(state_names(self.life))] + discount * self.ages
        return float(np.interp(hazard, np.minimum.accumulate(hazards[::-1])[::-1], self.ages))
