"""How far a segment stretches while it passes a threshold at which growth jumps.

It stretches at a rate p (1 - p), for the share p that is past. That parabola lasts about a cycle, and a step misjudges
its area by up to half. Neighbours would then overlap or leave gaps, which later thresholds see in their derivatives.
So the parabola that the cohort's speed foretells is taken out, and its exact mean over the solve put in.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import larger, per_width, ramp, smaller
from jaxebt.modelling.rates import Scalars

_SLOW = 0.05  # widths in half a solve; steps follow a cohort that creeps


def _names(threshold: str) -> tuple[str, ...]:
    return tuple(f"_{part}_{threshold}" for part in ("place", "way", "weight", "parabola"))


def foretold(threshold: str, distance: Scalar, way: Scalar, width: Scalar) -> Scalars:
    """What `evening` needs, for a distance that changes by `way` during the solve. It goes among the ramps' widths."""
    near = jnp.abs(distance + way / 2) < jnp.abs(way) / 2 + 2 * width
    middle, half = (jnp.where(near, each, 0) * per_width(width) for each in (distance + way / 2, way / 2))
    weight = jax.lax.stop_gradient(smaller(larger(abs(half) / _SLOW - 1, 0), 1))
    start, end = (share**2 / 2 - share**3 / 3 for share in (ramp(middle + each, 1.0, 0.0) for each in (-half, half)))
    mean = (end - start) / jnp.where(weight > 0, half, 1)
    return dict(zip(_names(threshold), (middle, half, weight, mean), strict=True))


def evening(threshold: str, widths: Mapping[str, Scalar], progress: Scalar, corner: float) -> Scalar:
    """What to add to the parabola. It comes to nothing over the solve, so a poor forecast does no harm."""
    if _names(threshold)[0] not in widths:
        return 0.0
    middle, half, weight, mean = (widths[name] for name in _names(threshold))
    share = ramp(middle + half * progress, 1.0, corner)
    return weight * (mean - share * (1 - share))
