"""Reverse-mode derivatives of one cycle's solve, from its known result.

diffrax's reverse mode stores checkpoints for `max_steps` steps in every cycle. Most cycles took one step, so this
differentiates that step alone, and replays the accepted steps only where there were more.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxebt.engine.numerics.arithmetic import as_float, chosen, row, with_row
from jaxebt.engine.ode.field import Equations, Variables
from jaxebt.engine.ode.steps import (
    STAGE_TIMES,
    STAGE_WEIGHTS,
    Solved,
    Step,
    controlled,
    equal_steps,
    first_step,
    is_fixed,
    is_inner,
    no_slopes,
    plus,
    runge_kutta,
)
from jaxebt.engine.status import Status

KEPT_STEPS = 16  # a cycle with more is replayed once for every so many


class _Replay(NamedTuple):
    t: Float[Array, ""]
    end: Float[Array, ""]
    y: Variables
    accepted: Int[Array, ""]
    attempts: Int[Array, ""]
    ring: Step  # the last accepted ones


_Cotangents = tuple[Equations, Variables]  # of the equations' varied leaves, and of a state
_Problem = tuple[Equations, Variables, Step | None, Solved]


def empty_ring(y: Variables) -> Step:
    """Room for the steps of a replay, with states shaped like `y`."""
    step = Step(as_float(0.0), as_float(0.0), y, no_slopes(y))
    return jax.tree.map(lambda each: jnp.zeros((KEPT_STEPS, *each.shape), each.dtype), step)


def known_solve(equations: Equations, solved: Solved, ring: Step | None) -> Solved:
    """`solved`, as a function of `equations` that reverse mode can differentiate.

    Its `slopes` are replaced by `ring`. Their cotangent is no derivative, but the room for a replay, which so passes
    from one cycle to the next and is never cleared.
    """
    end, slopes = _known((equations, equations.initial(), ring, solved))
    return solved._replace(end=end, slopes=slopes)


@eqx.filter_custom_vjp
def _known(problem: _Problem) -> tuple[Variables, Step | None]:
    return problem[3].end, problem[2]


@_known.def_fwd
def _forward(perturbed: PyTree[bool], problem: _Problem) -> tuple[tuple[Variables, Step | None], None]:
    return (problem[3].end, problem[2]), None


@_known.def_bwd
def _backward(_: None, given: tuple[Variables, Step | None], perturbed: PyTree[bool], problem: _Problem) -> _Problem:
    (equations, start, _ring, solved), (of_end, ring) = problem, given
    varied, fixed = eqx.partition(equations, perturbed[0])

    through_step, count = functools.partial(_through_step, varied, fixed), equations.plan.solver.steps
    whole = Step(as_float(0.0), as_float(1.0), start, solved.slopes)
    last = jax.tree.map(jnp.zeros_like, varied), eqx.combine(of_end, jax.tree.map(jnp.zeros_like, start))
    if count == 1:
        first = through_step(whole, last)
    elif count is not None:
        steps = equal_steps(equations, start, count)[2]
        first, _ = jax.lax.scan(lambda after, step: (through_step(step, after), None), last, steps, reverse=True)
    else:
        assert ring
        several = (solved.steps > 1) & (solved.status == Status.OK)
        equations = dataclasses.replace(equations, longest=solved.longest)
        first, ring = _through_accepted(through_step, equations, start, several, with_row(ring, 0, whole), last)
    return first[0], eqx.filter(first[1], perturbed[1]), ring, eqx.filter(solved, False)


def _through_accepted(
    through_step: Callable[[Step, _Cotangents], _Cotangents],
    equations: Equations,
    start: Variables,
    several: Bool[Array, ""],
    ring: Step,
    last: _Cotangents,
) -> tuple[_Cotangents, Step]:
    """The `ring` begins with the only step, unless there were `several`. One loop serves both, to compile half."""

    def earlier(loop: tuple[Array, Array, _Cotangents, Step]) -> tuple[Array, Array, _Cotangents, Step]:
        """The steps before `count` remain, and the ring holds those from `low` on."""
        count, low, after, ring = loop
        needed = count == low
        replay = _replay(equations, start, jnp.where(needed, count, 0), ring)
        count = jnp.where(needed, replay.accepted, count) - 1
        low = jnp.where(needed, jnp.maximum(replay.accepted - KEPT_STEPS, 0), low)
        return count, low, through_step(row(replay.ring, count % KEPT_STEPS), after), replay.ring

    count, low = (jnp.where(several, equations.plan.solver.max_steps, each).astype(jnp.int32) for each in (1, 0))
    return jax.lax.while_loop(lambda loop: loop[0] > 0, earlier, (count, low, last, ring))[2:]


def _through_step(varied: Equations, fixed: Equations, step: Step, after: _Cotangents) -> _Cotangents:
    """From the cotangents after one Runge-Kutta step to those before it."""
    equations, y, inner = eqx.combine(varied, fixed), step.start, is_inner(step.t, step.length)
    of_end = after[1].culled(jax.tree.map(lambda each: each[-1], step.slopes), inner)
    h, (times, weights) = step.length * equations.interval.duration, as_float((STAGE_TIMES, STAGE_WEIGHTS))
    zero = jax.tree.map(jnp.zeros_like, y)

    def later_stage(index: Int[Array, ""], before: tuple[Variables, Variables]) -> tuple[Variables, Variables]:
        z = plus(y, row(times, index) * h, before[0])
        # With the scalars' slopes known, nothing needs summing over the cohorts again.
        slope = eqx.combine(row(step.slopes, index), equations(step.t + row(times, index) * step.length, z))
        return slope, with_row(before[1], index, z)

    room = jax.tree.map(lambda each: jnp.zeros((4, *each.shape)), y)
    k, states = jax.lax.fori_loop(0, 3, later_stage, (zero, room), unroll=is_fixed(equations))
    states = with_row(states, 3, plus(y, h, k))

    def earlier_stage(
        loop: tuple[Equations, Variables, Variables], index: Int[Array, ""]
    ) -> tuple[tuple[Equations, Variables, Variables], None]:
        of_equations, of_start, of_later = loop
        t = step.t + row(times, index) * step.length
        transpose = jax.vjp(lambda varied, z: eqx.combine(varied, fixed)(t, z), varied, row(states, index))[1]
        own = jax.tree.map(lambda each: row(weights, index) * h * each, of_end).with_records(zero)
        own = own.with_records(of_end, inner & (index == 3))
        more, of_stage = transpose(plus(own, row(times, index + 1) * h, of_later))
        return (jax.tree.map(jnp.add, of_equations, more), jax.tree.map(jnp.add, of_start, of_later), of_stage), None

    (of_equations, of_start, of_first), _ = jax.lax.scan(
        earlier_stage,
        (after[0], of_end.with_records(zero, inner), zero),
        jnp.arange(4),
        reverse=True,
        unroll=is_fixed(equations),
    )
    return of_equations, jax.tree.map(jnp.add, of_start, of_first)


def _replay(equations: Equations, start: Variables, limit: Int[Array, ""], ring: Step) -> _Replay:
    """Solves again, up to `limit` accepted steps."""

    def attempt(now: _Replay) -> _Replay:
        length = now.end - now.t
        y, error, slopes = runge_kutta(equations, now.t, length, now.y)
        keep, t, end, _ = controlled(now.t, length, error, equations.longest)
        ring = with_row(now.ring, now.accepted % KEPT_STEPS, Step(now.t, length, now.y, slopes))
        return _Replay(
            jnp.where(keep, now.end, t), end, chosen(keep, y, now.y), now.accepted + keep, now.attempts + 1, ring
        )

    def unfinished(now: _Replay) -> Bool[Array, ""]:
        return (now.t < 1) & (now.accepted < limit) & (now.attempts < 2 * equations.plan.solver.max_steps)

    none = jnp.zeros((), jnp.int32)
    first = _Replay(as_float(0.0), first_step(equations), start, none, none, ring)
    return jax.lax.while_loop(unfinished, attempt, first)
