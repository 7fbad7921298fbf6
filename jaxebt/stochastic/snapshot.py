"""Everyone at one instant: their sums, and their effects on each other."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import added, as_float
from jaxebt.engine.numerics.sums import sums
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.modelling.structure import Structure
from jaxebt.modelling.views import extended
from jaxebt.stochastic.individuals import Individual, passing


class Group(NamedTuple):
    """Members of one population, as arrays."""

    population: int
    x: Scalars
    shares: Scalars
    number: Float[Array, " members"]  # the individuals that each stands for
    in_slots: bool = True  # else it holds the newborns that are expected during a step

    def summed(self, values: Scalars) -> Scalars:
        """Whatever empty slots hold, they add nothing."""
        return sums({name: jnp.where(self.number == 0, 0, self.number * value) for name, value in values.items()})

    def mapped(self, function: Callable[[Scalars, Scalars], Scalars]) -> Scalars:
        return jax.vmap(lambda x, shares: as_float(function(x, shares)))(self.x, self.shares)


@dataclasses.dataclass(frozen=True)
class Snapshot:
    rates: list[Rates]  # by population, with the sums in their environment
    groups: list[Group]  # with the effects of all others among their states
    sums: Scalars
    volume: Scalar

    def effects(self, population: int, x: Scalars, shares: Scalars, slot: Int[Array, ""] | int = -1) -> Scalars:
        """Of all others on one individual, which is in `slot` if it has one."""
        rates = self.rates[population]
        total: Scalars = dict.fromkeys(rates.life.interactions, 0.0)
        for group in self.groups if total else ():
            if group.in_slots and group.population == population:
                group = group._replace(number=jnp.where(jnp.arange(group.number.size) == slot, 0, group.number))
            each = group.mapped(functools.partial(rates.interaction, x, shares, self.rates[group.population]))
            total = added(total, group.summed(each))
        return as_float({name: value / self.volume for name, value in total.items()})

    def effects_in(self, group: Group) -> Scalars:
        return {name: group.x[name] for name in self.rates[group.population].life.interactions}

    def density(self, method: str, groups: Sequence[Group] | None = None) -> Scalars:
        """`impact`, `sums` or `observables` over everyone, or over `groups`, per unit of volume."""
        total: Scalars = {}
        for group in self.groups if groups is None else groups:
            each = group.mapped(functools.partial(self.rates[group.population].contribution, method))
            total = added(total, group.summed(each))
        return {name: value / self.volume for name, value in total.items()}


def with_sums(rates: Rates, values: Scalars) -> Rates:
    return dataclasses.replace(rates, env=extended(rates.env, values))


def snapshot_of(structure: Structure, rates: Sequence[Rates], groups: Sequence[Group], volume: Scalar) -> Snapshot:
    snapshot = Snapshot(list(rates), list(groups), {}, volume)
    if structure.sums:
        found = as_float(dict.fromkeys(structure.sums, 0.0) | snapshot.density("sums"))
        env = extended(rates[0].env, found)
        snapshot = Snapshot([dataclasses.replace(each, env=env) for each in rates], list(groups), found, volume)

    def affected(group: Group) -> Group:
        slots = jnp.arange(group.number.size) if group.in_slots else jnp.full(group.number.size, -1)
        effects = jax.vmap(functools.partial(snapshot.effects, group.population))(group.x, group.shares, slots)
        return group._replace(x=group.x | effects)

    return dataclasses.replace(snapshot, groups=[affected(group) for group in groups])


def head_count(rates: Rates, slots: Individual) -> Float[Array, " slots"]:
    """`Group.number` of the living. It undoes the weighing by `threshold_survival`, which they have come through."""
    alone = dict.fromkeys(rates.life.interactions, 0.0)
    chance = jax.vmap(lambda x, past: as_float(passing(rates, x | alone, past)))(slots.x, slots.past)
    return jnp.where(slots.alive, 1 / chance, 0)


def snapshot_between_steps(
    structure: Structure, rates: Sequence[Rates], populations: Sequence[Individual], volume: Scalar
) -> Snapshot:
    """One group for each population."""
    groups = [Group(i, each.x, each.past, head_count(rates[i], each)) for i, each in enumerate(populations)]
    return snapshot_of(structure, rates, groups, volume)
