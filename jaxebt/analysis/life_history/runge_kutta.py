"""What is added up over a life, and one step of it by the Radau IIA method (Hairer & Wanner 1996, section IV.8).

The method is implicit, so a gut that empties in hours does not keep the steps short in a life of years.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float
from numpy.polynomial import legendre

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.compiled import combined
from jaxebt.analysis.life_history.individual import FEW_ULPS, Individual, Sides, States, Vector, state_names

TOLERANCE = 1e-9
_FEWEST, _MOST = 3, 12  # iterations; derivatives need a few even where the values are in balance at once

# The seven stages, in [-1, 1]; the last ends the step. Newer NumPy gives even real roots as complex numbers.
_ROOTS = legendre.legroots([0, 0, 0, 0, 0, 0, -1, 1]).real
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, 6))
_TABLEAU = legendre.legval(_ROOTS, legendre.legint(_TO_SERIES, lbnd=-1)).T / 2
_STAGES = np.pad(_TABLEAU, (1, 0))  # the step's start comes first
# The tableau's modes decouple Newton's equations. They come in conjugate pairs, of which one is enough.
_MODES, _FROM_MODES = np.linalg.eig(_TABLEAU)
_KEPT = np.argsort(-_MODES.imag)[:4]
_MODES, _TO_MODES, _FROM_MODES = _MODES[_KEPT], np.linalg.inv(_FROM_MODES)[_KEPT], _FROM_MODES[:, _KEPT] * [2, 2, 2, 1]
# The error is judged by how far the stages' polynomial misses the slope at the start.
_MISS = _MODES[-1].real * np.append(1, -legendre.legval(-1, _TO_SERIES))


@dataclasses.dataclass(frozen=True)
class Integrands:
    """What to add up over a life. Every entry is weighted by survival, which falls at the rate `hazard`."""

    hazard: Callable[[States, Sides], Float[Array, ""]]
    rates: Callable[[States, Sides], Vector]
    crossing: Callable[[States, Sides, States, Sides], Vector] | None = None  # of the individual before and after
    pulse: Callable[[States, Sides], tuple[Vector, Float[Array, ""]]] | None = None  # with the hazard of spawning
    interval: float = np.inf  # between spawnings
    offspring: int = 0  # how many of the first entries count offspring
    scales: Vector | float = 0.0  # of the totals, at the least; without one, steps would resolve mere rounding errors
    patience: float = 50.0  # the cumulative hazard up to which a life without offspring waits for them


def runge_kutta(
    individual: Individual,
    integrands: Integrands,
    y: Float[Array, " y"],
    sides: Sides,
    length: Scalar,
    tolerance: Scalar = TOLERANCE,
) -> tuple[Float[Array, " y"], Float[Array, " y"], Float[Array, " y"]]:
    """One step, its error, and the slope at its end. `y` is x, the cumulative hazard and the totals.

    Only growth needs solving for. The hazard and the totals then follow at all stages at once.
    """
    size = len(state_names(individual.life))
    growth, doubt = _collocated(individual, y[:size], sides, length, tolerance)
    x = jax.vmap(individual.off_onsets)(y[:size] + length * combined(_STAGES, growth))
    hazard = jax.vmap(integrands.hazard, (0, None))(x, sides)[:, None]
    entries = jnp.exp(-y[size] - length * combined(_STAGES, hazard)) * jax.vmap(integrands.rates, (0, None))(x, sides)
    others = jnp.concatenate([hazard, entries], axis=1)
    slopes = jnp.concatenate([growth, others], axis=1)
    return y + length * combined(_STAGES[-1], slopes), jnp.append(doubt, length * combined(_MISS, others)), slopes[-1]


def _collocated(
    individual: Individual, start: States, sides: Sides, length: Scalar, tolerance: Scalar
) -> tuple[Float[Array, "stages x"], States]:
    """The growth at each stage, by Newton's method with the Jacobian at the start, and the error in x."""
    count, clock = len(individual.life.states), start.size - len(individual.life.states)
    first = jnp.tile(jnp.eye(start.size)[count], (len(_STAGES), 1))  # only age advances
    if not count:
        return first, jnp.zeros(clock)

    def growth(x: States) -> Vector:
        return individual.growth(individual.off_onsets(x), sides)[:count]

    fixed, h = stop_gradient((start, length))
    jacobian = stop_gradient(jax.jacfwd(lambda states: growth(fixed.at[:count].set(states)))(fixed[:count]))
    jacobian = jnp.where(jnp.isfinite(jacobian), h * jacobian, 0)
    inverses = _inverted(jnp.eye(count) - _MODES[:, None, None] * jacobian)
    rounding = FEW_ULPS * combined(abs(fixed[:count]), abs(jacobian).T)

    def improved(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        slopes = loop[0]
        found = jax.vmap(growth)(start + length * combined(_STAGES, slopes))
        residual = found[1:] - slopes[1:, :count]
        change = combined(_FROM_MODES, (inverses * combined(_TO_MODES, residual)[:, None]).sum(axis=-1)).real
        slopes = slopes.at[:, :count].set(jnp.concatenate([found[:1], slopes[1:, :count] + change]))
        return slopes, stop_gradient(jnp.maximum(abs(h * residual).max(axis=0) - rounding, 0)), loop[2] + 1

    def unsolved(loop: tuple[Array, Array, Array]) -> Array:
        slopes, left, rounds = loop
        scale = abs(fixed) + abs(h * slopes[-1])
        return (rounds < _FEWEST) | ((rounds < _MOST) & (left > tolerance / 10 * scale[:count]).any())

    slopes, left, _ = jax.lax.while_loop(unsolved, improved, (first, jnp.zeros(count), jnp.array(0)))
    # A fast state soon forgets what it misses.
    missed = combined(h * combined(_MISS, stop_gradient(slopes[:, :count])), inverses[-1].real.T)
    return slopes, jnp.append(abs(missed) + left, jnp.zeros(clock))


def _inverted(matrices: Complex[Array, "modes n n"]) -> Complex[Array, "modes n n"]:
    """By Gauss-Jordan elimination. JAX's own calls a library, which would break up a `fused` routine."""
    size = matrices.shape[-1]

    def eliminated(index: Array, both: Array) -> Array:
        column = jax.lax.dynamic_index_in_dim(both, index, 2)
        row = jax.lax.dynamic_index_in_dim(both, index, 1) / jax.lax.dynamic_index_in_dim(column, index, 1)
        return jnp.where(jnp.arange(size)[:, None] == index, row, both - column * row)

    both = jnp.concatenate([matrices, jnp.broadcast_to(jnp.eye(size), matrices.shape)], axis=-1)
    return jax.lax.fori_loop(0, size, eliminated, both)[..., size:]
