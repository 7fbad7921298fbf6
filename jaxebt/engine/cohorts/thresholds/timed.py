"""The share of a point cohort, such as founders, past a threshold whose crossing is a matter of time alone.

A ramp would start half a cycle early, and spoil an output at the time of crossing. This share is linear in time during
a solve, and its mean there is exact. Its derivative is that of the ramp's mean, which is smooth from solve to solve.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import larger, ramp, ratio, smaller
from jaxebt.modelling.life import Life


def timed_thresholds(life: Life) -> list[str]:
    """A root that is eased in, or a change of state that is dated back, relies on the ramp."""
    return [name for name in life.timed if name not in (*life.onsets, *dict(life.changes))]


def line_of(threshold: str) -> tuple[str, str]:
    """Among the ramps' widths: the names of the share's mean, and of its rise in half the solve."""
    return f"_mean_{threshold}", f"_rise_{threshold}"


def share_line(distance: Scalar, way: Scalar, width: Scalar) -> tuple[Array, Array]:
    """The mean and the rise, for a distance that changes by `way` during the solve."""
    middle, half = distance + way / 2, jnp.abs(way) / 2
    spent = jax.lax.stop_gradient(ramp(middle, half))
    # The share stays in [0, 1], and is nearly level if few cross, as the derivative assumes.
    rise = jnp.sign(way) * smaller(spent, 1 - spent) * 4 * spent * (1 - spent)

    def area(end: Scalar) -> Array:
        return ramp(end, width, 0.0) ** 2 * width + larger(end - width, 0)

    place = smaller(larger(middle, -width - half), width + half)
    smooth = ratio(area(place + half) - area(place - half), 2 * half)
    return spent + (smooth - jax.lax.stop_gradient(smooth)), rise
