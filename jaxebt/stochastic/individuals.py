"""One whole individual, and what follows from a sudden change of its state or surroundings."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxebt._types import Flag, Scalar
from jaxebt.engine.numerics.arithmetic import as_float, chosen
from jaxebt.modelling.rates import Life, Rates, Scalars, overrides


class Individual(NamedTuple):
    """One individual, or with a leading axis the slots of a population."""

    alive: Bool[Array, "..."]
    x: Scalars
    past: Scalars  # by threshold 0 or 1, or the share of its time if growth holds it on the threshold from both sides
    endurance: Float[Array, "..."]  # the cumulative hazard that will kill it: an exponential random number at birth


def state_names(life: Life) -> tuple[str, ...]:
    return (*life.states, "age", *life.counters)


def distances(rates: Rates, x: Scalars) -> Scalars:
    return as_float(rates.distances("thresholds", x) | rates.distances("lethal_thresholds", x))


def entering(rates: Rates, x: Scalars, endurance: Scalar, effects: Scalars, past: Scalars | None = None) -> Individual:
    """A newborn or a founder. It has not crossed the thresholds that it starts beyond, so they change nothing."""
    x = as_float({name: x[name] for name in state_names(rates.life)})
    distance = distances(rates, x)
    past = past or {name: jnp.where(distance[name] > 0, 1.0, 0.0) for name in rates.life.thresholds}
    return _surviving(rates, Individual(jnp.array(True), x, as_float(past), as_float(endurance)), effects)


def passing(rates: Rates, x: Scalars, past: Scalars) -> Scalar:
    """The chance of having survived the thresholds that it is past. `Rates` weighs what it contributes by that."""
    return rates.number("threshold_survival", x, past)


def resistance(rates: Rates, one: Individual, effects: Scalars) -> Float[Array, ""]:
    """The hazard that it can still bear. Crossing a threshold that only some survive takes its part."""
    if not overrides(rates.population, "threshold_survival"):
        return one.endurance
    return one.endurance + jnp.log(jnp.maximum(passing(rates, one.x | effects, one.past), 0))


def exposed(one: Individual, chance: Scalar) -> Individual:
    """After a risk of death that comes all at once. It still has to be `shifted`."""
    return one._replace(endurance=one.endurance + jnp.log1p(-jnp.clip(chance, 0, 1)))


def side_after(life: Life, name: str, past: Scalar, before: Scalar, after: Scalar) -> Float[Array, ""]:
    """Only moving changes sides, so one whose growth stopped a rounding error short of a threshold stays past it."""
    back = (after <= 0) & (after < before) & (name not in life.irreversible)
    return jnp.where((after > 0) & (after > before), 1.0, jnp.where(back, 0.0, past))


def shifted(
    rates: Rates, one: Individual, before: Scalars, effects: Scalars, reached: Mapping[str, Flag] | None = None
) -> Individual:
    """After its distances have jumped from `before`, or it has `reached` thresholds that change its state."""
    life, changing = rates.life, dict(rates.life.changes)

    def on_new_sides(one: Individual, before: Scalars) -> Individual:
        after = distances(rates, one.x)
        free = [name for name in life.thresholds if name not in changing]
        sides = {name: side_after(life, name, one.past[name], before[name], after[name]) for name in free}
        return one._replace(past=one.past | sides)

    one = on_new_sides(one, before)
    for name in [*changing] * len(changing):  # one change can carry it over another threshold
        before = distances(rates, one.x)
        due = (one.past[name] == 0) & ((before[name] > 0) | (reached or {}).get(name, False))
        x = own_states(one.x, rates.crossed(name, one.x | effects, one.past))
        one = chosen(due, on_new_sides(one._replace(x=x, past=one.past | {name: as_float(1.0)}), before), one)
    return _surviving(rates, one, effects)


def own_states(like: Scalars, x: Scalars) -> Scalars:
    """`x` without the effects of others."""
    return as_float({name: x[name] for name in like})


def _surviving(rates: Rates, one: Individual, effects: Scalars) -> Individual:
    alive = one.alive & ~(resistance(rates, one, effects) <= 0)
    for distance in rates.distances("lethal_thresholds", one.x).values():
        alive &= ~jnp.asarray(distance > 0)
    return one._replace(alive=alive)


def empty_slots(rates: Rates, capacity: int) -> Individual:
    """They hold a newborn's state, so that rates are defined there."""
    one = entering(rates, rates.birth_states()[rates.life.kinds[0]], 1.0, dict.fromkeys(rates.life.interactions, 0.0))
    return jax.tree.map(lambda value: jnp.full(capacity, value), one._replace(alive=jnp.array(False)))
