"""The longest step that is stable.

A step's error does not show that it is unstable while a fast state is in balance, but derivatives then grow without
bound. So the rates at which disturbances decay are worked out directly.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.cohorts.instant import snapshots_of
from jaxebt.engine.cohorts.snapshot import Snapshot, with_effects
from jaxebt.engine.numerics.arithmetic import as_float, decays, fastest, larger
from jaxebt.engine.numerics.repeats import without_repeats
from jaxebt.engine.ode.field import Equations
from jaxebt.engine.ode.steps import AMPLE
from jaxebt.modelling.rates import Scalars, Shares

_STABLE = 2.7  # a step times a rate of decay; beyond 2.785 a disturbance grows
_RECHECK = 8  # cycles, while each takes one step


def longest_step(equations: Equations) -> Array:
    """As a share of the interval."""
    equations = jax.tree.map(jax.lax.stop_gradient, equations)
    interval = equations.interval
    due = (equations.start.step < 16 * interval.duration) | (interval.earlier % _RECHECK == 0)
    return 1 / larger(jax.lax.cond(due, _fewest_steps, lambda _: as_float(0.0), equations), 1 / AMPLE)


@without_repeats
def _fewest_steps(equations: Equations) -> Array:
    y, start = equations.initial(), as_float(0.0)

    def steps(rate: Elementwise) -> Array:
        """A far greater number comes from a jump or a root, which the steps soon leave behind."""
        count = rate * equations.interval.duration / _STABLE
        return jnp.where(count < equations.plan.solver.max_steps / 4, count, 0).max()

    own = decays(lambda now: equations(start, y._replace(environment=now)).environment, y.environment)
    found = steps(fastest(own))
    rates, cohorts, newborns = equations.unpacked(start, y)
    everyone = snapshots_of(equations.plan, rates, cohorts, equations.widths, newborns)
    for snapshot in everyone:
        each = jax.vmap(functools.partial(_own_decay, snapshot, everyone))(*snapshot.nodes[0])
        found = larger(found, steps(jnp.where(snapshot.rates.is_occupied(snapshot.cohorts.alive), each, 0)))
    return found


def _own_decay(snapshot: Snapshot, everyone: list[Snapshot], x: Scalars, shares: Shares) -> Scalar:
    rates = snapshot.rates
    x = with_effects(rates, everyone, x, shares)
    states = {name: x[name] for name in rates.life.states}
    return fastest(decays(lambda states: rates.growth(x | states, shares), states))
