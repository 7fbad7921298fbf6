"""Fast states: those that settle within a cycle, so that their speed says little about how far they will go."""

from collections.abc import Callable, Iterable, Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import as_float, larger, moved, ratio
from jaxebt.modelling.rates import Scalars

Growth = Callable[[Scalars], Mapping[str, Scalar]]
_CHAIN = 3  # the most fast states that follow one another


def slopes_of(growth: Growth, x: Scalars) -> Float[Array, "state state"]:
    def as_vector(values: Array) -> Array:
        return _stacked(growth(dict(zip(x, values, strict=True))), x)

    return jax.lax.stop_gradient(jax.jacfwd(as_vector)(_stacked(x, x)))


def _stacked(values: Mapping[str, Scalar], names: Scalars) -> Array:
    return jnp.stack(as_float([values[name] for name in names]))


def decays_in(slopes: Float[Array, "state state"]) -> Array:
    return -(slopes * jnp.eye(len(slopes))).sum(axis=1)


def overshoots(growth: Growth, x: Scalars, decays: Iterable[Scalar], time: Scalar) -> Scalars:
    """For each of `x`, how many times too far its speed would take it in this `time`; at least 1."""
    now, found = as_float(growth(x)), {}
    later = growth(jax.lax.stop_gradient(moved(x, now, time)))
    for name, decay in zip(x, decays, strict=True):
        braking = ratio(jnp.sign(now[name]) * (now[name] - later[name]), abs(now[name]))  # it may set in on the way
        found[name] = jax.lax.stop_gradient(larger(larger(decay * time, 1), braking / 4))
    return found


def balanced(slopes: Float[Array, "state state"], states: Scalars, spread: Scalars, time: Scalar) -> Scalars:
    """The `spread` of a segment, with those of its `states` that are fast close to their balance all along it.

    It is one implicit step for those states alone, solved by Jacobi's iteration.
    """
    slopes, given = jax.lax.stop_gradient((slopes * (1.5 * time), _stacked(spread, states)))
    decay, found = decays_in(slopes), given
    for _ in range(min(len(states), _CHAIN)):
        level = found + (slopes * found).sum(axis=1) / decay
        found = jnp.where(decay > 2, level + (given - level) / (decay - 1), given)
    # The gradient is that of the given spread, less where that shrinks.
    kept = jnp.where(abs(found) < abs(given), found / given, 1)
    own = zip(states, kept, found - kept * given, strict=True)
    return spread | {name: factor * spread[name] + more for name, factor, more in own}
