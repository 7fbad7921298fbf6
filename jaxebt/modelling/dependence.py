"""What the distances to a population's thresholds depend on."""

import dataclasses
from collections.abc import Callable, Collection, Mapping

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.modelling.calls import Scalars
from jaxebt.modelling.life import Life
from jaxebt.modelling.rates import Rates

RatesIn = Callable[[jax.Array, jax.Array, jax.Array], Rates]
"""From one value for the environment, one for all population sums, and one for the states that impacts change."""


def with_dependences(life: Life, rates_in: RatesIn, value: jax.Array) -> Life:
    """`value` is a tracer that stands in for every number."""
    if not (life.thresholds or life.lethal):
        return life
    own, plain = (*life.states, *life.counters), rates_in(value, value, value)

    def individual(varied: Collection[str], other: jax.Array) -> Scalars:
        return {name: other if name in varied else value for name in (*own, "age", *life.interactions)}

    def distances(rates: Rates, x: Scalars) -> Scalars:
        return rates.distances("thresholds", x) | rates.distances("lethal_thresholds", x)

    def speeds(rates: Rates, x: Scalars, share: jax.Array) -> Scalars:
        growth = rates.growth(x, dict.fromkeys(life.thresholds, share))
        change = {name: jnp.asarray(growth.get(name, 0), value.dtype) for name in x}
        return jax.jvp(lambda x: distances(rates, x), (x,), (change,))[1]

    def reading(states: Collection[str]) -> set[str]:
        return affected(lambda other: distances(plain, individual(states, other)), value)

    def is_local(threshold: str) -> bool:
        """Population sums are not yet known where shares are worked out."""
        shares = dict.fromkeys(life.thresholds, value)
        crossed = affected(
            lambda other: rates_in(value, other, value).crossed(
                threshold, individual(life.interactions, other), shares
            ),
            value,
        )
        return crossed.isdisjoint(life.states)

    def feeds_back(threshold: str, states: Collection[str]) -> bool:
        return threshold in affected(lambda other: speeds(plain, individual(states, other), value), value)

    driven = affected(lambda other: distances(rates_in(other, other, other), individual((), other)), value)
    driven |= affected(
        lambda other: speeds(rates_in(other, other, other), individual((*own, *life.interactions), other), other), value
    )
    levers = set(life.levers) - set(life.irreversible)
    if levers:
        levers &= affected(lambda other: speeds(rates_in(value, other, other), individual((), value), value), value)
    readers = {state: reading([state]) for state in (*life.states, "age")}
    everything = (*life.thresholds, *life.lethal)
    read = ((name, tuple(state for state in life.states if name in readers[state])) for name in everything)
    measured = tuple(each for each in read if each[1])
    upsets = {
        name: tuple(other for other in everything if other != name and any(other in readers[each] for each in states))
        for name, states in life.changes
    }
    plain_ones = set(life.thresholds).difference(life.switches, life.irreversible, life.leaping, *upsets.values())
    sole = [
        name for name in life.thresholds if name in plain_ones and sum(name in each for each in readers.values()) == 1
    ]
    aligned = {state: tuple(name for name in sole if name in readers[state]) for state in readers}
    return dataclasses.replace(
        life,
        measured=measured,
        aligned=tuple(each for each in aligned.items() if len(each[1]) > 1),
        timed=tuple(name for name in everything if name not in (*driven, *life.leaping)),
        levers=tuple(name for name in life.levers if name in levers),
        gauges=tuple(each for each in measured if each[0] in life.switches and feeds_back(*each)),
        upsets=tuple((name, others) for name, others in upsets.items() if others and is_local(name)),
    )


def jumps_read_sums(life: Life, rates_in: RatesIn, value: jax.Array) -> bool:
    """Whether a moult, its young or a change on crossing depends on a population sum."""
    x = dict.fromkeys((*life.states, "age", *life.counters, *life.interactions), value)
    shares = dict.fromkeys(life.thresholds, value)

    def jumps(total: jax.Array) -> Scalars:
        rates = rates_in(value, total, value)
        found: list[object] = [rates.crossed(name, x, shares) for name, _ in life.changes]
        if "instar" in life.counters:
            found += [rates.jump("moult", x, shares), rates.offspring("moult_clutch", x, shares)]
            found += [rates.inheritance(x, shares)] if life.released else []
        return {str(place): each for place, each in enumerate(jax.tree.leaves(found))}

    return bool((life.changes or "instar" in life.counters) and affected(jumps, value))


def affected(function: Callable[[jax.Array], Mapping[str, Scalar]], value: jax.Array) -> set[str]:
    """The results that depend on the argument: under a `vmap`, just those come out batched."""
    found: set[str] = set()

    def look(other: jax.Array) -> None:
        found.update(name for name, each in function(other).items() if type(each) is type(other))

    jax.vmap(look)(value[None])
    return found
