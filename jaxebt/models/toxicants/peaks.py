"""A state that remembers the largest value of another."""

import jax.numpy as jnp

from jaxebt.typing import Scalar

_BAND = 1e-4  # the share of the peak within which a rising value starts to carry it along


def peak_growth(peak: Scalar, value: Scalar, growth: Scalar, pace: Scalar) -> Scalar:
    """The rate of change of a state that is the largest so far of a positive one, to within 5e-5 of itself.

    Args:
        peak: That state. Give it the same value at birth as the other.
        value: The other state.
        growth: The other's rate of change.
        pace: A rate typical of the other, at which `peak` makes up for any error of the solver.

    Returns:
        What `growth` should return for `peak`.

    Example:
        >>> [float(jaxebt.peak_growth(2.0, value, 0.3, 1.0)) for value in (1.0, 2.0)]
        [0.0, 0.3]
    """
    gap = jnp.clip((peak - value) / (_BAND * jnp.maximum(peak, 1e-15)), 0, 1)
    return jnp.maximum(growth, 0) * (1 - gap**2 * (3 - 2 * gap)) + pace * jnp.maximum(value - peak, 0)
