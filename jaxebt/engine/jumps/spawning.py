"""Pulsed reproduction."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.broods import broods_of
from jaxebt.engine.cohorts.instant import Carry, snapshots_between_cycles
from jaxebt.engine.cohorts.snapshot import OfIndividual, Snapshot, with_effects
from jaxebt.engine.jumps.renumbering import admitted, cohort_of
from jaxebt.engine.jumps.segments import jumped, thinned
from jaxebt.engine.numerics.arithmetic import chosen, ratio
from jaxebt.engine.plan import Interval, Layout, Plan
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Scalars, Shares, overrides
from jaxebt.scenario.state import Cohorts


def spawned(plan: Plan, model: Model, interval: Interval, carry: Carry) -> Carry:
    """Populations that spawn at the same time all see the state before it."""
    everyone = snapshots_between_cycles(plan, model, interval.time + interval.duration, carry)
    cohorts, tally = list(carry.cohorts), carry.tally
    for index, (layout, snapshot) in enumerate(zip(plan.layouts, everyone, strict=True)):
        if "age_class" in layout.life.counters:
            after = _spawned(plan, layout, snapshot, everyone, tally, interval.spawns[index])
            cohorts[index], tally = chosen(interval.spawns[index] >= 0, after, (cohorts[index], tally))
    return carry._replace(cohorts=tuple(cohorts), tally=tally)


def _spawned(
    plan: Plan,
    layout: Layout,
    snapshot: Snapshot,
    everyone: Sequence[Snapshot],
    tally: Scalars,
    earlier: Int[Array, ""],
) -> tuple[Cohorts, Scalars]:
    rates, life, parents = snapshot.rates, layout.life, snapshot.cohorts

    def reading(evaluate: Callable[[str, Scalars, Shares], PyTree[Scalar]], method: str) -> OfIndividual:
        def of_parent(x: Scalars, shares: Shares) -> PyTree[Scalar]:
            return evaluate(method, with_effects(rates, everyone, x, shares), shares)

        return of_parent

    if overrides(rates.population, "after_spawning"):
        parents = jumped(snapshot, reading(rates.jump, "after_spawning"))
    parents = Cohorts(
        parents.number, parents.alive, parents.mean | {"age_class": parents.mean["age_class"] + 1}, parents.spread
    )
    dying, tilt = snapshot.mapped(reading(rates.number, "spawning_mortality"))

    def offspring() -> Scalar:
        clutch = sum(snapshot.mapped(reading(rates.offspring, "clutch"))[0].values())
        return (snapshot.alive * clutch * (tally["survival"] > 0))[0]

    counted = rates.tallied(tally, offspring, lambda: 1 - dying[0])
    dying, tilt = rates.removed((dying, tilt))
    centre = jnp.clip(ratio(-tilt / 3, 1 - dying), -1, 1)
    # Exact where a threshold parts those who die from those who live.
    parents = thinned(parents, 1 - dying, centre, (1 - abs(centre)) ** 2 / 3)
    found = broods_of(snapshot, everyone, "clutch")
    young = {
        train: cohort_of(life, brood.number, brood.mean, {} if plan.solver.scheme == "textbook" else brood.spread)
        for train in layout.trains
        if train.source == "spawned"
        for brood in [found[train.kind]]
    }
    return admitted(parents, young, earlier), counted
