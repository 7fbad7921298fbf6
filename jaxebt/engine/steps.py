"""The diffrax solve of one cycle: classical Runge-Kutta steps, the first of which tries the whole cycle.

The cohort cycle sets a run's error, so most cycles need one step. Stiff food takes more.
"""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.engine.arithmetic import as_float, larger
from jaxebt.engine.field import Equations, Progress
from jaxebt.engine.status import Status

STAGE_TIMES = np.array([0, 0.5, 0.5, 1])
STAGE_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_ERROR_WEIGHTS = np.array([1, 0, -2, 1]) / 6


class Solved(NamedTuple):
    end: Progress
    steps: Any  # rejected ones included
    status: Any


def runge_kutta(equations: Equations, t: Any, step: Any, y: Progress) -> tuple[Progress, Any]:
    """The state one step later, and the step's error in units of the tolerance."""
    duration = equations.leg.duration
    h = step * duration

    def summed(k: Progress, slope: Progress, error: Progress, weight: Any, flaw: Any) -> tuple[Progress, Progress]:
        return plus(slope, weight, k), plus(error, flaw, jax.lax.stop_gradient(k))

    def stage(before: tuple[Progress, ...], row: Any) -> tuple[Any, None]:
        return (equations(t + row[0] * step, plus(y, row[0] * h, before[0])), *summed(*before, *row[1:])), None

    # XLA repeats cheap arithmetic inside each of its users. In a loop, a stage's only user is the next pass.
    zero = jax.tree.map(jnp.zeros_like, y)
    rows = as_float((STAGE_TIMES, np.roll(STAGE_WEIGHTS, 1), np.roll(_ERROR_WEIGHTS, 1)))
    last, _ = jax.lax.scan(stage, (zero, zero, zero), rows)
    slope, error = summed(*last, *as_float((STAGE_WEIGHTS[-1], _ERROR_WEIGHTS[-1])))
    end = plus(y, h, slope)
    # The slope gives a scale to a state that starts from zero.
    scale = jax.tree.map(lambda y, z, k: larger(larger(abs(z), abs(y)), 0.1 * duration * abs(k)), y, end, slope)
    error, scale = jax.lax.stop_gradient((jax.tree.map(lambda k: h * k, error), scale))
    return end, jax.lax.stop_gradient(jnp.where(duration > 0, equations.error(error, scale), 0))


def plus(y: Progress, factor: Any, k: Progress) -> Progress:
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


class _RungeKutta(diffrax.AbstractSolver):
    """Unrolled, which is twice as fast as diffrax's loop over stages. Its error is already one number."""

    term_structure = diffrax.ODETerm
    interpolation_cls = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        y1, error = runge_kutta(args, t0, t1 - t0, y0)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


class _Controller(diffrax.AbstractStepSizeController):
    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, *_: Any) -> Any:
        return t1, None

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, error: Any, *_: Any) -> Any:
        keep, start, end, hopeless = controlled(t0, t1 - t0, error)
        result = diffrax.RESULTS.where(hopeless, diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        return keep, jnp.where(keep, t1, start), end, False, None, result


def _vector_field(t: Any, y: Progress, equations: Equations) -> Progress:
    return jax.tree.map(lambda rate: rate * equations.leg.duration, equations(as_float(t), y))


def solve(equations: Equations) -> Solved:
    """Forward-mode derivatives pass through. For reverse mode see `adjoint.py`."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_vector_field),
        _RungeKutta(),
        t0=0.0,
        t1=1.0,
        dt0=None,
        y0=equations.initial(),
        args=equations,
        stepsize_controller=_Controller(),
        adjoint=diffrax.ForwardMode(),
        max_steps=equations.plan.solver.max_steps,
        throw=False,
    )
    failure = jnp.where(solution.result == diffrax.RESULTS.max_steps_reached, Status.STEPS, Status.NOT_FINITE)
    status = jnp.where(solution.result == diffrax.RESULTS.successful, Status.OK, failure)
    return Solved(jax.tree.map(lambda ys: ys[0], solution.ys), *as_float((solution.stats["num_steps"], status)))
