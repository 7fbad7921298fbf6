"""States of a newborn that settle within a small part of a cohort cycle, such as a gut that fills.

The boundary cohort follows their mean, and so misses what is not linear on their way. That is the same at any long
cycle, and so a second run cannot show it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxebt._types import Scalar
from jaxebt.modelling.rates import Rates, Scalars

RESOLVED = 2  # the cycle times the rate of settling, up to which the boundary cohort follows the way
_SETTLED = 5  # the age by which a state has settled, times that rate


class Path(NamedTuple):
    """A rough life, by step."""

    age: Float[Array, " age"]
    lived: Float[Array, " age"]  # the time, times the chance to be alive
    states: Scalars
    shares: Scalars
    decays: Scalars  # by state, the rate at which it returns to its balance


def lasting_decay(path: Path, reached: Bool[Array, " age"]) -> Array:
    """The fastest that steps must follow at the ages `reached`. That at a root or a jump is soon left behind."""
    fastest = jnp.max(jnp.array(list(path.decays.values())), axis=0)
    return jnp.max(jnp.where(reached & (fastest * path.age > _SETTLED), fastest, 0))


def settling_rates(path: Path, cycle: Scalar) -> Scalars:
    """By state, if it moves and the `cycle` is too long for it; else 0."""
    late, found = jnp.sum(path.age < cycle), {}
    for name, rate in path.decays.items():
        first, last = path.states[name][0], path.states[name][late]
        found[name] = jnp.where((rate[late] * cycle > RESOLVED) & (abs(last - first) > 1e-4 * abs(last)), rate[late], 0)
    return found


def missed_on(rates: Rates, path: Path, settling: Scalars, pace: Scalar) -> Array:
    """The relative error for each generation, from the deaths and the growth that a line about the balance misses."""
    names, steps = rates.life.states, jnp.arange(len(path.age))
    ends = {name: jnp.where(rate > 0, jnp.sum(path.age * rate < _SETTLED), 0) for name, rate in settling.items()}
    last = jnp.max(jnp.array(list(ends.values())))

    def remainder(x: Scalars, shares: Scalars, settled: Scalars, later: Scalars) -> tuple[Array, Array]:
        def all_rates(own: Scalars, shares: Scalars) -> Array:
            growth = rates.growth(x | own, shares)
            return jnp.array([rates.number("mortality", x | own, shares), *(growth[name] for name in names)], float)

        then, now = (rates.distances("thresholds", each) for each in (x | settled, x))
        sides = {name: jnp.where((then[name] > 0) != (now[name] > 0), later[name], shares[name]) for name in shares}
        way = {name: x[name] - settled[name] for name in names}
        linear, true = sum(jax.jvp(lambda own: all_rates(own, sides), (settled,), (way,))), all_rates({}, shares)
        return true - linear, abs(true)

    settled = {name: path.states[name][jnp.maximum(steps, ends[name])] for name in names}
    later = {name: each[jnp.maximum(steps, last)] for name, each in path.shares.items()}
    missed, sizes = jax.vmap(remainder)(path.states, path.shares, settled, later)
    early = ((steps <= last) & (path.lived > 0))[:, None]
    missed, sizes = abs(jnp.nansum(path.lived[:, None] * missed, 0, where=early)), jnp.where(early, sizes, 0).max(0)
    return missed[0] + pace * jnp.nansum(missed[1:] / sizes[1:])  # growth that is missed delays the rest of life
