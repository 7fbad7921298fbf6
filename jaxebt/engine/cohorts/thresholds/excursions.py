"""Brief excursions past a lethal or irreversible threshold, as after a pulse of poison or of rain.

The end of a cycle would not show them. So each step notes how far the cohorts have come, and those that fall back from
there keep their deaths and their marks. Those that go on are left to their ramps.

A boundary cohort goes by its mean. Past a lethal threshold it is emptied, and past another its number is noted.
"""

import functools
import operator
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxebt._types import Elementwise, Flag
from jaxebt.engine.cohorts.instars import for_certain
from jaxebt.engine.cohorts.snapshot import Newborns, Snapshot
from jaxebt.engine.cohorts.thresholds.lasting import NONE_PAST, UNMARKED, later_mark, mark, rounding
from jaxebt.engine.cohorts.thresholds.shares import distances, survivors
from jaxebt.engine.numerics.arithmetic import along, as_float, larger, moved, ratio, smaller
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.scenario.state import Cohorts

_DEAD = "_dead"


class Record(NamedTuple):
    """Of one population, over the ends of a cycle's steps so far."""

    furthest: Mapping[str, Elementwise]  # that the cohorts have `reached`
    distance: dict[str, Scalars]  # by kind and threshold, that of the boundary cohort at the last of them
    past: dict[str, Scalars]  # by kind and irreversible threshold, how many it held when it was last past

    def is_doomed(self, kind: str) -> Flag:
        """Whether that boundary cohort is past a lethal threshold."""
        lethal = [each > 0 for name, each in self.distance[kind].items() if name not in self.past[kind]]
        return functools.reduce(operator.or_, lethal, False)


def reached(rates: Rates, cohorts: Cohorts) -> dict[str, Elementwise]:
    """By cohort, the share that is past a lethal threshold now, and the marks that it would get. None is smoothed."""
    lethal, lasting = map(rates.life.returning, (rates.life.lethal, rates.life.irreversible))

    def of_segment(x: Scalars, spread: Scalars) -> Scalars:
        distance, extent = along(lambda x: distances(rates, x), x, spread)
        found: Scalars = {mark(name): later_mark(NONE_PAST, distance[name], abs(extent[name])) for name in lasting}
        # A round dose reaches just to where two cohorts meet, and neither would give the deaths a derivative.
        nudged = x | {f"_{name}": 8 * rounding() ** 0.75 * abs(extent[name]) for name in lethal}
        return found | ({_DEAD: 1 - survivors(rates, nudged, spread, 1.0, {}, lethal)} if lethal else {})

    def of_cohort(x: Scalars, spread: Scalars) -> Scalars:
        return as_float(for_certain(rates, of_segment, x, spread))

    return jax.vmap(of_cohort)(cohorts.mean, cohorts.spread) if lethal or lasting else {}


def retaining(rates: Rates, cohorts: Cohorts, furthest: Mapping[str, Elementwise]) -> Cohorts:
    """The cohorts, with the deaths and marks of the `furthest` that they have `reached` if they are back from it."""
    alive, mean = cohorts.alive, dict(cohorts.mean)
    for name, now in reached(rates, cohorts).items():
        back = furthest[name] > now + rounding()
        if name == _DEAD:
            alive = jnp.where(back, smaller(alive, 1 - furthest[name]), alive)
        else:
            mean[name] = jnp.where(back & (mean[name] != UNMARKED), larger(mean[name], furthest[name]), mean[name])
    return Cohorts(cohorts.number, alive, mean, cohorts.spread)


def _distances_of(rates: Rates, young: Newborns) -> Scalars:
    life, distance = rates.life, distances(rates, moved(young.reference, young.offset, ratio(1.0, young.number)))
    return {name: distance[name] for name in life.returning((*life.lethal, *life.irreversible))}


def first_record(rates: Rates, cohorts: Cohorts, origins: Mapping[str, Scalars]) -> Record:
    """`origins` are the birth states by kind."""
    distance = {kind: _distances_of(rates, Newborns(0.0, {}, x, {})) for kind, x in origins.items()}
    past = {kind: dict.fromkeys(rates.life.returning(rates.life.irreversible), 0.0) for kind in origins}
    return as_float(Record(reached(rates, cohorts), distance, past))


def recorded(snapshot: Snapshot, old: Record) -> Record:
    rates, distance, past = snapshot.rates, {}, {}
    for kind, (young, _) in zip(sorted(old.past), snapshot.newborns, strict=True):
        own = distance[kind] = _distances_of(rates, young)
        past[kind] = {name: jnp.where(own[name] > 0, young.number, each) for name, each in old.past[kind].items()}
    furthest = {name: larger(old.furthest[name], now) for name, now in reached(rates, snapshot.cohorts).items()}
    return as_float(Record(furthest, distance, past))


def shares_retained(rates: Rates, kind: str, young: Newborns, record: Record) -> Scalars:
    """By threshold, the share of a closing boundary cohort that has been past it and is back. It may be none."""
    found: Scalars = {}
    for name, now in _distances_of(rates, young).items():
        earlier, then = smaller(ratio(record.past[kind].get(name, 0.0), young.number), 1), record.distance[kind][name]
        in_last_step = ratio(larger(then, 0), then - now)
        found[name] = jnp.where(now > 0, 0, earlier + (1 - earlier) * in_last_step)
    return found
