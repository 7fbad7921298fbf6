"""A leaner `jnp.interp` and `jnp.searchsorted`, for rates that are read from a table.

JAX's own search in a loop and have many guards. In a run, that more than doubles the time to compile and to solve, and
some of the guards look like jumps.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Float

from jaxebt._types import Floats, Scalar

_SHORT, _LONG = 10, 400  # points up to which each is tested in turn, and up to which all are at once

Lookup = Callable[[Scalar, Float[Array, " points"]], Scalar]


def is_plain(interp: ClosedJaxpr) -> bool:
    """Whether this traced call had no option but perhaps a `period`. Extrapolation shows only in its operations."""
    if interp.jaxpr.debug_info.arg_names not in (("x", "xp", "fp"), ("x", "xp", "fp", "period")):
        return False
    usual = jax.make_jaxpr(lambda x, xp, fp, period=None: jnp.interp(x, xp, fp, period=period))(*interp.in_avals)
    programs = interp, usual.eqns[0].params["jaxpr"]
    return len({sum(each.primitive.name != "convert_element_type" for each in one.eqns) for one in programs}) == 1


def counting(search: ClosedJaxpr) -> Callable[[Array, Array], Array] | None:
    """This traced call of `jnp.searchsorted` as a count of comparisons, if it looks for one real number."""
    points, x = search.in_avals
    if x.shape or not jnp.issubdtype(x.dtype, jnp.floating) or points.size > _LONG:
        return None
    passes_equals = jaxpr_as_fun(search)(*(np.zeros(each.shape, each.dtype) for each in search.in_avals))[0].item()
    return lambda points, x: jnp.sum(x >= points if passes_equals else x > points, dtype=search.out_avals[0].dtype)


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
        if period is None:
            return interpolated(x, points, values)
        return interpolated(jnp.asarray(x - period * jnp.floor(x / period)), points, values[order])

    return lookup


def interpolated(x: Scalar, points: Floats | Array, values: Floats | Array) -> Array:
    x = jnp.where(x < points[0], points[0], jnp.where(x > points[-1], points[-1], x))
    start, end, first, last = row_at(points[1:-1], (points[:-1], points[1:], values[:-1], values[1:]), x)
    return (first + (x - start) / jnp.where(end > start, end - start, 1) * (last - first)).astype(jnp.result_type(x))


def row_at(edges: Floats | Array, columns: Sequence[Floats | Array], x: Array) -> list[Scalar]:
    """Each of the `columns` has a value for below the sorted `edges`, and one from each of them on."""
    if len(edges) > _SHORT:
        index = jnp.searchsorted(edges, x, side="right", method="compare_all" if len(edges) <= _LONG else "scan")
        return [jnp.asarray(column).at[index].get(mode="promise_in_bounds") for column in columns]
    row = [column[0] for column in columns]
    for k, edge in enumerate(edges, 1):
        row = [jnp.where(x < edge, old, column[k]) for old, column in zip(row, columns, strict=True)]
    return row
