"""The remembered past of the environment, for `env.delayed` and `env.average`.

Each past cycle keeps a quantity's first value, last value and integral, which fix a parabola. Cycles run from
oldest to newest, and times and integrals count from the start of the current one.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import ratio, row
from jaxebt.modelling.views import Recall

History = dict[str, jax.Array]
Values = Mapping[str, Scalar]
_EDGES = "_edges"  # the other entries have the rows: first value, last value, integral up to now
_EASING = 1.5  # cycles to either side of a jump, which one step a cycle integrates well


def constant_history(values: Values, cycles: int, memory: float) -> History:
    if not values:
        return {}
    edges = -2 * memory * jnp.arange(cycles, -1, -1.0)
    return {_EDGES: edges} | {
        name: value * jnp.stack([jnp.ones(cycles), jnp.ones(cycles), -edges[:-1]]) for name, value in values.items()
    }


def lengthened(history: History, cycles: int) -> History:
    """With at least `cycles` entries. The added ones lie beyond the model's memory."""
    missing = max(cycles + 1 - history[_EDGES].size, 0) if history else 0
    return {
        name: jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(missing, 0)], mode="edge") for name, rows in history.items()
    }


def remembered(history: History, duration: Scalar, first: Values, last: Values, integrals: Values) -> History:
    """The history after one more cycle."""
    if not history:
        return {}
    new = {_EDGES: jnp.append(history[_EDGES][1:] - duration, 0.0)}
    for name, integral in integrals.items():
        rows = jnp.concatenate([history[name][:, 1:], jnp.stack([first[name], last[name], 0.0])[:, None]], axis=1)
        new[name] = jnp.where(jnp.arange(3)[:, None] == 2, rows + integral, rows)
    return new


def recall_from(
    history: History, memory: float, cycle: float, elapsed: Scalar, first: Values, integrals: Values
) -> Recall | None:
    """Looks back from `elapsed` into the current cycle. Beyond `memory` it gives NaN."""

    def recall(name: str, now: Scalar, lag: Scalar, window: Scalar | None) -> Scalar:
        past = _Past(history[_EDGES], history[name], elapsed, first.get(name, now), integrals.get(name, 0.0), now)
        return _recalled(past, lag, window, memory, cycle)

    return recall if history else None


class _Past(NamedTuple):
    """Of one quantity."""

    edges: Float[Array, " cycles+1"]
    rows: Float[Array, "3 cycles"]
    elapsed: Scalar  # of the current cycle, to which the rest belongs as well
    first: Scalar
    integral: Scalar
    now: Scalar


@functools.partial(jax.jit, static_argnums=(3, 4))  # traced and differentiated once, however often a model looks back
def _recalled(past: _Past, lag: Scalar, window: Scalar | None, memory: float, cycle: float) -> Scalar:
    value, integral = _look(past, lag, memory)
    if window is None:
        return value + _easing(past, lag, cycle)
    return jnp.where(window == 0, value, ratio(_look(past, lag + window, memory)[1] - integral, jnp.abs(window)))


def _look(past: _Past, lag: Scalar, memory: float) -> tuple[Array, Array]:
    """The value `lag` ago, and the integral since."""
    edges, when = past.edges, past.elapsed - lag
    index = jnp.clip(jnp.sum(edges < when) - 1, 0, edges.size - 2)
    start, end, since, opened = row((*past.rows, edges), index)
    later, closed = row((jnp.append(past.rows[2], 0.0), edges), index + 1)
    length = closed - opened
    u = ratio(when - opened, length)
    bulge = 6 * (ratio(since - later, length) - (start + end) / 2)
    earlier = start + u * (end - start) + bulge * u * (1 - u)
    before = length * u * (start + u * (end - start) / 2 + bulge * u * (0.5 - u / 3))
    recent = past.now + ratio(lag, past.elapsed) * (past.first - past.now)
    value = jnp.where(when >= 0, recent, earlier)
    integral = jnp.where(when >= 0, lag * (past.now + recent) / 2, since - before + past.integral)
    known = jnp.where((lag >= 0) & (lag <= memory * (1 + 1e-6)), 1.0, jnp.nan)
    return known * value, known * integral


def _easing(past: _Past, lag: Scalar, cycle: float) -> Array:
    """Spreads the jumps that events left in the past. A step would hide from gradients that `lag` moves it."""
    edges, (starts, ends, _) = past.edges, past.rows
    jumps = jnp.where(jnp.diff(edges) > 0, jnp.append(starts[1:], past.first) - ends, 0)
    since, width = past.elapsed - lag - edges[1:], jax.lax.stop_gradient(jnp.minimum(_EASING * cycle, lag))
    u = jnp.clip(ratio(since, width), -1, 1)
    passed = jnp.where(jnp.arange(since.size) == since.size - 1, since >= 0, since > 0)  # as in `_look`
    return jnp.where(width > 0, jnp.sum(jumps * (0.5 + u * (15 - 10 * u**2 + 3 * u**4) / 16 - passed)), 0)
