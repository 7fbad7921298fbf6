"""The offspring of a whole population, pooled by kind into their number, mean state and spread."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.settling import Growth, balanced, decays_in, overshoots, slopes_of
from jaxebt.engine.cohorts.snapshot import Snapshot, with_effects
from jaxebt.engine.cohorts.thresholds.shares import sides
from jaxebt.engine.numerics.arithmetic import as_float, larger, ratio, root, smaller
from jaxebt.modelling.rates import Rates, Scalars, Shares

Litter = tuple[Scalar, Scalars, Scalars]


class Brood(NamedTuple):
    number: Scalar
    mean: Scalars
    spread: Scalars  # of the states that differ among them


def litter(rates: Rates, method: str, x: Scalars, shares: Shares, **given: Scalar) -> dict[str, Litter]:
    """One parent's offspring by kind, with the first two moments of their distance from the usual birth state."""
    counts = rates.offspring(method, x, shares)
    if not rates.life.inherited and not given:
        return {kind: (count, {}, {}) for kind, count in counts.items()}
    usual, inherited, found = rates.birth_states(), rates.inheritance(x, shares), {}
    for kind, count in counts.items():
        distance = {name: value - usual[kind][name] for name, value in (inherited[kind] | given).items()}
        first, second = ({name: count * value**power for name, value in distance.items()} for power in (1, 2))
        found[kind] = (count, first, second)
    return found


def broods(rates: Rates, litters: dict[str, Litter]) -> dict[str, Brood]:
    """From the sum of all parents' litters."""
    usual, found = as_float(rates.birth_states()), {}
    for kind, (number, first, second) in litters.items():
        mean, spread = dict(usual[kind]), {}
        for name in first:
            shift, square = ratio(first[name], number), ratio(second[name], number)
            variance = square - shift**2
            mean[name] += shift
            spread[name] = root(3 * jnp.where(variance > 1e3 * jnp.finfo(variance.dtype).eps * square, variance, 0))
        found[kind] = Brood(number, mean, spread)
    return found


def broods_of(snapshot: Snapshot, everyone: Sequence[Snapshot], method: str) -> dict[str, Brood]:
    rates = snapshot.rates
    return broods(
        rates, snapshot.total(lambda x, shares: litter(rates, method, with_effects(rates, everyone, x, shares), shares))
    )


def newborn_rates(rates: Rates, everyone: Sequence[Snapshot], x: Scalars) -> tuple[Scalars, Scalar]:
    """The growth and mortality of the single individual `x`."""
    shares = sides(rates, x)
    x = with_effects(rates, everyone, x, shares)
    return as_float((rates.growth(x, shares), rates.number("mortality", x, shares)))


def _own_growth(rates: Rates, everyone: Sequence[Snapshot], x: Scalars) -> tuple[Growth, Scalars]:
    """As a function of the states of `x`, which stays on its side of each threshold; and those states."""
    shares = sides(rates, x)

    def growth(states: Scalars) -> Scalars:
        return as_float(rates.growth(with_effects(rates, everyone, x | states, shares), shares))

    return growth, {name: x[name] for name in rates.life.states}


def newborn_velocity(rates: Rates, everyone: Sequence[Snapshot], x: Scalars, cycle: Scalar) -> tuple[Scalars, Scalar]:
    """The growth of `x`, except that fast states follow their balance; and from 0 to 1, whether any is fast."""
    growth, states = _own_growth(rates, everyone, x)
    if not states:
        return dict(growth(states)), 0.0
    slopes = slopes_of(growth, states)
    excess = overshoots(growth, states, decays_in(slopes), cycle / 2)
    slowed = {name: rate / excess.get(name, 1.0) ** 2 for name, rate in growth(states).items()}
    return balanced(slopes, states, slowed, cycle), smaller(functools.reduce(larger, excess.values()) - 1, 1)


def newborn_spread(rates: Rates, everyone: Sequence[Snapshot], x: Scalars, spread: Scalars, age: Scalar) -> Scalars:
    """That of a new cohort, which must not reach beyond the balance of a fast state."""
    growth, states = _own_growth(rates, everyone, x)
    return balanced(slopes_of(growth, states), states, spread, age) if states else spread
