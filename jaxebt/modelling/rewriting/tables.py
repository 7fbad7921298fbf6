"""A leaner `jnp.interp`, for rates that are read from a table.

JAX's own searches in a loop and has many guards. In a run, that more than doubles the time to compile and to solve, and
some of the guards look like jumps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array, Float

from jaxebt._types import Floats, Scalar

_SHORT, _LONG = 12, 400  # points up to which each is tested in turn, and up to which all are at once

Lookup = Callable[[Scalar, Float[Array, " points"]], Scalar]


def is_plain(interp: ClosedJaxpr) -> bool:
    """Whether this traced call had no option but perhaps a `period`. Extrapolation shows only in its operations."""
    if interp.jaxpr.debug_info.arg_names not in (("x", "xp", "fp"), ("x", "xp", "fp", "period")):
        return False
    usual = jax.make_jaxpr(lambda x, xp, fp, period=None: jnp.interp(x, xp, fp, period=period))(*interp.in_avals)
    programs = interp, usual.eqns[0].params["jaxpr"]
    return len({sum(each.primitive.name != "convert_element_type" for each in one.eqns) for one in programs}) == 1


def lookup_in(points: Floats, period: Floats | None = None) -> Lookup | None:
    """From a position and the table's values to the result, unless a repeated point makes a jump."""
    order = np.arange(len(points))
    if period is not None:
        period = abs(period)
        order = np.argsort(points % period, kind="stable")
        points, order = points[order] % period, np.r_[order[-1], order, order[0]]
        points = np.r_[points[-1] - period, points, points[0] + period]
    if len(points) < 2 or not (np.diff(points) > 0).all():
        return None

    def lookup(x: Scalar, values: Float[Array, " points"]) -> Scalar:
        within = x if period is None else x - period * jnp.floor(x / period)
        return _between(points, values, order, jnp.asarray(within))

    return lookup


def _between(points: Floats, values: Float[Array, " points"], order: np.ndarray, x: Array) -> Array:
    """The value at `points[k]` is `values[order[k]]`."""
    x = jnp.where(x < points[0], points[0], jnp.where(x > points[-1], points[-1], x))
    if len(points) > _SHORT:
        method = "compare_all" if len(points) <= _LONG else "scan"
        index = jnp.searchsorted(points[1:-1], x, side="right", method=method)
        columns = points[:-1], points[1:], values[order[:-1]], values[order[1:]]
        line = [jnp.asarray(column).at[index].get(mode="promise_in_bounds") for column in columns]
    else:
        line, *later = ([*points[k : k + 2], values[order[k]], values[order[k + 1]]] for k in range(len(points) - 1))
        for following in later:
            line = [jnp.where(x < following[0], old, new) for old, new in zip(line, following, strict=True)]
    start, end, first, last = line
    return (first + (x - start) / (end - start) * (last - first)).astype(x.dtype)
