"""A cohort that stands still on a threshold and then moves off it, as when an empty reserve begins to fill.

It changes sides when its speed changes sign, which no ramp in the distance can follow. So that time is foretold, the
share of that cycle counts the time on each side, and the next cycle finds the cohort on the new one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Flag, Scalar
from jaxebt.engine.numerics.arithmetic import larger, ratio

Speeds = tuple[Scalar, Scalar]  # before the threshold and past it


class Release(NamedTuple):
    done: Flag = False  # in the last cycle
    side: Scalar = 0.0  # 1 if it will leave the side that is past in the coming cycle, and -1 the other
    time: Scalar = 0.0  # until then

    def shift(self, duration: Scalar) -> Array:
        """What it adds to the share in a solve."""
        return -self.side * ratio(larger(duration - self.time, 0), duration)


def release_of(side: Scalar, distance: Scalar, speeds: Speeds, later: Speeds, cycle: Scalar) -> Release:
    """`side` is 1 or -1 for a cohort that is marked as wholly past or before. `later` is a cycle from now."""
    (own, other), (next_own, next_other) = (
        (jnp.where(side > 0, past, -before), jnp.where(side > 0, before, -past)) for before, past in (speeds, later)
    )
    change = jax.lax.stop_gradient(other - next_other)
    near = (side != 0) & (jnp.abs(distance) < 2 * change * cycle)
    due = near & (own == 0) & (other >= 0) & (next_own < 0) & (next_other < 0)
    time = cycle * ratio(jnp.where(due, other, 0), jnp.where(due, change, 0))
    return Release(near & (own < 0) & (other < 0), jnp.where(due, side, 0), time)


def shift_of(threshold: str) -> str:
    """The name of `Release.shift` among the ramps' widths."""
    return f"_shift_{threshold}"
