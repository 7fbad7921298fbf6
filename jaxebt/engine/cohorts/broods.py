"""The offspring of a whole population, pooled by kind into their number, mean state and spread."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.snapshot import Snapshot, with_effects
from jaxebt.engine.cohorts.thresholds.shares import sides
from jaxebt.engine.numerics.arithmetic import along, as_float, decays, larger, moved, ratio, root, smaller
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


def newborn_velocity(rates: Rates, everyone: Sequence[Snapshot], x: Scalars, cycle: Scalar) -> tuple[Scalars, Scalar]:
    """The growth of `x`, slowed for a state that settles within half a cycle; and from 0 to 1, whether any does."""
    shares = sides(rates, x)

    def grown(x: Scalars) -> Scalars:
        return as_float(rates.growth(with_effects(rates, everyone, x, shares), shares))

    growth, overshoots = grown(x), {}
    tangent, later = along(grown, x, growth)[1], grown(moved(x, growth, cycle / 2))
    for name, rate in growth.items():
        # The secant sees a brake that sets in only on the way.
        slowing = larger(*(-jnp.sign(rate) * each for each in (tangent[name] * cycle / 2, (later[name] - rate) / 4)))
        overshoots[name] = larger(ratio(*jax.lax.stop_gradient((slowing, abs(rate)))), 1)
    fast = smaller(functools.reduce(larger, overshoots.values()) - 1, 1)
    return {name: rate / overshoots[name] ** 2 for name, rate in growth.items()}, fast


def narrowing(rates: Rates, everyone: Sequence[Snapshot], x: Scalars, age: Scalar) -> Scalars:
    """By state, the factor that keeps a new cohort about `x` from reaching beyond the value at which it settles."""
    x, age = jax.lax.stop_gradient((x, age))
    states = {name: x[name] for name in rates.life.states}
    found = decays(lambda states: newborn_rates(rates, everyone, x | states)[0], states)
    return {name: 1 / larger(1.5 * each * age - 1, 1) for name, each in zip(states, found, strict=True)}
