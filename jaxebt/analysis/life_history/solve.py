"""The diffrax solve of one life in a constant environment, from birth until nobody is left."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import ArrayLike

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.advance import (
    MAX_NODES,
    LifeState,
    Onset,
    Outcome,
    Problem,
    Report,
    SolverState,
    at_birth,
)
from jaxebt.analysis.life_history.individual import Individual, States
from jaxebt.analysis.life_history.runge_kutta import TOLERANCE, Integrands
from jaxebt.errors import InputError

Time = float | jax.Array | np.ndarray  # as diffrax has it

_CAUSES = {
    Outcome.NOT_FINITE: "an individual's rates are not finite",
    Outcome.ENDLESS: "individuals never die; give them a death rate or a lethal threshold",
    Outcome.TOO_MANY_STEPS: (
        f"one life takes more than {MAX_NODES} steps: individuals hardly die, their states change far faster than "
        "they die, or two thresholds hold them at once"
    ),
}


def cause_of(outcome: int) -> str:
    """Why a life failed. Raises `InputError` if that is a feature which the analyses do not cover."""
    if outcome == Outcome.UNEQUAL_YOUNG:
        raise InputError(
            "The analyses cover offspring_state only if, in a constant environment, all parents give their young the "
            "states of birth_state. Here they do not. Make the two agree, or study the model with simulate."
        )
    return _CAUSES[Outcome(outcome)]


class Lifetime(NamedTuple):
    totals: jax.Array
    crossed_at: jax.Array  # the age at which each boundary is first passed; infinite if not in this life
    onset: Onset
    outcome: jax.Array
    steps: jax.Array  # how many were taken; `nodes[steps]` is the end
    nodes: jax.Array  # x, the cumulative hazard and the sides, at the start of each step


class _ControllerState(NamedTuple):
    """What the controller remembers."""

    length: jax.Array  # of the next ordinary step
    locating: jax.Array
    steps: jax.Array
    nodes: jax.Array


def _vector_field(t: Time, state: LifeState, problem: Problem) -> LifeState:
    at, integrands = (state.y[: problem.size], state.sides > 0), problem.integrands
    entries = jnp.exp(-state.y[problem.size]) * integrands.rates(*at)
    return LifeState(jnp.hstack([problem.individual.growth(*at), integrands.hazard(*at), entries]), 0 * state.sides)


class _Solver(diffrax.AbstractSolver):
    """Runge-Kutta steps that also cross boundaries, spawn, and end the life.

    A `diffrax.Event` could only end the solve, and a life goes on past any number of thresholds and pulses.
    """

    term_structure = diffrax.ODETerm
    interpolation_cls = diffrax.LocalLinearInterpolation

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: LifeState, args: Problem) -> LifeState:
        return terms.vf(t0, y0, args)

    def init(self, terms: diffrax.AbstractTerm, t0: Time, t1: Time, y0: LifeState, args: Problem) -> SolverState:
        return at_birth(args, y0)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Time,
        t1: Time,
        y0: LifeState,
        args: Problem,
        solver_state: SolverState,
        made_jump: ArrayLike,
    ) -> tuple[LifeState, Report, dict[str, LifeState], SolverState, diffrax.RESULTS]:
        y1, report, memory = args.advance(y0, solver_state, t0, t1)
        dense = {"y0": y0, "y1": y1}
        return y1, report, dense, memory, diffrax.RESULTS.successful  # type: ignore[return-value]


def _node(problem: Problem, state: LifeState) -> jax.Array:
    return stop_gradient(jnp.concatenate([state.y[: problem.size + 1], state.sides]))


def _step_end(problem: Problem, start: Time, length: jax.Array, y: jax.Array) -> jax.Array:
    """An ordinary step stops at a pulse."""
    if not problem.integrands.pulse:
        return length + start
    return jnp.where(start + length >= problem.next_pulse(y), problem.next_pulse(y), start + length)


class _Controller(diffrax.AbstractStepSizeController):
    """Sets ordinary steps by their error, and records where they start. Steps that seek a boundary are all kept."""

    def wrap(self, direction: ArrayLike) -> "_Controller":
        return self

    def init(
        self,
        terms: diffrax.AbstractTerm,
        t0: Time,
        t1: Time,
        y0: LifeState,
        dt0: Time | None,
        args: Problem,
        func: Callable,
        error_order: ArrayLike | None,
    ) -> tuple[jax.Array, _ControllerState]:
        length, nodes = args.first_step, jnp.zeros((MAX_NODES, len(_node(args, y0))))
        return _step_end(args, t0, length, y0.y), _ControllerState(length, jnp.array(False), jnp.array(0, int), nodes)

    def adapt_step_size(
        self,
        t0: Time,
        t1: Time,
        y0: LifeState,
        y1: LifeState,
        args: Problem,
        report: Report,  # type: ignore[override]
        _: ArrayLike,
        control: _ControllerState,
    ) -> tuple[jax.Array, jax.Array, jax.Array, bool, _ControllerState, diffrax.RESULTS]:
        length, shortest = stop_gradient((t1 - t0, 1e-10 * (t0 + args.first_step)))
        stepped = ~control.locating & ((report.error <= 1) | (length <= shortest))
        keep, steps = stepped | control.locating, control.steps + stepped
        proposed = jnp.maximum(length * jnp.clip(0.8 * report.error ** (-1 / 8), 0.2, 5.0), shortest / 2)
        length, locating = jnp.where(control.locating, control.length, proposed), keep & (report.locating > 0)
        y = jnp.where(keep, y1.y, y0.y)
        start = y[args.age]
        allowed = jnp.where(keep & (report.longest < length), report.longest, length)
        end = jnp.where(locating, start + report.correction, _step_end(args, start, allowed, y))
        # While a boundary is being located, the step's own node is already written and the next is free.
        nodes = control.nodes.at[control.steps].set(_node(args, y0))
        stop = (keep & (report.ended > 0)) | (steps >= MAX_NODES - 1)
        result = diffrax.RESULTS.where(stop, diffrax.RESULTS.event_occurred, diffrax.RESULTS.successful)
        return keep, start, end, False, _ControllerState(length, locating, steps, nodes), result


def live(
    individual: Individual,
    birth: States,
    integrands: Integrands,
    horizon: Scalar = jnp.inf,
    tolerance: Scalar = TOLERANCE,
) -> Lifetime:
    """From the states at `birth` until nobody is left, or until the first step beyond the age `horizon`."""
    first_step = jnp.minimum(0.2 * individual.time_scale(stop_gradient(birth)), integrands.interval)
    problem, distance = Problem(individual, integrands, first_step, horizon, tolerance), individual.distances(birth)
    sides = distance > 0
    totals = jnp.zeros(jax.eval_shape(integrands.rates, birth, sides).shape)
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(_vector_field),
        _Solver(),
        t0=0.0,
        t1=np.inf,
        dt0=None,
        y0=LifeState(jnp.concatenate([birth, jnp.zeros(1), totals]), sides.astype(float)),
        args=problem,
        saveat=diffrax.SaveAt(t1=True, solver_state=True, controller_state=True),
        stepsize_controller=_Controller(),
        adjoint=diffrax.ForwardMode(),
        max_steps=8 * MAX_NODES,
        throw=False,
    )
    end, memory, control = LifeState(*(ys[0] for ys in solution.ys)), solution.solver_state, solution.controller_state
    finite, viable = jnp.isfinite(birth).all() & jnp.isfinite(distance).all(), ~individual.is_dead(sides)
    outcome = jnp.select(
        [~finite, ~viable, memory.outcome == Outcome.RUNNING.value],
        [Outcome.NOT_FINITE.value, Outcome.DONE.value, Outcome.TOO_MANY_STEPS.value],
        memory.outcome,
    )
    return Lifetime(
        totals=jnp.where(viable & (outcome == Outcome.DONE.value), end.y[len(birth) + 1 :], 0.0),
        crossed_at=memory.crossed_at,
        onset=memory.onset._replace(found=viable & memory.onset.found),
        outcome=outcome,
        steps=jnp.where(viable, control.steps, 0),
        nodes=control.nodes.at[control.steps].set(_node(problem, end)),
    )
