"""The rate at which individuals cross a threshold, for a model's `crossings`."""

import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.thresholds.approach import Approach
from jaxebt.engine.cohorts.thresholds.shares import distances
from jaxebt.engine.numerics.arithmetic import along, moved, ratio
from jaxebt.modelling.rates import Rates, Scalars, Shares


def crossing(
    rates: Rates,
    x: Scalars,
    spread: Scalars,
    shares: Shares,
    name: str,
    approach: Approach,
    cycle: Scalar,
    tilted: bool,
) -> tuple[Scalar, Scalars]:
    """The rate at which a cohort's members cross, and its state as if growth and mortality had not jumped.

    Neighbouring cohorts' spline weights add up to one, so the rate has no ripple. That needs even spacing:
    in a `tilted` scheme, a jump in mortality has also held back the mean, which is undone here.
    """
    distance, extent = (values[name] for values in along(lambda x: distances(rates, x), x, spread))
    speed = jnp.maximum(approach.speed, 0)
    width = jnp.maximum(abs(extent), speed * cycle / 2)
    near = abs(distance) < 3 * width
    place, passage = ratio(jnp.where(near, distance, 0), width), jnp.where(near, ratio(width, speed), 0)
    before, past = ({**shares, name: side} for side in (False, True))
    extra = rates.number("mortality", x, past) - rates.number("mortality", x, before)
    inside = jnp.clip(place, -1, 1)
    if tilted:
        held_back = jnp.clip(extra * passage, -1, 1) * (2 + 3 * inside - inside**3) / 12
        x = moved(x, spread, held_back * ratio(extent, width))
        place += held_back * ratio(extent, width) ** 2
    # Neighbours lie two extents apart, however wide the ramp is. Only near-points are smeared over the ramp.
    reach = jnp.where(abs(extent) > width / 8, abs(extent), width)
    away = ratio(abs(place) * width, 2 * reach)
    bell = jnp.where(away < 0.5, 0.75 - away**2, jnp.maximum(1.5 - away, 0) ** 2 / 2)
    weight = jnp.where(near, ratio(speed, 2 * reach) * bell, 0)
    time_past = jnp.minimum(passage * jnp.where(place > 1, place, (inside + 1) ** 2 / 4), 2 * cycle)
    slow, fast = rates.growth(x, before), rates.growth(x, past)
    state = x | {key: x[key] - time_past * (fast[key] - slow[key]) for key in rates.life.states}
    return weight * jnp.exp(jnp.clip(extra * time_past, -2, 2)), state
