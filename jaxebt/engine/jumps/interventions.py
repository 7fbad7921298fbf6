"""Feeding, renewal, harvesting and stocking."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.cohorts.instant import Carry, rates_between_cycles, snapshots_between_cycles
from jaxebt.engine.cohorts.pending import PLACE, parts_of
from jaxebt.engine.cohorts.schedules import model_after, model_during
from jaxebt.engine.cohorts.snapshot import Snapshot
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.excursions import reached, retaining
from jaxebt.engine.cohorts.thresholds.shares import unsettled
from jaxebt.engine.jumps.segments import thinned
from jaxebt.engine.numerics.arithmetic import added, chosen, ramp, ratio
from jaxebt.engine.plan import Interval, Plan
from jaxebt.engine.start import founders
from jaxebt.modelling.rates import Rates
from jaxebt.scenario.events import Feed, Harvest, Renew, SizeClass, Stock
from jaxebt.scenario.scenario import Scenario, lives_in
from jaxebt.scenario.state import Cohorts


def intervened(plan: Plan, scenario: Scenario, interval: Interval, carry: Carry) -> Carry:
    """The events at the end of `interval`, in the order in which they are listed."""
    if not scenario.events and not scenario.schedules:
        return carry
    time, model = interval.time + interval.duration, model_after(scenario.model, interval)
    before = rates_between_cycles(plan, model_during(scenario.model, interval, interval.duration), time, carry)
    present = [each.alive > 0 for each in carry.cohorts]
    for place, (event, occurrence) in enumerate(zip(scenario.events, interval.events, strict=True)):
        after = carry
        if isinstance(event, Feed | Renew):
            after = _supplied(event, carry)
        elif isinstance(event, Harvest):
            after = carry._replace(cohorts=_harvested(plan, event, snapshots_between_cycles(plan, model, time, carry)))
        elif isinstance(event, Stock):
            rates = rates_between_cycles(plan, model, time, carry)
            after = carry._replace(cohorts=_stocked(plan, rates, place, event, occurrence, carry.cohorts))
        carry = chosen(occurrence >= 0, after, carry)
    rates = rates_between_cycles(plan, model, time, carry)
    return carry._replace(cohorts=tuple(map(_in_new_surroundings, before, rates, carry.cohorts, present)))


def _in_new_surroundings(old: Rates, new: Rates, cohorts: Cohorts, present: Bool[Array, " slots"]) -> Cohorts:
    """They come too late for those who were `present` and past a threshold that cannot be undone."""
    cohorts = retaining(new, cohorts, chosen(present, reached(old, cohorts), reached(new, cohorts)))
    mean = jax.vmap(lambda x: unsettled(old, x, new, x))(cohorts.mean)
    return Cohorts(cohorts.number, cohorts.alive, mean, cohorts.spread)


def _supplied(event: Feed | Renew, carry: Carry) -> Carry:
    jumps = event.amounts
    if isinstance(event, Renew):
        jumps = {name: event.fraction * (fresh - carry.environment[name]) for name, fresh in jumps.items()}
    # A jump is no trend, so the earlier environment takes it too.
    earlier = {
        name: jnp.where(jump == 0, carry.previous[name], carry.environment[name] + jump) for name, jump in jumps.items()
    }
    return carry._replace(environment=added(carry.environment, jumps), previous=carry.previous | earlier)


def share_below(cohorts: Cohorts, state: str, bound: Scalar) -> Float[Array, " cohort"]:
    return ramp(bound - cohorts.mean[state], abs(cohorts.spread[state]))


def shares_below(cohorts: Cohorts, size_class: SizeClass) -> tuple[Elementwise, Elementwise]:
    """The share of each cohort below the class's lower bound, and below its upper bound."""
    low, high = (
        default if bound is None else share_below(cohorts, size_class.state, bound)
        for bound, default in ((size_class.above, 0.0), (size_class.below, 1.0))
    )
    return low, jnp.maximum(high, low)


def _harvested(plan: Plan, event: Harvest, everyone: Sequence[Snapshot]) -> tuple[Cohorts, ...]:
    state = event.among.state

    def moments(part: Cohorts) -> list[Elementwise]:
        """Of the places in the whole segment of those who are in the class."""
        middle, half = part.mean[PLACE], part.spread[PLACE]
        towards = jnp.where(part.spread[state] < 0, -half, half)
        low, high = shares_below(part, event.among)
        centre, width = middle + towards * (low + high - 1), half * (high - low)
        return [width, width * centre, width * (centre**2 + width**2 / 3)]

    def harvested(snapshot: Snapshot) -> Cohorts:
        each = (moments(part) for part in parts_of(snapshot, everyone, [state]))
        taken = [event.fraction * sum(moment) for moment in zip(*each, strict=True)]
        kept = 1 - taken[0]
        centre = ratio(-taken[1], kept)
        variance = jnp.where(kept > 1e-6, ratio(1 / 3 - taken[2], kept) - centre**2, 1 / 3)
        return thinned(snapshot.cohorts, kept, centre, variance)

    names = [life.name for life in lives_in(plan.structure, event.among)]
    return tuple(harvested(each) if each.rates.life.name in names else each.cohorts for each in everyone)


def _stocked(
    plan: Plan,
    rates: Sequence[Subject],
    place: int,
    event: Stock,
    occurrence: Int[Array, ""],
    populations: Sequence[Cohorts],
) -> tuple[Cohorts, ...]:
    found = list(populations)
    for index, layout in enumerate(plan.layouts):
        for member, cohort in enumerate(event.cohorts):
            if (place, member) in layout.stocked:
                stock = founders(rates[index], cohort, plan.solver.scheme, layout.pieces[place, member])
                slot = layout.stocked[place, member] + jnp.maximum(occurrence, 0) * stock.number.size
                found[index] = jax.tree.map(
                    lambda slots, new, slot=slot: jax.lax.dynamic_update_slice(slots, new, (slot,)),
                    found[index],
                    stock,
                )
    return tuple(found)
