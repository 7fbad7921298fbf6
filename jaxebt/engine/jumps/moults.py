"""The moults that are due at the end of a cycle. Each is dated back to the age at which it happened."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.broods import Brood, broods, litter, newborn_rates
from jaxebt.engine.cohorts.instant import Carry, snapshots_between_cycles
from jaxebt.engine.cohorts.instars import is_due, overdue
from jaxebt.engine.cohorts.snapshot import ROOT3, Snapshot, snapshot_of, with_effects
from jaxebt.engine.cohorts.thresholds.shares import shares_during
from jaxebt.engine.jumps.renumbering import cohort_of, combined, entered
from jaxebt.engine.jumps.segments import jumped
from jaxebt.engine.numerics.arithmetic import chosen, larger, moved, smaller
from jaxebt.engine.plan import Interval, Layout, Plan
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Rates, Scalars, Shares
from jaxebt.scenario.state import Cohorts

_LATE = "_late"  # the time since the moult
_WIDEST = 0.6  # the half-width in age of a cohort of young, in cycles
_JUST_AFTER = 1e-9  # of the age, so that rounding does not decide a threshold that is reached at that very moment


def moulted(plan: Plan, model: Model, interval: Interval, carry: Carry) -> Carry:
    if not any("instar" in layout.life.counters for layout in plan.layouts):
        return carry
    everyone = snapshots_between_cycles(plan, model, interval.time + interval.duration, carry)
    cohorts, tally = list(carry.cohorts), carry.tally
    for index, (layout, snapshot) in enumerate(zip(plan.layouts, everyone, strict=True)):
        if "instar" in layout.life.counters:
            cohorts[index], tally = _moulted(plan, layout, snapshot, everyone, tally, interval)
    return carry._replace(cohorts=tuple(cohorts), tally=tally)


def _moulted(
    plan: Plan,
    layout: Layout,
    snapshot: Snapshot,
    everyone: Sequence[Snapshot],
    tally: Scalars,
    interval: Interval,
) -> tuple[Cohorts, Scalars]:
    rates, old = snapshot.rates, snapshot.cohorts
    due = jax.vmap(lambda x, spread: is_due(rates, x, spread))(old.mean, old.spread)
    snapshot = _at_moult(snapshot, everyone, plan.solver.scheme)

    def jump(x: Scalars, shares: Shares) -> Scalars:
        after = rates.jump("moult", x, shares) | {"instar": x["instar"] + 1}
        return moved(after, rates.growth(after, shares_during(rates, after, x[_LATE])), x[_LATE])

    def clutch(x: Scalars, shares: Shares) -> PyTree[Scalar]:
        after = rates.jump("moult", x, shares) | {"instar": x["instar"] + 1}
        # Parents who have died since the moult still released their young.
        hazard = rates.number("mortality", after, shares_during(rates, after, x[_LATE])) * x[_LATE]
        parents = jnp.exp(jnp.minimum(hazard, 1)) if layout.trains else 1.0
        return jax.tree.map(lambda value: parents * value, litter(rates, "moult_clutch", x, shares, age=x[_LATE]))

    new = jumped(snapshot, jump)
    mean = {name: new.mean[name] for name in old.mean} | {"instar": old.mean["instar"] + 1}
    new = chosen(due, Cohorts(old.number, new.alive, mean, {name: new.spread[name] for name in old.spread}), old)
    litters = [jax.tree.map(lambda value: jnp.where(due, value, 0), at) for at in snapshot.at_nodes(clutch)]
    released = [number for at in litters for number, _, _ in at.values()]
    tally = rates.tallied(tally, lambda: (snapshot.alive * sum(released))[0] / len(litters), lambda: 1.0)
    found = broods(rates, snapshot.summed(litters))
    for train in (train for train in layout.trains if train.source == "released"):
        # Parents that differ in width moult at different lags, so their pooled young would widen with each generation.
        brood, widest = found[train.kind], _WIDEST * larger(interval.cycle, plan.cycle)
        brood = brood._replace(spread=brood.spread | {"age": smaller(brood.spread["age"], widest)})
        new = entered(rates, new, train, _grown(rates, everyone, brood, plan.solver.scheme), interval)
    return new, tally


def _at_moult(snapshot: Snapshot, everyone: Sequence[Snapshot], scheme: str) -> Snapshot:
    """The individuals as they moulted."""
    rates, now = snapshot.rates, snapshot.cohorts

    def dated(x: Scalars, shares: Shares) -> Scalars:
        x, late = with_effects(rates, everyone, x, shares), overdue(rates, x)
        late = jnp.where(late > -1e-3 * x["age"], late, 0)
        late -= smaller(larger(late, 0), _JUST_AFTER * x["age"])
        return moved(x, rates.growth(x, shares), -late) | {_LATE: late}

    mean, spread = snapshot.mapped(dated)
    for name in rates.life.states:  # a store that has only just begun to fill was empty, and not overdrawn
        mean[name] = jnp.where(now.mean[name] < 0, mean[name], larger(mean[name], 0))
        widest = jnp.where(now.mean[name] < 0, abs(spread[name]), ROOT3 * mean[name])
        spread[name] = larger(smaller(spread[name], widest), -widest)
    # With one node, the young of a cohort would all be of one age, and derivatives would miss their crossings.
    scheme = "third_order" if scheme == "second_order" else scheme
    return snapshot_of(rates, scheme, Cohorts(now.number, now.alive, mean, spread), {})


def _grown(rates: Rates, everyone: Sequence[Snapshot], brood: Brood, scheme: str) -> Cohorts:
    """The young, after the time that has passed since their release."""
    growth, mortality = newborn_rates(rates, everyone, brood.mean)
    age, growth = brood.mean["age"], {name: growth[name] for name in rates.life.states}
    spread = {name: combined(rate * brood.spread["age"], brood.spread.get(name, 0.0)) for name, rate in growth.items()}
    spread = {} if scheme == "textbook" else brood.spread | spread
    return cohort_of(rates.life, brood.number * jnp.exp(-mortality * age), moved(brood.mean, growth, age), spread)
