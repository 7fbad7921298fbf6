"""Derivatives of a model's operations that stay finite."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxebt._types import Floats


def steepest() -> float:
    """Stands in for an infinite slope, as of a root at zero. Unlike infinity, it gives zero when nothing moves."""
    return 1e140 if jnp.result_type(float) == jnp.float64 else 1e18


def is_unbounded(derivative: Floats) -> np.ndarray:
    """Whether a derivative took in an infinite slope, and so does not exist."""
    return abs(derivative) > steepest() ** 0.7


@jax.custom_jvp
def showing_unbounded(value: Array) -> Array:
    """The same value. A derivative through it that took in an infinite slope becomes infinite, in either mode."""
    return value


def _shown(change: Array) -> Array:
    return jnp.where(abs(change) > steepest() ** 0.7, change * jnp.inf, change)


@showing_unbounded.defjvp
def _(values: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    # As the solution of a linear system, so that JAX takes it for linear and can transpose it.
    def solve(_: object, change: Array) -> Array:
        return _shown(change)

    return showing_unbounded(*values), jax.lax.custom_linear_solve(lambda x: x, changes[0], solve, solve)
