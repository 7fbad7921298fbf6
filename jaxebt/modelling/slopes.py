"""Derivatives of a model's operations that stay finite."""

import jax.numpy as jnp
import numpy as np

from jaxebt._types import Floats


def steepest() -> float:
    """Stands in for an infinite slope, as of a root at zero. Unlike infinity, it gives zero when nothing moves."""
    return 1e140 if jnp.result_type(float) == jnp.float64 else 1e18


def is_unbounded(derivative: Floats) -> np.ndarray:
    """Whether a derivative took in an infinite slope, and so does not exist."""
    return abs(derivative) > steepest() ** 0.7
