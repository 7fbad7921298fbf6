"""Reverse-mode derivatives of one cycle's solve, from its known result.

diffrax's reverse mode stores checkpoints for `max_steps` steps in every cycle. Most cycles took one step, so this
differentiates that step alone, and replays the accepted steps only where there were more.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxebt.engine.arithmetic import as_float, chosen
from jaxebt.engine.field import Equations, Progress
from jaxebt.engine.status import Status
from jaxebt.engine.steps import Solved, controlled, runge_kutta

KEPT_STEPS = 16  # a cycle with more is replayed once for every so many


class _Replay(NamedTuple):
    t: Any
    end: Any
    y: Progress
    accepted: Any
    attempts: Any
    steps: tuple[Any, Any, Progress]  # a ring of the last starts, lengths and states


def known_solve(equations: Equations, solved: Solved) -> Solved:
    """`solved`, as a function of `equations` that reverse mode can differentiate."""
    return solved._replace(end=_known((equations, equations.initial()), solved))


@eqx.filter_custom_vjp
def _known(problem: tuple[Equations, Progress], solved: Solved) -> Progress:
    return solved.end


@_known.def_fwd
def _forward(perturbed: Any, problem: tuple[Equations, Progress], solved: Solved) -> tuple[Progress, None]:
    return solved.end, None


@_known.def_bwd
def _backward(_: None, given: Any, perturbed: Any, problem: tuple[Equations, Progress], solved: Solved) -> Any:
    equations, start = problem
    varied, fixed = eqx.partition(equations, perturbed[0])
    weights = eqx.combine(given, jax.tree.map(jnp.zeros_like, start))

    @jax.jit
    def pulled(t: Any, step: Any, y: Progress, weights: Progress) -> tuple[Any, Progress]:
        return jax.vjp(lambda varied, y: runge_kutta(eqx.combine(varied, fixed), t, step, y)[0], varied, y)[1](weights)

    def replayed(weights: Progress) -> tuple[Any, Progress]:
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
    total, weights = jax.lax.cond(several, replayed, lambda w: pulled(*as_float((0.0, 1.0)), start, w), weights)
    return total, eqx.filter(weights, perturbed[1])


def _replay(equations: Equations, start: Progress, limit: Any) -> _Replay:
    """Solves again, up to `limit` accepted steps."""

    def attempt(now: _Replay) -> _Replay:
        step = now.end - now.t
        y, error = runge_kutta(equations, now.t, step, now.y)
        keep, t, end, _ = controlled(now.t, step, error)
        place = now.accepted % KEPT_STEPS
        steps = jax.tree.map(
            lambda ring, value: jax.lax.dynamic_update_index_in_dim(ring, value, place, 0),
            now.steps,
            (now.t, step, now.y),
        )
        return _Replay(
            jnp.where(keep, now.end, t), end, chosen(keep, y, now.y), now.accepted + keep, now.attempts + 1, steps
        )

    def unfinished(now: _Replay) -> Any:
        return (now.t < 1) & (now.accepted < limit) & (now.attempts < 2 * equations.plan.solver.max_steps)

    zero, one, none = *as_float((0.0, 1.0)), jnp.zeros((), jnp.int32)
    ring = jax.tree.map(lambda value: jnp.zeros((KEPT_STEPS, *value.shape), value.dtype), (zero, zero, start))
    return jax.lax.while_loop(unfinished, attempt, _Replay(zero, one, start, none, none, ring))
