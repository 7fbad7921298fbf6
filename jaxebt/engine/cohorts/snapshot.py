"""The populations at one instant, ready to be summed over."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.cohorts.instars import moult_shares, through_moult, with_young
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.borders import blurred
from jaxebt.engine.cohorts.thresholds.lasting import LINEARISED
from jaxebt.engine.cohorts.thresholds.shares import living, shares_of, sides
from jaxebt.engine.numerics.arithmetic import added, along, as_float, moved
from jaxebt.engine.numerics.sums import sums
from jaxebt.modelling.rates import Rates, Scalars, Shares
from jaxebt.modelling.views import extended
from jaxebt.scenario.state import Cohorts

ROOT3 = math.sqrt(3)
ByCohort: TypeAlias = PyTree[Float[Array, " slots"]]
OfIndividual = Callable[[Scalars, Shares], PyTree[Scalar]]


class Newborns(NamedTuple):
    """A boundary cohort. It starts empty and so has no mean: its rates are linearised about `reference`."""

    number: Scalar
    offset: Scalars  # the sum of its members' distances from the reference
    reference: Scalars
    spread: Scalars


class Node(NamedTuple):
    """One point of every cohort, at which rates are evaluated."""

    x: Scalars
    shares: Scalars


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """One population. The third-order scheme has two Gauss nodes in each cohort, and the others its mean."""

    rates: Subject
    cohorts: Cohorts
    alive: Float[Array, " slots"]  # the share that is not past a lethal threshold
    number: Float[Array, " slots"]  # the living
    shares: Scalars
    nodes: tuple[Node, ...]
    tilts: Scalars | None  # in the second-order scheme, how the shares change along the spread
    newborns: tuple[tuple[Newborns, Scalars], ...]  # with their shares

    def at_nodes(self, function: Callable[..., PyTree[Scalar]], *by_cohort: ByCohort) -> list[ByCohort]:
        return [jax.vmap(lambda *each: as_float(function(*each)))(*node, *by_cohort) for node in self.nodes]

    def mapped(self, function: Callable[..., PyTree[Scalar]], *by_cohort: ByCohort) -> tuple[ByCohort, ByCohort]:
        """By cohort, the mean of `function`, and its change from the middle of the segment to the end."""
        if self.tilts is not None:

            def with_change(node: Node, spread: Scalars, tilts: Scalars, *others: PyTree[Scalar]) -> PyTree[Scalar]:
                def at(u: Scalar) -> PyTree[Scalar]:
                    return as_float(function(moved(node.x, spread, u), moved(node.shares, tilts, u), *others))

                return jax.jvp(at, (as_float(0.0),), (as_float(1.0),))

            return jax.vmap(with_change)(self.nodes[0], self.cohorts.spread, self.tilts, *by_cohort)
        values = self.at_nodes(function, *by_cohort)
        if len(values) == 1:
            return values[0], jax.tree.map(jnp.zeros_like, values[0])
        mean = jax.tree.map(lambda low, high: (low + high) / 2, *values)
        return mean, jax.tree.map(lambda low, high: (high - low) * (ROOT3 / 2), *values)

    def summed(self, values: Sequence[ByCohort]) -> PyTree[Scalar]:
        """Over the cohorts, from the values at their nodes."""
        totals = sums(jax.tree.map(lambda *at: self.number * sum(at[1:], at[0]), *values))
        return jax.tree.map(lambda total: total / len(values), totals)

    def linearised(self, function: OfIndividual) -> list[tuple[PyTree[Scalar], PyTree[Scalar]]]:
        """For each boundary cohort, the value at its reference and the sum over its members."""
        found = []
        for young, shares in self.newborns:
            value, change = along(_given_shares(function, shares), young.reference, young.offset)
            found.append((value, jax.tree.map(lambda v, c, young=young: young.number * v + c, value, change)))
        return found

    def with_newborns(self, total: PyTree[Scalar], young: Sequence[PyTree[Scalar]]) -> PyTree[Scalar]:
        for (_, shares), more in zip(self.newborns, young, strict=True):
            alive = living(self.rates.life, 1.0, shares)
            total = jax.tree.map(lambda a, b, alive=alive: a + alive * b, total, more)
        return total

    def total(self, function: OfIndividual) -> PyTree[Scalar]:
        """The sum of `function` over all living individuals."""
        function = with_young(self.rates, through_moult(self.rates, function, summed=True), function)
        young = [total for _, total in self.linearised(function)]
        return self.with_newborns(self.summed(self.at_nodes(function)), young)


def _given_shares(function: OfIndividual, shares: Shares) -> Callable[[Scalars], PyTree[Scalar]]:
    return lambda x: function(x, shares)


def snapshot_of(
    rates: Subject, scheme: str, cohorts: Cohorts, widths: Mapping[str, Elementwise], newborns: Sequence[Newborns] = ()
) -> Snapshot:
    """`widths` are the least widths of the thresholds' ramps."""

    def resolved(x: Scalars, spread: Scalars, widths: Mapping[str, Elementwise]) -> tuple[Scalars, Scalars]:
        shares, moments = (sides(rates, x), {}) if scheme == "textbook" else shares_of(rates, x, spread, widths)
        return shares | moult_shares(rates, x, spread, shares, widths), moments

    shares, moments = jax.vmap(resolved)(cohorts.mean, cohorts.spread, widths)
    nodes: tuple[Node, ...] = (Node(cohorts.mean, shares),)
    if scheme == "third_order":
        # Shares that differ between the nodes give the mean state of those who are past a threshold.
        nodes = tuple(
            Node(
                added(cohorts.mean, {name: sign / ROOT3 * value for name, value in cohorts.spread.items()}),
                added(shares, {name: sign * ROOT3 * value for name, value in moments.items()}),
            )
            for sign in (-1, 1)
        )
    if rates.life.borders:
        nodes = tuple(Node(x, jax.vmap(functools.partial(blurred, rates))(x, own)) for x, own in nodes)
    alive = jnp.asarray(living(rates.life, cohorts.alive, shares))
    of_young = (blurred(rates, each.reference, resolved(each.reference, each.spread, {})[0]) for each in newborns)
    young = tuple((each, own | {LINEARISED: True}) for each, own in zip(newborns, of_young, strict=True))
    tilts = {name: 3 * value for name, value in moments.items()} if scheme == "second_order" else None
    return Snapshot(rates, cohorts, alive, cohorts.number * alive, shares, nodes, tilts, young)


def with_sums(snapshots: Sequence[Snapshot], names: Sequence[str]) -> list[Snapshot]:
    """The same populations, in an environment that also has the population sums."""
    found: Scalars = {}
    for snapshot in snapshots if names else ():
        found = added(found, snapshot.total(functools.partial(snapshot.rates.contribution, "sums")))
    env = extended(snapshots[0].rates.env, dict.fromkeys(names, 0.0) | found)
    return [dataclasses.replace(snapshot, rates=dataclasses.replace(snapshot.rates, env=env)) for snapshot in snapshots]


def with_effects(rates: Rates, everyone: Sequence[Snapshot], x: Scalars, shares: Shares) -> Scalars:
    """The individual `x` with the sums of all others' effects on it."""
    if all(name in x for name in rates.life.interactions):
        return x
    effects: Scalars = dict.fromkeys(rates.life.interactions, 0.0)
    for them in everyone:
        effects = added(effects, them.total(functools.partial(rates.interaction, x, shares, them.rates)))
    return x | effects


def with_interactions(everyone: Sequence[Snapshot]) -> list[Snapshot]:
    """The same populations, with the effects on each node worked out once for all rates."""

    def affected(snapshot: Snapshot) -> Snapshot:
        def effects(x: Scalars, shares: Shares) -> Scalars:
            full = with_effects(snapshot.rates, everyone, x, shares)
            return {name: full[name] for name in snapshot.rates.life.interactions}

        newborns, nodes = [], snapshot.nodes
        for young, shares in snapshot.newborns:
            value, change = along(_given_shares(effects, shares), young.reference, young.offset)
            newborns.append((young._replace(reference=young.reference | value, offset=young.offset | change), shares))
        if snapshot.tilts is None:  # otherwise rates are differentiated along the spread, effects included
            found = jax.vmap(jax.vmap(effects))(*jax.tree.map(lambda *at: jnp.stack(at), *nodes))
            nodes = tuple(
                Node(x | {k: v[at] for k, v in found.items()}, shares) for at, (x, shares) in enumerate(nodes)
            )
        return dataclasses.replace(snapshot, nodes=nodes, newborns=tuple(newborns))

    return [affected(snapshot) if snapshot.rates.life.interactions else snapshot for snapshot in everyone]
