"""The remembered past of the environment, for `env.delayed` and `env.average`.

Each past cycle keeps a quantity's first value, last value and integral, which fix a parabola. Cycles run from
oldest to newest, and times and integrals count from the start of the current one.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxebt.engine.numerics.arithmetic import ratio
from jaxebt.modelling.views import Recall

History = dict[str, jax.Array]
_EDGES = "_edges"  # the other entries have the rows: first value, last value, integral up to now
_EASING = 1.5  # cycles to either side of a jump, which one step a cycle integrates well


def constant_history(values: Mapping[str, Any], cycles: int, memory: float) -> History:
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


def remembered(history: History, duration: Any, first: Mapping, last: Mapping, integrals: Mapping) -> History:
    """The history after one more cycle."""
    if not history:
        return {}
    new = {_EDGES: jnp.append(history[_EDGES][1:] - duration, 0.0)}
    for name, integral in integrals.items():
        rows = jnp.concatenate([history[name][:, 1:], jnp.stack([first[name], last[name], 0.0])[:, None]], axis=1)
        new[name] = rows.at[2].add(integral)
    return new


def recall_from(
    history: History, memory: float, cycle: float, elapsed: Any, first: Mapping, integrals: Mapping
) -> Recall | None:
    """Looks back from `elapsed` into the current cycle. Beyond `memory` it gives NaN."""

    def look(name: str, now: Any, lag: Any) -> tuple[Any, Any]:
        """The value `lag` ago, and the integral since."""
        edges, when = history[_EDGES], elapsed - lag
        index = jnp.clip(jnp.sum(edges < when) - 1, 0, edges.size - 2)
        start, end, since = history[name][:, index]
        later = jnp.append(history[name][2], 0.0)[index + 1]
        length = edges[index + 1] - edges[index]
        u = ratio(when - edges[index], length)
        bulge = 6 * (ratio(since - later, length) - (start + end) / 2)
        past = start + u * (end - start) + bulge * u * (1 - u)
        before = length * u * (start + u * (end - start) / 2 + bulge * u * (0.5 - u / 3))
        recent = now + ratio(lag, elapsed) * (first.get(name, now) - now)
        value = jnp.where(when >= 0, recent, past)
        integral = jnp.where(when >= 0, lag * (now + recent) / 2, since - before + integrals.get(name, 0.0))
        known = jnp.where((lag >= 0) & (lag <= memory * (1 + 1e-6)), 1.0, jnp.nan)
        return known * value, known * integral

    def easing(name: str, now: Any, lag: Any) -> Any:
        """Spreads the jumps that events left in the past. A step would hide from gradients that `lag` moves it."""
        edges, (starts, ends, _) = history[_EDGES], history[name]
        jumps = jnp.where(jnp.diff(edges) > 0, jnp.append(starts[1:], first.get(name, now)) - ends, 0)
        since, width = elapsed - lag - edges[1:], jax.lax.stop_gradient(jnp.minimum(_EASING * cycle, lag))
        u = jnp.clip(ratio(since, width), -1, 1)
        passed = (since > 0).at[-1].set(since[-1] >= 0)  # as in `look`
        return jnp.where(width > 0, jumps @ (0.5 + u * (15 - 10 * u**2 + 3 * u**4) / 16 - passed), 0)

    def recall(name: str, now: Any, lag: Any, window: Any) -> Any:
        value, integral = look(name, now, lag)
        if window is None:
            return value + easing(name, now, lag)
        return jnp.where(window == 0, value, ratio(look(name, now, lag + window)[1] - integral, abs(window)))

    return recall if history else None
