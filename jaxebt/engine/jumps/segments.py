"""Sudden changes to the cohorts of one population."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.cohorts.snapshot import Snapshot
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.lasting import ALL_PAST, UNMARKED, mark, since
from jaxebt.engine.cohorts.thresholds.shares import distances, later_marks, survivors, unsettled
from jaxebt.engine.numerics.arithmetic import larger, moved, root, smaller
from jaxebt.modelling.rates import Scalars, Shares
from jaxebt.scenario.state import Cohorts


def jumped(snapshot: Snapshot, jump: Callable[[Scalars, Shares], Scalars]) -> Cohorts:
    """The cohorts after every individual has taken the state that `jump` gives it."""
    rates, old = snapshot.rates, snapshot.cohorts
    mean, spread = snapshot.mapped(jump)
    dates = (hidden for name, _ in rates.life.changes for hidden in since(rates.life, name).values())
    names = (*rates.life.states, "age", *dates)
    after = old.mean | {name: mean[name] for name in names}
    alive, after = jax.vmap(functools.partial(_landed, rates))(old.mean, old.spread, old.alive, after)
    return Cohorts(old.number, alive, after, old.spread | {name: spread[name] for name in names})


def _landed(rates: Subject, x: Scalars, spread: Scalars, alive: Scalar, y: Scalars) -> tuple[jax.Array, Scalars]:
    """After a jump from `x` to `y`, which must not undo a death or a lasting crossing. Other ramps go on smoothly."""
    before, after = distances(rates, x), distances(rates, y)
    reached = later_marks(rates, x, spread, {})
    for name in rates.life.irreversible:
        old, new = x[mark(name)], smaller(reached[mark(name)], ALL_PAST)
        y = y | {mark(name): jnp.where((after[name] < before[name]) & (old != UNMARKED), larger(new, old), old)}
    revived = jnp.any(jnp.array([after[name] < before[name] for name in rates.life.lethal], bool))
    return jnp.where(revived, survivors(rates, x, spread, alive, {}), alive), unsettled(rates, x, rates, y)


def thinned(cohorts: Cohorts, kept: Elementwise, centre: Elementwise, variance: Elementwise) -> Cohorts:
    """Keeps a share of each cohort, whose place in the segment [-1, 1] has this `centre` and `variance`."""
    spread = {name: value * root(3 * variance) for name, value in cohorts.spread.items()}
    return Cohorts(cohorts.number * kept, cohorts.alive, moved(cohorts.mean, cohorts.spread, centre), spread)
