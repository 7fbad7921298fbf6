"""One individual's rates in a constant environment, as vectors.

`x` holds the states, then age and the counters. `sides` says which boundaries the individual is past: the
thresholds, then the lethal thresholds, then the limits of the size classes.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxebt.analysis.life_history.compiled import combined
from jaxebt.modelling.rates import Life, Rates, Scalars
from jaxebt.modelling.structure import Structure
from jaxebt.scenario.events import SizeClass


def vector(values: Mapping[str, Any], names: Iterable[str]) -> jax.Array:
    """The named values in order. A missing one is zero."""
    return jnp.array([values.get(name, 0.0) for name in names], float)


def state_names(life: Life) -> tuple[str, ...]:
    return (*life.states, "age", *life.counters)


@dataclasses.dataclass(frozen=True)
class Individual:
    rates: Rates
    size_classes: Mapping[str, SizeClass] = dataclasses.field(default_factory=dict)

    @property
    def life(self) -> Life:
        return self.rates.life

    def named(self, x: jax.Array) -> Scalars:
        return {name: x[index] for index, name in enumerate(state_names(self.life))}

    def shares(self, sides: jax.Array) -> Scalars:
        return {name: sides[index].astype(float) for index, name in enumerate(self.life.thresholds)}

    def birth_states(self) -> jax.Array:
        """One row for each kind of newborn."""
        states = self.rates.birth_states()
        return jnp.stack([vector(states[kind], state_names(self.life)) for kind in self.life.kinds])

    def distances(self, x: jax.Array) -> jax.Array:
        named = self.named(x)
        limits = [
            named[size_class.state] - limit if limit is not None else without
            for size_class in self.size_classes.values()
            for limit, without in ((size_class.above, 1.0), (size_class.below, -1.0))
        ]
        return jnp.concatenate(
            [
                vector(self.rates.distances("thresholds", named), self.life.thresholds),
                vector(self.rates.distances("lethal_thresholds", named), self.life.lethal),
                jnp.array([*limits, -1.0], float),  # a boundary that is never crossed, so that there always is one
            ]
        )

    def is_dead(self, sides: Any) -> Any:
        first = len(self.life.thresholds)
        return sides[first : first + len(self.life.lethal)].any()

    def in_classes(self, sides: jax.Array) -> Scalars:
        limits = sides[len(self.life.thresholds) + len(self.life.lethal) :]
        return {name: limits[2 * k] & ~limits[2 * k + 1] for k, name in enumerate(self.size_classes)}

    def growth(self, x: jax.Array, sides: jax.Array) -> jax.Array:
        return vector(self.rates.growth(self.named(x), self.shares(sides)), state_names(self.life))

    def number(self, method: str, x: jax.Array, sides: jax.Array) -> jax.Array:
        return jnp.asarray(self.rates.number(method, self.named(x), self.shares(sides)), float)

    def offspring(self, method: str, x: jax.Array, sides: jax.Array) -> jax.Array:
        return vector(self.rates.offspring(method, self.named(x), self.shares(sides)), self.life.kinds)

    def contribution(self, method: str, x: jax.Array, sides: jax.Array) -> Scalars:
        return self.rates.contribution(method, self.named(x), self.shares(sides))

    def after_spawning(self, x: jax.Array, sides: jax.Array) -> jax.Array:
        after = self.rates.jump("after_spawning", self.named(x), self.shares(sides))
        return vector({**after, "age_class": after["age_class"] + 1}, state_names(self.life))


def feedback(individual: Individual, structure: Structure, x: jax.Array, sides: jax.Array) -> jax.Array:
    """All that an individual gives back to the system: offspring by kind, impacts and sums."""
    return jnp.concatenate(
        [
            individual.offspring("fecundity", x, sides),
            vector(individual.contribution("impact", x, sides), structure.impacts),
            vector(individual.contribution("sums", x, sides), structure.sums),
        ]
    )


def leading_mix(matrix: jax.Array) -> jax.Array:
    """The leading eigenvector of a matrix with no negative entries, summing to one.

    Repeated squaring stays differentiable where eigenvalues tie, as they do for identical kinds of newborn.
    """
    size = len(matrix)
    if size == 1:
        return jnp.ones(1)

    def square(_: int, power: jax.Array) -> jax.Array:
        power = combined(power, power)
        return power / power.sum()

    total = matrix.sum()
    shifted = matrix / jnp.where(total > 0, total, 1.0) + jnp.eye(size) / size  # alternating generations converge too
    return jax.lax.fori_loop(0, 40, square, shifted).sum(axis=1)
