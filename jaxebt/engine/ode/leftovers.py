"""Food that is eaten up between feedings.

It falls by a hundred powers of ten, and to follow each as closely as the first would take most of a run's steps.
"""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.schedules import model_during
from jaxebt.engine.numerics.arithmetic import along, as_float
from jaxebt.engine.ode.field import Equations
from jaxebt.modelling.rates import Scalars, environment_rates
from jaxebt.modelling.views import extended
from jaxebt.scenario.events import Event, Feed, Renew

_LEFTOVER = 1e-9  # of the smallest ration


def with_leftovers(equations: Equations, events: Sequence[Event]) -> Equations:
    """With the amounts below which states hardly matter. One that can grow back from what is left always matters."""
    rations: dict[str, list[Scalar]] = {}
    for event in events:
        for name, amount in event.amounts.items() if isinstance(event, Feed | Renew) else ():
            rations.setdefault(name, []).append(amount)
    if not rations:
        return equations
    fixed, rations = jax.tree.map(jax.lax.stop_gradient, (equations, rations))
    structure, y, start = fixed.plan.structure, fixed.initial(), as_float(0.0)

    def left_alone(now: Scalars) -> Scalars:
        env = fixed.unpacked(start, y._replace(environment=now))[0][0].env
        env, impact = extended(env, dict.fromkeys(structure.sums, 0.0)), dict.fromkeys(structure.impacts, 0.0)
        return environment_rates(model_during(fixed.model, fixed.interval, start), structure.environment, env, impact)

    found = {}
    for name, amounts in rations.items():
        each = jnp.stack(as_float(amounts))
        least, regrowth = jnp.where(each > 0, each, each.max()).min(), along(left_alone, y.environment, {name: 1.0})[1]
        found[name] = jnp.where(regrowth[name] <= 0, _LEFTOVER * least, 0)
    return dataclasses.replace(equations, leftovers=jax.lax.stop_gradient(found))
