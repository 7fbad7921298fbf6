"""The diffrax solve of one cycle."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from jaxebt.engine.numerics.arithmetic import as_float
from jaxebt.engine.ode.field import Equations, Variables
from jaxebt.engine.ode.steps import Solved, controlled, no_slopes, runge_kutta
from jaxebt.engine.status import Status


class _RungeKutta(diffrax.AbstractSolver):
    """Twice as fast as diffrax's own classes. Its error is already one number."""

    term_structure = diffrax.ODETerm
    interpolation_cls = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return no_slopes(y0)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        y1, error, slopes = runge_kutta(args, t0, t1 - t0, y0)
        return y1, error, {"y0": y0, "y1": y1}, slopes, diffrax.RESULTS.successful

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


def _vector_field(t: Any, y: Variables, equations: Equations) -> Variables:
    return jax.tree.map(lambda rate: rate * equations.interval.duration, equations(as_float(t), y))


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
        saveat=diffrax.SaveAt(t1=True, solver_state=True),
        stepsize_controller=_Controller(),
        adjoint=diffrax.ForwardMode(),
        max_steps=equations.plan.solver.max_steps,
        throw=False,
    )
    failure = jnp.where(solution.result == diffrax.RESULTS.max_steps_reached, Status.STEPS, Status.NOT_FINITE)
    status = jnp.where(solution.result == diffrax.RESULTS.successful, Status.OK, failure)
    steps, status = as_float((solution.stats["num_steps"], status))
    return Solved(jax.tree.map(lambda ys: ys[0], solution.ys), steps, status, solution.solver_state)
