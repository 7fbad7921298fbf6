"""The end of a cycle for thresholds that cannot be undone: new marks, and the changes of state that are due."""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.instars import for_certain
from jaxebt.engine.cohorts.snapshot import ROOT3, Snapshot, with_effects
from jaxebt.engine.cohorts.thresholds.lasting import DONE, NONE_PAST, change_at, drift, is_pending, mark, since
from jaxebt.engine.cohorts.thresholds.shares import later_marks, sides, unsettled
from jaxebt.engine.numerics.arithmetic import added, chosen, moved, ratio
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.modelling.views import Environment
from jaxebt.scenario.state import Cohorts

Segment = tuple[Scalars, Scalars]  # a cohort's mean and spread


def after_crossings(
    snapshot: Snapshot,
    everyone: list[Snapshot],
    start: Cohorts,
    earlier: Environment,
    widths: Mapping[str, Scalar],
    duration: Scalar,
) -> Cohorts:
    """`start` and `earlier` are the cohorts and the environment at the start of the cycle."""
    rates, life, end = snapshot.rates, snapshot.rates.life, snapshot.cohorts
    changing = dict(life.changes)

    def change(rates: Rates, name: str, x: Scalars) -> Scalars:
        shares = sides(rates, x)
        return change_at(rates, name, with_effects(rates, everyone, x, shares), shares)

    def crossed(name: str, now: Segment, before: Segment, due: Flag) -> Segment:
        timer = since(life, name)["age"]

        def drifted(place: float) -> Scalars:
            x = moved(*now, place)
            share_past = ratio(x[timer] - moved(*before, place)[timer], duration)
            new, old = (change(each, name, x) for each in (rates, dataclasses.replace(rates, env=earlier)))
            return {hidden: share_past * (new[state] - old[state]) for state, hidden in drift(life, name).items()}

        dated = _increased(now, drifted)
        x, spread = _increased(dated, lambda place: change(rates, name, moved(*dated, place)))
        return chosen(due, (unsettled(rates, dated[0], rates, x), spread), dated)

    def one(now: Segment, before: Segment, widths: Mapping[str, Scalar]) -> Segment:
        marks = for_certain(rates, lambda x, spread: later_marks(rates, x, spread, widths), *now)
        for name in changing:
            due = (marks[mark(name)] == DONE) & (is_pending(now[0], name) > 0)
            x, spread = crossed(name, now, before, due)
            overrun = _overrun(rates, name, now[0], x, marks)
            now = x | {mark(name): marks[mark(name)]}, spread
            for other, wrongly in overrun.items():
                marks[mark(other)] = jnp.where(wrongly, NONE_PAST, marks[mark(other)])
                dates = (*since(life, other).values(), *drift(life, other).values()) if other in changing else ()
                undated: Scalars = dict.fromkeys(dates, 0.0)
                now = chosen(wrongly, (now[0] | undated, now[1] | undated), now)
        return now[0] | marks, now[1]

    return Cohorts(end.number, end.alive, *jax.vmap(one)((end.mean, end.spread), (start.mean, start.spread), widths))


def _overrun(rates: Rates, threshold: str, x: Scalars, changed: Scalars, marks: Scalars) -> dict[str, Flag]:
    """The other thresholds that a cohort passed only because its change of state, such as a reset, came late."""
    growth = since(rates.life, threshold)
    at_crossing = x | {state: x[state] - x[growth[state]] for state in drift(rates.life, threshold)}
    then, late, now = (rates.distances("thresholds", each) for each in (at_crossing, x, changed))
    return {
        name: (marks[mark(name)] > x[mark(name)]) & (then[name] < 0) & (now[name] < jnp.minimum(late[name], 0))
        for name in rates.life.irreversible
        if name != threshold
    }


def _increased(segment: Segment, increase: Callable[[float], Scalars]) -> Segment:
    """`increase` takes the place along the segment, from -1 to 1."""
    low, high = increase(-1 / ROOT3), increase(1 / ROOT3)
    mean = added(segment[0], {name: (low[name] + high[name]) / 2 for name in low})
    return mean, added(segment[1], {name: (high[name] - low[name]) * (ROOT3 / 2) for name in low})
