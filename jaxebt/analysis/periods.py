"""The period of an evenly sampled series, in pure JAX."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

_LIKENESS = 0.6  # the least correlation between a series and itself one period later
_SLACK = 0.02  # how much worse than a multiple of it a period may fit


@jax.jit
def period_of(times: ArrayLike, values: ArrayLike, *, smallest: float = 1e-3) -> jax.Array:
    """The shortest lag after which `values` repeats, however many peaks a cycle has. Works under jit and vmap.

    NaN if the series holds fewer than about two cycles, does not repeat, or in its second half varies by less than
    the share `smallest` of its size.
    """
    times, values = jnp.asarray(times, float), jnp.asarray(values, float)
    count = len(values)
    if count < 8:
        return jnp.full((), jnp.nan)
    late = values[count // 2 :]
    varies = jnp.ptp(late) > smallest * jnp.abs(late).max()
    likeness = _autocorrelation(values / jnp.abs(values).max())[: int(0.6 * count) + 2]

    before, here, after = likeness[:-2], likeness[1:-1], likeness[2:]
    is_peak = (here > before) & (here >= after) & (jax.lax.cummin(before) < 0)
    shift = jnp.where(is_peak, (after - before) / (2 * jnp.where(is_peak, 2 * here - before - after, 1.0)), 0.0)
    lags = jnp.arange(1, len(here) + 1, dtype=float) + shift
    heights = jnp.where(is_peak, jnp.minimum(here + shift * (after - before) / 4, 1.0), -1.0)
    # A sharp peak that falls between samples looks lower than it is, by a share of its curvature.
    allowed = 2 * (1 - heights.max()) + _SLACK + jnp.abs(shift) * (2 * here - before - after) / 2
    first = jnp.argmax(is_peak & (1 - heights <= allowed) & (heights > _LIKENESS))

    period = lags[first]
    for multiple in (2, 4, 8):  # each divides the error of interpolation
        near = (heights > _LIKENESS) & (jnp.abs(lags - multiple * period) < 0.05 * period + 0.5) & (lags < count / 2)
        period = jnp.where(near.any(), lags[jnp.argmax(jnp.where(near, heights, -1.0))] / multiple, period)
    step = (times[-1] - times[0]) / (count - 1)
    return jnp.where(varies & (heights.max() > _LIKENESS), period * step, jnp.nan)


def _autocorrelation(values: jax.Array) -> jax.Array:
    """At each lag, Pearson's correlation of the overlapping parts, which neither damping nor a short overlap biases."""
    count = len(values)
    values = values - values.mean()
    size = 1 << (2 * count - 1).bit_length()
    products = jnp.fft.irfft(jnp.abs(jnp.fft.rfft(values, size)) ** 2, size)[:count]
    overlap = jnp.arange(count, 0, -1, dtype=float)
    sums = [jnp.cumsum(part)[::-1] for part in (values, values[::-1])]
    squares = [jnp.cumsum(part**2)[::-1] for part in (values, values[::-1])]
    head, tail = (square - total**2 / overlap for square, total in zip(squares, sums, strict=True))
    spread = head * tail
    return jnp.where(spread > 0, (products - sums[0] * sums[1] / overlap) / jnp.sqrt(jnp.abs(spread)), 0.0)
