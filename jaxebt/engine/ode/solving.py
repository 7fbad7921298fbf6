"""The solve of one cycle: by diffrax, or in a fixed number of steps."""

import dataclasses
from typing import cast

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree
from jaxtyping import ArrayLike as Time

from jaxebt._types import Flag
from jaxebt.engine.numerics.arithmetic import as_float
from jaxebt.engine.ode.field import Equations, Variables
from jaxebt.engine.ode.stability import longest_step
from jaxebt.engine.ode.steps import AMPLE, Solved, controlled, equal_steps, first_step, no_slopes, runge_kutta, widening
from jaxebt.engine.status import Status, first_failure


class _RungeKutta(diffrax.AbstractSolver):
    """Twice as fast as diffrax's own classes. Its error is already one number, and its state the scalars' slopes."""

    term_structure = diffrax.ODETerm
    interpolation_cls = diffrax.LocalLinearInterpolation

    def init(self, terms: diffrax.AbstractTerm, t0: Time, t1: Time, y0: Variables, args: Equations) -> Variables:
        return no_slopes(y0)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Time,
        t1: Time,
        y0: Variables,
        args: Equations,
        solver_state: Variables,
        made_jump: Time,
    ) -> tuple[Variables, Array, dict[str, PyTree[Array]], Variables, diffrax.RESULTS]:
        y1, error, slopes = runge_kutta(args, as_float(t0), as_float(t1) - as_float(t0), y0)
        return y1, error, {"y0": y0, "y1": y1}, slopes, cast(diffrax.RESULTS, diffrax.RESULTS.successful)

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: Variables, args: Equations) -> Variables:
        return terms.vf(as_float(t0), y0, args)


class _Controller(diffrax.AbstractStepSizeController):
    """Its state is the share of the cycle that would have suited the first step."""

    def wrap(self, direction: Time) -> "_Controller":
        return self

    def init(  # type: ignore[override]
        self, terms: diffrax.AbstractTerm, t0: Time, t1: Time, y0: Variables, dt0: None, args: Equations, *_: object
    ) -> tuple[Array, Array]:
        return first_step(args), as_float(1.0)

    def adapt_step_size(  # type: ignore[override]
        self, t0: Array, t1: Array, y0: Variables, y1: Variables, args: Equations, error: Array, _: object, first: Array
    ) -> tuple[Flag, Array, Array, bool, Array, diffrax.RESULTS]:
        keep, start, end, hopeless = controlled(t0, t1 - t0, error, args.longest)
        result = diffrax.RESULTS.where(hopeless, diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        # After a cycle of one step, the next tries one too, even if it is longer.
        first = jnp.where(t0 > 0, first, jnp.where(t1 < 1, t1 * jnp.maximum(widening(error), 1), AMPLE))
        return keep, jnp.where(keep, t1, start), end, False, jax.lax.stop_gradient(first), result


def _vector_field(t: Time, y: Variables, equations: Equations) -> Variables:
    return jax.tree.map(lambda rate: rate * equations.interval.duration, equations(as_float(t), y))


def solve(equations: Equations) -> Solved:
    """Forward-mode derivatives pass through. For reverse mode see `adjoint.py`."""
    count = equations.plan.solver.steps
    return _adaptive(equations) if count is None else _fixed(equations, count)


def _fixed(equations: Equations, count: int) -> Solved:
    """With no loop whose length depends on data. A step that would have been rejected fails the run."""
    end, errors, steps = equal_steps(equations, equations.initial(), count)
    # Steps that are too long end in NaN as well, so the first failure decides.
    status = first_failure([(~(error <= 1), jnp.where(error > 1, Status.STEPS, Status.NOT_FINITE)) for error in errors])
    slopes = jax.tree.map(lambda each: each[-1], steps.slopes)
    return Solved(end, as_float(count), status, slopes, *as_float((equations.start.step, AMPLE)))


def _adaptive(equations: Equations) -> Solved:
    longest = longest_step(equations)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_vector_field),
        _RungeKutta(),
        t0=0.0,
        t1=1.0,
        dt0=None,
        y0=equations.initial(),
        args=dataclasses.replace(equations, longest=longest),
        saveat=diffrax.SaveAt(t1=True, solver_state=True, controller_state=True),
        stepsize_controller=_Controller(),
        adjoint=diffrax.ForwardMode(),
        max_steps=equations.plan.solver.max_steps,
        throw=False,
    )
    failure = jnp.where(solution.result == diffrax.RESULTS.max_steps_reached, Status.STEPS, Status.NOT_FINITE)
    status = jnp.where(solution.result == diffrax.RESULTS.successful, Status.OK, failure)
    steps, status = as_float((solution.stats["num_steps"], status))
    # It shrinks gradually, so that a passing event, such as the founders' maturing, does not affect later cycles.
    duration = equations.interval.duration
    first = jnp.maximum(solution.controller_state * duration, jnp.minimum(equations.start.step, 16 * duration) / 2)
    first = jax.lax.stop_gradient(jnp.minimum(first, longest * duration))
    return Solved(jax.tree.map(lambda ys: ys[0], solution.ys), steps, status, solution.solver_state, first, longest)
