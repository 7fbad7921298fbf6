"""The pace at which rates change with time. `Signals` give some of them, as a vector, at one time."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Scalar

Signals = Callable[[Array], Float[Array, " signals"]]

_LAGS = 2.0 ** np.arange(-20.25, 0, 0.5)  # as shares of the run
_MOMENTS = (np.arange(1, 4097) * (math.sqrt(5) - 1) / 2) % 1  # in step with no period
_FEW = 192
_NOTICEABLE = 0.1  # of a rate's mean


def _shares(values: np.ndarray) -> Array:
    return jnp.array(values.tolist())


def rhythm_of(signals: Signals, start: Scalar, span: Scalar) -> Array:
    """From the shortest lag after which a rate differs noticeably. Longer cycles could miss a rhythm altogether."""
    values = jax.vmap(jax.vmap(signals))(start + span * _shares(_MOMENTS[:_FEW] + np.append(0.0, _LAGS)[:, None]))
    variance, size = values.var(axis=(0, 1)), (values**2).mean(axis=(0, 1))
    # Bounded, or one moment that happens to lie just before a jump would decide.
    changes = jnp.minimum((values[1:] - values[0]) ** 2, 0.2 * variance).mean(axis=1)
    differs = (changes > 0.02 * variance) & (variance > 1e-8 * size)
    rhythm = jnp.max(differs.any(axis=1) / (_shares(_LAGS) * span)) / 40
    # A brief season would slip between so few moments.
    return jnp.maximum(rhythm, sharpness_of(signals, start + span * _shares(_MOMENTS), span).max() / 6)


def sharpness_of(signals: Signals, times: Float[Array, " times"], span: Scalar) -> Float[Array, " signals"]:
    """One over the time in which each falls halfway back from its furthest peak or trough among `times`. Or zero."""
    values = jax.vmap(signals)(times)
    usual = values.mean(axis=0)
    peaks = jnp.argmax(abs(values - usual), axis=0)
    height = jnp.diagonal(values[peaks]) - usual
    lags = span * _shares(np.array([-_LAGS, _LAGS]))
    around = jax.vmap(signals)((times[peaks] + lags[..., None]).ravel()).reshape(*lags.shape, len(usual), -1)
    fallen = (jnp.diagonal(around, axis1=2, axis2=3) - usual) * height < height**2 / 2
    # By both sides together, since a single jump is no peak, and the moment may lie anywhere on a plateau.
    half_width = jnp.where(fallen, abs(lags[..., None]), jnp.inf).min(axis=1).mean(axis=0)
    return jnp.where(abs(height) > _NOTICEABLE * abs(usual), 1 / half_width, 0)
