"""Reverse-mode derivatives of one cycle's solve, from its known result.

diffrax's reverse mode stores checkpoints for `max_steps` steps in every cycle. Most cycles took one step, so this
differentiates that step alone, and replays the accepted steps only where there were more.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxebt.engine.numerics.arithmetic import as_float, chosen
from jaxebt.engine.numerics.fusion import rearranged
from jaxebt.engine.ode.field import Equations, Variables
from jaxebt.engine.ode.steps import STAGE_TIMES, STAGE_WEIGHTS, Solved, controlled, no_slopes, plus, runge_kutta
from jaxebt.engine.status import Status

KEPT_STEPS = 16  # a cycle with more is replayed once for every so many


class _Replay(NamedTuple):
    t: Any
    end: Any
    y: Variables
    accepted: Any
    attempts: Any
    steps: tuple[Any, Any, Variables, Variables]  # a ring of the last starts, lengths, states and slopes


def known_solve(equations: Equations, solved: Solved) -> Solved:
    """`solved`, as a function of `equations` that reverse mode can differentiate."""
    return solved._replace(end=_known((equations, equations.initial()), solved))


@eqx.filter_custom_vjp
def _known(problem: tuple[Equations, Variables], solved: Solved) -> Variables:
    return solved.end


@_known.def_fwd
def _forward(perturbed: Any, problem: tuple[Equations, Variables], solved: Solved) -> tuple[Variables, None]:
    return solved.end, None


@_known.def_bwd
def _backward(_: None, given: Any, perturbed: Any, problem: tuple[Equations, Variables], solved: Solved) -> Any:
    equations, start = problem
    varied, fixed = eqx.partition(equations, perturbed[0])
    weights = eqx.combine(given, jax.tree.map(jnp.zeros_like, start))

    @jax.jit
    def pulled(t: Any, step: Any, y: Variables, slopes: Variables, weights: Variables) -> tuple[Any, Variables]:
        return _step_pulled(varied, fixed, t, step, y, slopes, weights)

    def replayed(weights: Variables) -> tuple[Any, Variables]:
        def earlier_block(loop: tuple[Any, Any]) -> tuple[Any, Any]:
            replay = _replay(equations, start, loop[0])
            low = jnp.maximum(replay.accepted - KEPT_STEPS, 0)

            def earlier_step(loop: tuple[Any, Any]) -> tuple[Any, Any]:
                index, (total, weights) = loop[0] - 1, loop[1]
                more, weights = pulled(*jax.tree.map(lambda ring: ring[index % KEPT_STEPS], replay.steps), weights)
                return index, (jax.tree.map(jnp.add, total, more), weights)

            return jax.lax.while_loop(lambda loop: loop[0] > low, earlier_step, (replay.accepted, loop[1]))

        # Under vmap both branches run, so those that took one step skip the loop as well.
        limit = jnp.where(several, equations.plan.solver.max_steps, 0).astype(jnp.int32)
        zeros = jax.tree.map(jnp.zeros_like, varied)
        return jax.lax.while_loop(lambda loop: loop[0] > 0, earlier_block, (limit, (zeros, weights)))[1]

    several = (solved.steps > 1) & (solved.status == Status.OK)
    whole = (*as_float((0.0, 1.0)), start, solved.slopes)
    total, weights = jax.lax.cond(several, replayed, lambda weights: pulled(*whole, weights), weights)
    return total, eqx.filter(weights, perturbed[1])


def _step_pulled(
    varied: Any, fixed: Any, t: Any, step: Any, y: Variables, slopes: Variables, weights: Variables
) -> tuple[Any, Variables]:
    """The cotangents of one Runge-Kutta step's equations and start, from `weights`, that of its end."""
    equations = eqx.combine(varied, fixed)
    h, (times, shares) = step * equations.interval.duration, as_float((STAGE_TIMES, STAGE_WEIGHTS))
    zero = jax.tree.map(jnp.zeros_like, y)

    def noted(states: Variables, index: Any, z: Variables) -> Variables:
        return jax.tree.map(lambda rows, row: jax.lax.dynamic_update_index_in_dim(rows, row, index, 0), states, z)

    def later_stage(index: Any, before: tuple[Variables, Variables]) -> tuple[Variables, Variables]:
        z = plus(y, times[index] * h, before[0])
        # With the scalars' slopes known, nothing needs summing over the cohorts again.
        known = jax.tree.map(lambda rows: jax.lax.dynamic_index_in_dim(rows, index, keepdims=False), slopes)
        return eqx.combine(known, equations(t + times[index] * step, z)), noted(before[1], index, z)

    k, states = jax.lax.fori_loop(0, 3, later_stage, (zero, jax.tree.map(lambda each: jnp.zeros((4, *each.shape)), y)))
    states = noted(states, 3, plus(y, h, k))

    def earlier_stage(after: tuple[Any, Variables, Variables], index: Any) -> tuple[Any, None]:
        total, start, later = after
        time, ahead = (jax.lax.dynamic_index_in_dim(times, at, keepdims=False) for at in (index, index + 1))
        z = jax.tree.map(lambda rows: jax.lax.dynamic_index_in_dim(rows, index, keepdims=False), states)
        pull = jax.vjp(lambda varied, z: eqx.combine(varied, fixed)(t + time * step, z), varied, z)[1]
        more, stage = pull(plus(plus(zero, shares[index] * h, weights), ahead * h, later))
        return (jax.tree.map(jnp.add, total, more), plus(start, 1.0, later), stage), None

    last = (jax.tree.map(jnp.zeros_like, varied), weights, zero)
    (total, start, first), _ = jax.lax.scan(rearranged(earlier_stage), last, jnp.arange(4), reverse=True)
    return total, plus(start, 1.0, first)


def _replay(equations: Equations, start: Variables, limit: Any) -> _Replay:
    """Solves again, up to `limit` accepted steps."""

    def attempt(now: _Replay) -> _Replay:
        step = now.end - now.t
        y, error, slopes = runge_kutta(equations, now.t, step, now.y)
        keep, t, end, _ = controlled(now.t, step, error)
        place = now.accepted % KEPT_STEPS
        steps = jax.tree.map(
            lambda ring, value: jax.lax.dynamic_update_index_in_dim(ring, value, place, 0),
            now.steps,
            (now.t, step, now.y, slopes),
        )
        return _Replay(
            jnp.where(keep, now.end, t), end, chosen(keep, y, now.y), now.accepted + keep, now.attempts + 1, steps
        )

    def unfinished(now: _Replay) -> Any:
        return (now.t < 1) & (now.accepted < limit) & (now.attempts < 2 * equations.plan.solver.max_steps)

    zero, one, none = jnp.zeros(()), jnp.ones(()), jnp.zeros((), jnp.int32)
    ring = jax.tree.map(
        lambda value: jnp.zeros((KEPT_STEPS, *value.shape), value.dtype), (zero, zero, start, no_slopes(start))
    )
    return jax.lax.while_loop(unfinished, attempt, _Replay(zero, one, start, none, none, ring))
