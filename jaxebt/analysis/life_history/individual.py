"""One individual's rates in a constant environment, as vectors.

`x` holds the states, then age and the counters. `sides` says which boundaries the individual is past: the
thresholds, then the lethal thresholds, then the limits of the size classes. Its last entries say whether the individual
is held at a threshold to which growth leads from both sides. Its rates are then the mixture that keeps it there.
"""

import dataclasses
import functools
from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.compiled import combined
from jaxebt.engine.numerics.arithmetic import along, larger, ratio, smaller
from jaxebt.modelling.rates import Life, Rates, Scalars
from jaxebt.modelling.structure import Structure
from jaxebt.scenario.events import SizeClass

States = Float[Array, " x"]
Sides = Bool[Array, " boundaries"]
Vector = Float[Array, " entries"]

FEW_ULPS = 8 * np.finfo(float).eps


def vector(values: Mapping[str, Scalar], names: Iterable[str]) -> Vector:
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

    def named(self, x: States) -> Scalars:
        return {name: x[index] for index, name in enumerate(state_names(self.life))}

    def shares(self, x: States, sides: Sides) -> Scalars:
        shares = self._whole(sides)
        for name, held, before, past in zip(
            self.life.holding, self._holds(sides), *self._speeds(x, sides), strict=True
        ):
            balance = smaller(larger(ratio(before, jnp.where(held, before - past, 1)), 0), 1)
            shares[name] = jnp.where(held, balance, shares[name])
        return shares

    def _whole(self, sides: Sides) -> Scalars:
        return {name: sides[index].astype(float) for index, name in enumerate(self.life.thresholds)}

    def _holds(self, sides: Sides) -> Bool[Array, " holding"]:
        return sides[len(sides) - len(self.life.holding) :]

    @property
    def _holding(self) -> np.ndarray:
        """The places among the boundaries of those that may hold it."""
        return np.array([self.life.thresholds.index(name) for name in self.life.holding], int)

    def _speeds(self, x: States, sides: Sides) -> tuple[Vector, Vector]:
        """Of the distances to the thresholds that may hold it, with the growth before each and past each."""
        named, names = self.named(x), self.life.holding
        growths = self.rates.growths(named, self._whole(sides))

        def speed(name: str, side: bool) -> Scalar:
            return along(functools.partial(self.rates.distances, "thresholds"), named, growths({name: side}))[1][name]

        before, past = (jnp.array([speed(name, side) for name in names], float) for side in (False, True))
        return before, past

    def with_holds(self, x: States, sides: Sides, crossed: Sides) -> Sides:
        """The sides once a threshold just `crossed` has taken hold, or one has let go. Only one holds at a time."""
        (before, past), old = self._speeds(x, sides), self._holds(sides)
        opposed = (before > 0) & (past < 0)
        held = opposed & (old | (crossed[self._holding] & ~(old & opposed).any()))
        sides = sides.at[self._holding].set(jnp.where(old & ~held, before + past > 0, sides[self._holding]))
        return sides.at[-len(held) :].set(held)

    def is_held(self, sides: Sides) -> Sides:
        """Whether each boundary holds it."""
        return jnp.zeros_like(sides).at[self._holding].set(self._holds(sides))

    def birth_states(self) -> Float[Array, "kinds x"]:
        """One row for each kind of newborn."""
        states = self.rates.birth_states()
        return jnp.stack([vector(states[kind], state_names(self.life)) for kind in self.life.kinds])

    def distances(self, x: States) -> Float[Array, " boundaries"]:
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
                -jnp.ones(len(self.life.holding)),
            ]
        )

    def is_dead(self, sides: Sides) -> Bool[Array, ""]:
        first = len(self.life.thresholds)
        return sides[first : first + len(self.life.lethal)].any()

    def in_classes(self, sides: Sides) -> Scalars:
        limits = sides[len(self.life.thresholds) + len(self.life.lethal) :]
        return {name: limits[2 * k] & ~limits[2 * k + 1] for k, name in enumerate(self.size_classes)}

    def growth(self, x: States, sides: Sides) -> States:
        return vector(self.rates.growth(self.named(x), self.shares(x, sides)), state_names(self.life))

    def number(self, method: str, x: States, sides: Sides) -> Float[Array, ""]:
        return jnp.asarray(self.rates.number(method, self.named(x), self.shares(x, sides)), float)

    def offspring(self, method: str, x: States, sides: Sides) -> Float[Array, " kinds"]:
        return vector(self.rates.offspring(method, self.named(x), self.shares(x, sides)), self.life.kinds)

    def contribution(self, method: str, x: States, sides: Sides) -> Scalars:
        return self.rates.contribution(method, self.named(x), self.shares(x, sides))

    def after_spawning(self, x: States, sides: Sides) -> States:
        after = self.rates.jump("after_spawning", self.named(x), self.shares(x, sides))
        return vector({**after, "age_class": after["age_class"] + 1}, state_names(self.life))

    def inherited(
        self, x: States, sides: Sides
    ) -> tuple[Float[Array, "kinds inherited"], Float[Array, "kinds inherited"]]:
        """The birth states that depend on the parent: as the parent `x` gives them, and as `birth_state` does."""
        life, usual = self.life, self.rates.birth_states()
        given = self.rates.inheritance(self.named(x), self.shares(x, sides))
        own = jnp.stack([vector(usual[kind] | given.get(kind, {}), life.inherited) for kind in life.kinds])
        return own, jnp.stack([vector(usual[kind], life.inherited) for kind in life.kinds])

    def is_final(self, sides: Sides) -> Sides:
        """Whether each boundary is an irreversible threshold that has been passed."""
        irreversible = [name in self.life.irreversible for name in self.life.thresholds]
        return sides & np.pad(np.array(irreversible, bool), (0, len(sides) - len(irreversible)))

    def towards(self, sides: Sides) -> Float[Array, " boundaries"]:
        """The sign of each distance on its far side, or 0 if it cannot be crossed now."""
        closed = self.is_final(sides)
        if self.life.holding:
            closed = (closed | self.is_held(sides)).at[-len(self.life.holding) :].set(True)
        return jnp.where(closed, 0.0, jnp.where(sides, -1.0, 1.0))

    @property
    def onsets(self) -> np.ndarray:
        """The places among the boundaries of those at which a root starts, with an infinite slope."""
        return np.flatnonzero([name in self.life.onsets for name in self.life.thresholds])

    def off_onsets(self, x: States) -> States:
        """`x`, moved by a rounding error if it lies just on an onset: an instant there adds nothing to a slope."""
        if not len(self.onsets):
            return x
        return x * jnp.where((self.distances(x)[self.onsets] == 0).any(), 1 + FEW_ULPS, 1.0)

    def time_in_class(self, x: States, speeds: Float[Array, " boundaries"]) -> Scalar:
        """A longer step could pass two borders between classes, which would look like none."""
        if not self.life.borders:
            return np.inf
        places = np.array([self.life.thresholds.index(name) for name in self.life.borders])
        room = abs(self.distances(x)[places]) + 0.9 * vector(self.rates.gaps(self.named(x)), self.life.borders)
        return jax.lax.stop_gradient(jnp.min(room / abs(speeds[places])))

    def sides_after_jump(self, before: States, after: States, sides: Sides) -> Sides:
        distance = self.distances(after)
        moved = (distance != self.distances(before)) & ~self.is_final(sides)
        if self.life.holding:
            moved = moved.at[-len(self.life.holding) :].set(moved[self._holding])
        return jnp.where(moved, distance > 0, sides)

    def after_crossing(self, x: States, before: Sides, sides: Sides) -> tuple[States, Sides]:
        """With the changes of the thresholds passed since `before`, and of those that the changes carry it over."""
        names = [name for name, _ in self.life.changes]
        if not names:
            return x, sides
        places = np.array([self.life.thresholds.index(name) for name in names])

        def change(_: int, carry: tuple[States, Sides, Sides]) -> tuple[States, Sides, Sides]:
            x, sides, done = carry
            due, new = sides[places] & ~done, x
            for k, name in reversed(list(enumerate(names))):
                crossed = self.rates.crossed(name, self.named(x), self.shares(x, sides))
                new = jnp.where(due[k], vector(crossed, state_names(self.life)), new)
            return new, self.sides_after_jump(x, new, sides), done | (due & (jnp.cumsum(due) == 1))

        return jax.lax.fori_loop(0, len(names), change, (x, sides, before[places]))[:2]

    def time_scale(self, x: States) -> Float[Array, ""]:
        """The shortest time in which an individual changes markedly, dies or reaches a boundary; 1 if none does."""
        sides = self.distances(x) > 0
        growth = self.growth(x, sides)
        distance, speed = jax.jvp(self.distances, (x,), (growth,))
        rates = jnp.abs(jnp.hstack([self.number("mortality", x, sides), growth / x, speed / distance]))
        fastest = jnp.where(rates < 1e30, rates, 0.0).max()
        return jax.lax.stop_gradient(jnp.where(fastest > 0, 1 / fastest, 1.0))


def threshold_ages(life: Life, crossed_at: Float[Array, "kinds boundaries"]) -> dict[str, jax.Array]:
    """Those of the declared thresholds, under the names that users see."""
    return {
        threshold if len(life.kinds) == 1 else f"{kind}.{threshold}": crossed_at[k, t]
        for k, kind in enumerate(life.kinds)
        for t, threshold in enumerate(life.thresholds)
        if threshold not in life.undeclared
    }


def feedback(individual: Individual, structure: Structure, x: States, sides: Sides) -> Vector:
    """All that an individual gives back to the system: offspring by kind, impacts and sums."""
    return jnp.concatenate(
        [
            individual.offspring("fecundity", x, sides),
            vector(individual.contribution("impact", x, sides), structure.impacts),
            vector(individual.contribution("sums", x, sides), structure.sums),
        ]
    )


def leading_mix(matrix: States) -> jax.Array:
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
