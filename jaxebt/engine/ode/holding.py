"""Jumps that hold the environment at their threshold, as when grazing stops below a certain density of food.

Both sides then drive it back, and the rates are the mixture that keeps it there (a sliding mode, after Filippov). Left
to a narrow ramp, the steps would flit from side to side and derivatives would blow up.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.instant import snapshots_of
from jaxebt.engine.cohorts.subjects import Hold
from jaxebt.engine.cohorts.switches import distance_of
from jaxebt.engine.numerics.arithmetic import as_float, larger, ratio, smaller
from jaxebt.engine.ode.field import Equations, Variables

_RETURN = 0.5  # cycles in which a departure from the threshold decays; one step is stable for that
_RELEASE = 0.1  # how far the balancing share leaves [0, 1] before the usual ramp has taken over


def with_holds(equations: Equations) -> Equations:
    nodes, start, zero = equations.plan.structure.rewritten.holding, equations.initial(), as_float(0.0)
    if not nodes:
        return equations

    def distances(elapsed: Scalar, y: Variables) -> Float[Array, " jumps"]:
        rates, cohorts, newborns = equations.unpacked(elapsed, y)
        env = snapshots_of(equations.plan, rates, cohorts, equations.widths, newborns)[0].rates.env
        return jnp.stack(as_float([distance_of(node, env) for node in nodes.values()]))

    def holding(holds: Hold) -> Equations:
        by_name = {name: Hold(*each) for name, *each in zip(nodes, *holds, strict=True)}
        return dataclasses.replace(equations, switches=equations.switches._replace(holds=by_name))

    def speed(case: tuple[Array, Array]) -> Array:
        """Of one distance, with its share set. Jumps with the same threshold go together."""
        index, share = case
        same, opposite = now == now[index], now == -now[index]
        forced = holding(Hold(as_float(same | opposite), jnp.where(same, share, 1 - share), jnp.zeros_like(now)))
        return jax.jvp(distances, (zero, start), (zero + 1, forced(zero, start)))[1][index]

    now = jax.lax.stop_gradient(distances(zero, start))
    cases = jnp.tile(jnp.arange(len(nodes)), 2), jnp.repeat(as_float(jnp.arange(2)), len(nodes))
    before, past = jax.lax.map(speed, cases).reshape(2, -1)
    opposed = before - past > 1e-6 * abs(before)
    before, jump = jnp.where(opposed, before, 0), jnp.where(opposed, before - past, 0)
    balance = ratio(before, jump)
    level = smaller(larger(balance, 0), 1)
    weight = jnp.where(opposed, larger(1 - abs(balance - level) / _RELEASE, 0), 0)
    return holding(Hold(weight, level, ratio(1.0, _RETURN * equations.interval.cycle * jump)))


def is_held(equations: Equations, state: str) -> Flag:
    """Whether a jump holds this state of the environment. At zero, it then strays a little to either side."""
    holders = equations.plan.structure.rewritten.holders_of(state)
    return as_float(sum(equations.switches.holds[name].weight for name in holders)) > 0
