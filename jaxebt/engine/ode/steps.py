"""Classical Runge-Kutta steps within a cycle.

The cohort cycle sets a run's error, so most cycles need one step. Stiff food takes more.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Flag, Scalar
from jaxebt.engine.numerics.arithmetic import as_float, larger
from jaxebt.engine.ode.field import Equations, Variables

STAGE_TIMES = np.array([0, 0.5, 0.5, 1])
STAGE_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_ERROR_WEIGHTS = np.array([1, 0, -2, 1]) / 6
AMPLE = 1e6  # a step, as a share of the cycle, that limits nothing
_RETRY = 8  # cycles after which one step is tried for two: at a corner, their errors do not tell whether it would do

_Stages = tuple[Variables, Variables, Variables]  # the last one's slope, and the sums of the others' for step and error


class Step(NamedTuple):
    """An accepted step, or with a first axis several."""

    t: Float[Array, "*steps"]
    length: Float[Array, "*steps"]
    start: Variables
    slopes: Variables  # of the scalars, by stage


class Solved(NamedTuple):
    end: Variables
    steps: Float[Array, ""]  # rejected ones included
    status: Float[Array, ""]
    slopes: Variables  # those of the last step
    first: Float[Array, ""]  # the time that the next cycle's first step should try
    longest: Float[Array, ""]  # as in `Equations`


def runge_kutta(equations: Equations, t: Scalar, step: Scalar, y: Variables) -> tuple[Variables, Array, Variables]:
    """The state one step later, the step's error in units of the tolerance, and the scalars' slopes by stage."""
    duration = equations.interval.duration
    h = step * duration

    def summed(stages: _Stages, weight: Scalar, error_weight: Scalar) -> tuple[Variables, Variables]:
        k, slope, error = stages
        return plus(slope, weight, k), plus(error, error_weight, jax.lax.stop_gradient(k))

    def stage(before: _Stages, row: tuple[Array, Array, Array]) -> tuple[_Stages, Variables]:
        k = equations(t + row[0] * step, plus(y, row[0] * h, before[0]))
        return (k, *summed(before, *row[1:])), k.scalars()

    zero = jax.tree.map(jnp.zeros_like, y)
    rows = as_float((STAGE_TIMES, np.roll(STAGE_WEIGHTS, 1), np.roll(_ERROR_WEIGHTS, 1)))
    last, slopes = jax.lax.scan(stage, (zero, zero, zero), rows, unroll=is_fixed(equations))
    slope, error = summed(last, *as_float((STAGE_WEIGHTS[-1], _ERROR_WEIGHTS[-1])))
    # The last stage stands for the end of the step. That of the cycle is seen as it is.
    end = plus(y, h, slope).with_records(last[0], is_inner(t, step)).culled(last[0], is_inner(t, step))
    # The slope gives a scale to a state that starts from zero.
    scale = jax.tree.map(lambda y, z, k: larger(larger(abs(z), abs(y)), 0.1 * duration * abs(k)), y, end, slope)
    error, scale = jax.lax.stop_gradient((jax.tree.map(lambda k: h * k, error), scale))
    return end, jax.lax.stop_gradient(jnp.where(duration > 0, equations.error(error, scale, t + step), 0)), slopes


def is_inner(t: Scalar, step: Scalar) -> Flag:
    """Whether the step ends before the cycle does."""
    return t + 1.01 * step < 1


def is_fixed(equations: Equations) -> bool:
    """Whether the solver has a fixed number of steps. Their stages are unrolled, which spares a GPU many kernels."""
    return equations.plan.solver.steps is not None


def equal_steps(equations: Equations, start: Variables, count: int) -> tuple[Variables, Float[Array, " steps"], Step]:
    """The end of the cycle, each step's error, and the steps."""

    def step(y: Variables, t: Float[Array, ""]) -> tuple[Variables, tuple[Array, Step]]:
        end, error, slopes = runge_kutta(equations, t, 1 / count, y)
        return end, (error, Step(t, as_float(1 / count), y, slopes))

    end, found = jax.lax.scan(step, start, as_float(np.arange(count) / count))
    return end, found[0], found[1]


def no_slopes(y: Variables) -> Variables:
    return jax.tree.map(lambda each: jnp.zeros(len(STAGE_TIMES), each.dtype), y.scalars())


def plus(y: Variables, factor: Scalar, k: Variables) -> Variables:
    return jax.tree.map(lambda y, k: y + factor * k, y, k).with_records(y)


def first_step(equations: Equations) -> Array:
    """As a share of the cycle. To try the whole of it each time would waste steps wherever it takes several."""
    interval = equations.interval
    count = jnp.ceil(interval.duration / equations.start.step)
    count -= (count == 2) & (interval.earlier % _RETRY == _RETRY - 1)
    return jax.lax.stop_gradient(1 / jnp.maximum(count, jnp.maximum(jnp.ceil(1 / equations.longest), 1)))


def widening(error: Array) -> Array:
    """The factor from a step to the next."""
    return jnp.where(error < jnp.inf, jnp.clip(0.85 / jnp.sqrt(jnp.sqrt(error)), 0.2, 4), 0.2)


def controlled(t: Array, step: Array, error: Array, longest: Scalar) -> tuple[Flag, Array, Array, Flag]:
    """Whether to keep the step from `t`, the next step's start and end, and whether steps have become hopeless."""
    keep = error <= 1
    start, step = jnp.where(keep, t + step, t), jnp.minimum(step * widening(error), longest)
    # Equal steps over the rest of the cycle avoid a tiny last one.
    count = jnp.ceil((1 - start) / step)
    end = jnp.where(count > 1, start + (1 - start) / count, 1.0)
    return keep, start, end, step < 16 * jnp.finfo(step.dtype).eps
