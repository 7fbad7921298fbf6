"""All populations in their environment at one instant, and the values that a run carries between cycles."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.history import History, recall_from
from jaxebt.engine.cohorts.schedules import model_during
from jaxebt.engine.cohorts.snapshot import Newborns, Snapshot, snapshot_of, with_effects, with_interactions, with_sums
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.approach import Approach, approaches
from jaxebt.engine.cohorts.thresholds.lasting import without_hidden
from jaxebt.engine.cohorts.thresholds.shares import distances, sides
from jaxebt.engine.numerics.arithmetic import added, as_float
from jaxebt.engine.plan import Interval, Plan
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.modelling.rewriting.programs import Switching
from jaxebt.modelling.structure import observe_environment
from jaxebt.modelling.views import Recall, extended
from jaxebt.scenario.state import Cohorts


class Carry(NamedTuple):
    time: Scalar
    environment: Scalars
    previous: Scalars  # the environment `span` earlier, the widths of its switches, and the `lagged` sums
    span: Scalar
    step: Scalar  # the length of a first step that suited the last cycle
    cohorts: tuple[Cohorts, ...]
    history: History
    tally: Scalars  # of a `Survivor`: its offspring and survival
    status: Float[Array, ""]  # a float, like every other value here, which keeps the derivatives simple


def rates_at(
    plan: Plan,
    model: Model,
    time: Scalar,
    environment: Scalars,
    recall: Recall | None,
    switching: Switching | None = None,
    previous: Scalars | None = None,
) -> list[Subject]:
    """By population, without the population sums. Jumps that are under way make do with the `previous` ones."""
    env = observe_environment(model, time, environment, recall, programs=plan.structure.rewritten, switching=switching)
    env = extended(env, {name: previous[name] for name in plan.structure.lagged}) if previous else env
    return [layout.subject(layout.life.population(model), layout.life, env) for layout in plan.layouts]


def snapshots_of(
    plan: Plan,
    rates: Sequence[Subject],
    cohorts: Sequence[Cohorts],
    widths: Sequence[Mapping[str, Elementwise]] | None = None,
    newborns: Sequence[Sequence[Newborns]] | None = None,
) -> list[Snapshot]:
    found = [
        snapshot_of(each, plan.solver.scheme, cohorts[i], widths[i] if widths else {}, newborns[i] if newborns else ())
        for i, each in enumerate(rates)
    ]
    return with_interactions(with_sums(found, plan.structure.sums))


def rates_between_cycles(plan: Plan, model: Model, time: Scalar, carry: Carry) -> list[Subject]:
    recall = recall_from(carry.history, model.memory, plan.cycle, 0.0, {}, {})
    return rates_at(plan, model, time, carry.environment, recall, previous=carry.previous)


def snapshots_between_cycles(plan: Plan, model: Model, time: Scalar, carry: Carry) -> list[Snapshot]:
    return snapshots_of(plan, rates_between_cycles(plan, model, time, carry), carry.cohorts)


def approaches_of(
    plan: Plan, model: Model, interval: Interval, carry: Carry, everyone: Sequence[Snapshot], coming: Scalar
) -> list[dict[str, Approach]]:
    """By population and threshold, for every cohort, at one end of `interval`. `coming` is the next cycle's length."""
    time = everyone[0].rates.env.time
    earlier = rates_between_cycles(plan, model, time - carry.span, carry._replace(environment=carry.previous))
    ends = [model_during(model, interval, elapsed) for elapsed in (0.0, interval.duration) if interval.schedules]
    scheduled = [rates_between_cycles(plan, each, time, carry) for each in ends]

    def of_population(snapshot: Snapshot, then: Rates, *scheduled: Rates) -> dict[str, Approach]:
        def trends(x: Scalars) -> Scalars:
            """A secant over the last cycle ignores the fast jitter of a stiff environment."""
            found = _trends(then, snapshot.rates, x, carry.span)
            return added(found, _trends(scheduled[0], scheduled[1], x, interval.duration)) if scheduled else found

        def one(x: Scalars, spread: Scalars, shares: Scalars) -> dict[str, Approach]:
            full = with_effects(snapshot.rates, everyone, x, shares)
            return approaches(snapshot.rates, then, x, spread, full, trends(x), carry.span, coming, plan.rtol)

        return jax.vmap(one)(snapshot.cohorts.mean, snapshot.cohorts.spread, snapshot.shares)

    return list(map(of_population, everyone, earlier, *scheduled))


def _trends(first: Rates, last: Rates, x: Scalars, span: Scalar) -> Scalars:
    before, after = (distances(each, without_hidden(x)) for each in (first, last))
    return {name: (after[name] - before[name]) / jnp.where(span > 0, span, 1) for name in after}


def remembered_values(plan: Plan, rates: Rates) -> Scalars:
    return as_float({name: rates.env[name] for name in plan.structure.remembered})


def has_undefined_rates(plan: Plan, model: Model, carry: Carry) -> Flag:
    """Cohorts take a root of a negative number for 0. That is excusable at their edges, but not at their means."""
    if "i" not in plan.structure.rewritten.roots_of:
        return False
    everyone = snapshots_between_cycles(plan, model, carry.time, carry)

    def undefined(rates: Rates, x: Scalars) -> jax.Array:
        shares, strict = sides(rates, x), Rates(rates.population, rates.life, rates.env)
        x = rates.states(with_effects(rates, everyone, x, shares), shares)
        values = [strict.growth(x, shares), strict.number("mortality", x, shares)]
        values += [strict.offspring("fecundity", x, shares), strict.contribution("impact", x, shares)]
        return jnp.isnan(sum(jax.tree.leaves(values)))

    found = [
        (each.rates.weights(each.cohorts.number, each.alive) > 0)
        & jax.vmap(functools.partial(undefined, each.rates))(each.cohorts.mean)
        for each in everyone
    ]
    return jnp.any(jnp.concatenate(found))
