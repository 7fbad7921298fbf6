"""Rates that jump with the environment or with time, and so for all cohorts at once.

A switch of the environment is a ramp as wide as the way that it went in the last cycle. A run keeps that width among
the `previous` values, under the switch's name. A jump in time splits the cycle into parts.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.schedules import model_during
from jaxebt.engine.cohorts.subjects import Hold
from jaxebt.engine.numerics.arithmetic import larger, rounded, smaller
from jaxebt.engine.plan import Interval, Plan
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Scalars
from jaxebt.modelling.rewriting.clock import parts_of
from jaxebt.modelling.rewriting.graph import Node
from jaxebt.modelling.rewriting.programs import Frozen, Scope, Switching, values_of
from jaxebt.modelling.views import Environment

_NEAR = 8  # widths from the threshold
_FAR = 1 / 16  # of the width that a ramp may keep near it


class Switches(NamedTuple):
    """What is fixed about them during a cycle."""

    levels: Scalars  # at its start
    widths: Scalars
    parts: Sequence[tuple[Array, Frozen]]
    holds: Mapping[str, Hold]

    def switching(self) -> Switching:
        def share(name: str, distance: Array) -> Array:
            usual = rounded(distance, self.widths[name])
            return self.holds[name].share(distance, usual) if name in self.holds else usual

        return Switching(share, self.parts, self.widths)


def switches_of(
    plan: Plan, base: Model, interval: Interval, env: Environment, previous: Mapping[str, Scalar], span: Scalar
) -> Switches:
    """`previous` has the widths for a cycle of the length `span`."""
    rewritten = plan.structure.rewritten

    def scope_at(elapsed: Scalar) -> Scope:
        return Scope(model_during(base, interval, elapsed), {"env": Environment({"time": interval.time + elapsed})})

    timed = interval.schedules or any("time" in node.kinds for node in rewritten.clock)
    parts = parts_of(rewritten.clock, scope_at, interval.time, interval.duration) if rewritten.clock and timed else []
    widths = {name: previous[name] * (interval.cycle / span) for name in rewritten.shared}
    return Switches({name: _level(node, env) for name, node in rewritten.shared.items()}, widths, parts, {})


def next_widths(plan: Plan, switches: Switches, env: Environment) -> Scalars:
    """A ramp stops narrowing while the environment stays near it.

    A switch that acts through births, deaths or growth makes it swing about the threshold ever faster. Once the swings
    fit inside the ramp, they die out. The steps could not follow them otherwise, and derivatives would blow up.
    """
    found = {}
    for name, node in plan.structure.rewritten.shared.items():
        distance, old = distance_of(node, env), switches.widths[name]
        most = plan.rtol * _magnitude(node, env) * jnp.where(abs(distance) < _NEAR * old, 1, _FAR)
        found[name] = larger(abs(_level(node, env) - switches.levels[name]) / 2, smaller(old, most))
    return jax.lax.stop_gradient(found)


def distance_of(node: Node, env: Environment) -> Array:
    return values_of([node], Scope(env._setting.model, {"env": env}))[0]  # type: ignore[union-attr]


def _level(distance: Node, env: Environment) -> Array:
    """What moves a `distance`. That to the nearest border between classes turns round in each."""
    return distance_of(distance.inputs[0] if distance.op == "border" else distance, env)


def _magnitude(node: Node, env: Environment) -> Array:
    if node.op in ("add", "sub", "neg"):
        return jnp.sum(jnp.stack([_magnitude(each, env) for each in node.inputs]))
    return jnp.abs(_level(node, env))
