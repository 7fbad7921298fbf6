"""Sudden changes to the cohorts of one population."""

from collections.abc import Callable

import jax

from jaxebt._types import Elementwise
from jaxebt.engine.cohorts.snapshot import Snapshot
from jaxebt.engine.cohorts.thresholds.shares import unsettled
from jaxebt.engine.numerics.arithmetic import moved, root
from jaxebt.modelling.rates import Scalars, Shares
from jaxebt.scenario.state import Cohorts


def jumped(snapshot: Snapshot, jump: Callable[[Scalars, Shares], Scalars]) -> Cohorts:
    """The cohorts after every individual has taken the state that `jump` gives it."""
    rates, old = snapshot.rates, snapshot.cohorts
    mean, spread = snapshot.mapped(jump)
    names = (*rates.life.states, "age")
    mean = old.mean | {name: mean[name] for name in names}
    mean = jax.vmap(lambda x, y: unsettled(rates, x, rates, y))(old.mean, mean)
    return Cohorts(old.number, old.alive, mean, old.spread | {name: spread[name] for name in names})


def thinned(cohorts: Cohorts, kept: Elementwise, centre: Elementwise, variance: Elementwise) -> Cohorts:
    """Keeps a share of each cohort, whose place in the segment [-1, 1] has this `centre` and `variance`."""
    spread = {name: value * root(3 * variance) for name, value in cohorts.spread.items()}
    return Cohorts(cohorts.number * kept, cohorts.alive, moved(cohorts.mean, cohorts.spread, centre), spread)
