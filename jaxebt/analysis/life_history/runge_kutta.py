"""What is added up over a life, and one Dormand-Prince step of it."""

import dataclasses
from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.compiled import combined
from jaxebt.analysis.life_history.individual import Individual, Sides, States, Vector, state_names

_TABLEAU = diffrax.Dopri8.tableau  # its last stage lies at the end of the step
_STAGES = np.array([np.pad(row, (0, len(_TABLEAU.b_sol) - len(row))) for row in (np.zeros(0), *_TABLEAU.a_lower)])
STABLE = 5.1  # a step times a rate of decay; beyond 5.16 a disturbance grows


@dataclasses.dataclass(frozen=True)
class Integrands:
    """What to add up over a life. Every entry is weighted by survival, which falls at the rate `hazard`."""

    hazard: Callable[[States, Sides], Float[Array, ""]]
    rates: Callable[[States, Sides], Vector]
    crossing: Callable[[States, Sides, States, Sides], Vector] | None = None  # of the individual before and after
    pulse: Callable[[States, Sides], tuple[Vector, Float[Array, ""]]] | None = None  # with the hazard of spawning
    interval: float = np.inf  # between spawnings
    may_rest: bool = False  # whether to hold states that have settled, whose stiffness would keep the steps short
    offspring: int = 0  # how many of the first entries count offspring
    scales: Vector | float = 0.0  # of the totals, at the least; without one, steps would resolve mere rounding errors
    patience: float = 50.0  # the cumulative hazard up to which a life without offspring waits for them


def runge_kutta(
    individual: Individual,
    integrands: Integrands,
    y: Float[Array, " y"],
    sides: Sides,
    length: Scalar,
    held: Bool[Array, " x"] | bool = False,
    balanced: Bool[Array, " x"] | bool = False,
) -> tuple[Float[Array, " y"], Float[Array, " y"], Float[Array, " y"]]:
    """One step of either sign, its error, and the slope at its end. `y` is x, the cumulative hazard and the totals.

    The `held` entries of x do not grow, and the derivatives of the `balanced` ones do not change. Only growth needs the
    stages in turn. Taking the hazard and the totals at all stages at once is faster than the solver's own step.
    """
    size = len(state_names(individual.life))

    def weighted(weights: ArrayLike, slopes: jax.Array) -> jax.Array:
        return length * combined(jnp.asarray(weights), slopes)

    def stage(index: jax.Array, growth: jax.Array) -> jax.Array:
        x = individual.off_onsets(y[:size] + weighted(jnp.asarray(_STAGES)[index], growth))
        own = jnp.where(held, 0.0, individual.growth(x, sides))
        own = jnp.where(balanced, jax.lax.stop_gradient(own), own)
        return jax.lax.dynamic_update_index_in_dim(growth, own, index, 0)

    growth = jax.lax.fori_loop(0, len(_STAGES), stage, jnp.zeros((len(_STAGES), size)))
    x = jax.vmap(individual.off_onsets)(y[:size] + weighted(_STAGES, growth))
    hazard = jax.vmap(integrands.hazard, (0, None))(x, sides)[:, None]
    entries = jnp.exp(-y[size] - weighted(_STAGES, hazard)) * jax.vmap(integrands.rates, (0, None))(x, sides)
    slopes = jnp.concatenate([growth, hazard, entries], axis=1)
    return y + weighted(_TABLEAU.b_sol, slopes), weighted(_TABLEAU.b_error, slopes), slopes[-1]
