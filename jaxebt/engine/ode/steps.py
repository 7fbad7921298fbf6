"""Classical Runge-Kutta steps within a cycle, the first of which tries the whole of it.

The cohort cycle sets a run's error, so most cycles need one step. Stiff food takes more.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.engine.numerics.arithmetic import as_float, larger
from jaxebt.engine.ode.field import Equations, Variables

STAGE_TIMES = np.array([0, 0.5, 0.5, 1])
STAGE_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_ERROR_WEIGHTS = np.array([1, 0, -2, 1]) / 6


class Solved(NamedTuple):
    end: Variables
    steps: Any  # rejected ones included
    status: Any
    slopes: Any  # those of the last step, if they were asked for


def runge_kutta(equations: Equations, t: Any, step: Any, y: Variables) -> tuple[Variables, Any, Variables]:
    """The state one step later, the step's error in units of the tolerance, and the scalars' slopes by stage."""
    duration = equations.interval.duration
    h = step * duration

    def summed(k: Variables, slope: Variables, error: Variables, weight: Any, flaw: Any) -> tuple[Variables, Variables]:
        return plus(slope, weight, k), plus(error, flaw, jax.lax.stop_gradient(k))

    def stage(before: tuple[Variables, ...], row: Any) -> tuple[Any, Variables]:
        k = equations(t + row[0] * step, plus(y, row[0] * h, before[0]))
        return (k, *summed(*before, *row[1:])), k.scalars()

    # XLA repeats cheap arithmetic inside each of its users. In a loop, a stage's only user is the next pass.
    zero = jax.tree.map(jnp.zeros_like, y)
    rows = as_float((STAGE_TIMES, np.roll(STAGE_WEIGHTS, 1), np.roll(_ERROR_WEIGHTS, 1)))
    last, slopes = jax.lax.scan(stage, (zero, zero, zero), rows)
    slope, error = summed(*last, *as_float((STAGE_WEIGHTS[-1], _ERROR_WEIGHTS[-1])))
    end = plus(y, h, slope)
    # The slope gives a scale to a state that starts from zero.
    scale = jax.tree.map(lambda y, z, k: larger(larger(abs(z), abs(y)), 0.1 * duration * abs(k)), y, end, slope)
    error, scale = jax.lax.stop_gradient((jax.tree.map(lambda k: h * k, error), scale))
    return end, jax.lax.stop_gradient(jnp.where(duration > 0, equations.error(error, scale), 0)), slopes


def no_slopes(y: Variables) -> Variables:
    return jax.tree.map(lambda each: jnp.zeros(len(STAGE_TIMES), each.dtype), y.scalars())


def plus(y: Variables, factor: Any, k: Variables) -> Variables:
    return jax.tree.map(lambda y, k: y + factor * k, y, k)


def controlled(t: Any, step: Any, error: Any) -> tuple[Any, Any, Any, Any]:
    """Whether to keep the step from `t`, the next step's start and end, and whether steps have become hopeless."""
    keep = error <= 1
    factor = jnp.where(error < jnp.inf, jnp.clip(0.85 / jnp.sqrt(jnp.sqrt(error)), 0.2, 4), 0.2)
    start, step = jnp.where(keep, t + step, t), step * factor
    # Equal steps over the rest of the cycle avoid a tiny last one.
    count = jnp.ceil((1 - start) / step)
    end = jnp.where(count > 1, start + (1 - start) / count, 1.0)
    return keep, start, end, step < 16 * jnp.finfo(step.dtype).eps
