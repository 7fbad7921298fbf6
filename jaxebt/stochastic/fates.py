"""What became of one individual in a step, and the young that it is expected to have had while it lived."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.numerics.arithmetic import added, as_float, chosen, larger, moved, ratio, smaller
from jaxebt.modelling.rates import Rates, Scalars, overrides
from jaxebt.stochastic.flow import Progress
from jaxebt.stochastic.individuals import Individual, distances, passing, resistance, side_after
from jaxebt.stochastic.phases import Outlook, Phase, jumped

_NEAR = 0.25  # of the way travelled: a crossing that was foreseen stands if it falls short by less
_ROUNDING = 1e-6  # of an individual in one step: a negative rate below this is no fault
_REVIVAL = 1e-3  # the relative rise of `threshold_survival` that counts as one


class Litter(NamedTuple):
    """Newborns of one kind from one parent. They come at a rate that changes linearly over the `length` of time."""

    expected: Float[Array, "..."]
    whole: Float[Array, "..."]  # had the parent lived to the end
    begin: Elementwise
    length: Elementwise
    tilt: Elementwise
    inherited: Scalars

    def time_of(self, expected: Scalar) -> Elementwise:
        """When so many are expected."""
        return self.begin + self.length * _share_of_time(self.tilt, ratio(expected, self.whole))


class Tally(NamedTuple):
    """Sums over individuals. A fault is positive if there is one."""

    crossings: Scalars
    negative_mortality: Scalar
    negative_fecundity: Scalar
    revived: Scalar
    not_finite: Scalar  # NaN, or zero


class Fate(NamedTuple):
    one: Individual
    died: Scalar  # the time, if it did
    litters: list[Litter]  # in the order of `litter_kinds`
    tally: Tally


def litter_kinds(rates: Rates, outlook: Outlook) -> list[str]:
    return [*rates.life.born * len(outlook.phases), *rates.life.released]


def _tilt(first_rate: Scalar, length: Scalar, integral: Scalar) -> Float[Array, "..."]:
    """A rate with this start and integral is proportional to 1 + tilt (2 s - 1), as s goes from 0 to 1."""
    return larger(1 - ratio(larger(as_float(first_rate), 0) * length, integral), -1)


def _share_of_time(tilt: Scalar, share: Scalar) -> Float[Array, "..."]:
    """In which such a rate adds up to `share` of its integral."""
    share = smaller(larger(share, 0), 1)
    return smaller(ratio(2 * share, 1 - tilt + jnp.sqrt(larger((1 - tilt) ** 2 + 4 * tilt * share, 0))), 1)


def fate_of(
    rates_at: Callable[[Scalar], Rates],
    one: Individual,
    effects: tuple[Scalars, Scalars],
    outlook: Outlook,
    progress: Sequence[Progress],
    times: tuple[Scalar, Scalar],
) -> Fate:
    """`effects` and `times` are those of the outlook's beginning and end. Shared times spare work in `rates_at`."""
    (begin, end), first = times, outlook.phases[0]
    if len(outlook.phases) == 1:
        return _lived(rates_at(begin), rates_at(end), one, effects, first, progress[0])[0]
    rates = rates_at(first.end)
    early, reached = _lived(rates_at(begin), rates, one, effects, first, progress[0])
    parent = early.one
    clutch = rates.offspring("moult_clutch", parent.x | effects[1], parent.past)
    chance, moults = passing(rates, parent.x | effects[1], parent.past), parent.alive & outlook.moults
    counts = {kind: jnp.where(moults, clutch.get(kind, 0.0) / chance, 0.0) for kind in rates.life.released}
    released = [sudden_litter(rates, parent, effects[1], kind, count, first.end) for kind, count in counts.items()]
    one = jumped(rates, parent, effects[1], outlook.moults, reached)
    second, done = outlook.phases[1], progress[1]
    # The second phase was followed from the state foreseen, so its growth is added to the true one.
    states = {name: one.x[name] + (value - second.x[name]) for name, value in done.states.items()}
    late, reached = _lived(rates, rates_at(end), one, (effects[1], effects[1]), second, done._replace(states=states))
    last = jumped(rates_at(end), late.one, effects[1], False, reached) if rates.life.changes else late.one
    died = jnp.where(parent.alive, jnp.where(one.alive, smaller(late.died, end), first.end), early.died)
    tally = Tally(added(early.tally.crossings, late.tally.crossings), *map(jnp.add, early.tally[1:], late.tally[1:]))
    total = sum(counts.values(), 0.0)
    tally = tally._replace(
        negative_fecundity=tally.negative_fecundity - smaller(as_float(total), 0),
        not_finite=tally.not_finite + 0 * total,
    )
    return Fate(last, died, [*early.litters, *late.litters, *released], tally)


def sudden_litter(rates: Rates, parent: Individual, effects: Scalars, kind: str, count: Scalar, time: Scalar) -> Litter:
    count = larger(as_float(count), 0)
    return as_float(Litter(count, count, time, 0.0, 0.0, _inherited(rates, parent.x | effects, parent.past, kind)))


def _inherited(rates: Rates, x: Scalars, past: Scalars, kind: str) -> Scalars:
    if not rates.life.inherited:
        return {}
    states = rates.birth_states()[kind] | rates.inheritance(x, past)[kind]
    return {name: states[name] for name in rates.life.inherited}


def _lived(
    first: Rates, last: Rates, one: Individual, effects: tuple[Scalars, Scalars], phase: Phase, done: Progress
) -> tuple[Fate, dict[str, Flag]]:
    """One phase, and the thresholds reached in it that have yet to change the state."""
    life, length, start = first.life, phase.end - phase.begin, one.x | effects[0]
    x = one.x | done.states | {"age": one.x["age"] + length}
    before, after = distances(first, one.x), distances(last, x)
    past = {name: _side(first, name, one, phase, before[name], after[name]) for name in life.thresholds}

    bearable, hazard = resistance(first, one, effects[0]), larger(done.hazard, 0)
    tilt = _tilt(first.number("mortality", start, one.past), length, hazard)
    lived = jnp.where(hazard >= bearable, _share_of_time(tilt, ratio(bearable, hazard)), jnp.inf)
    for name in life.lethal:
        share = ratio(larger(-before[name], 0), after[name] - before[name])
        lived = smaller(lived, jnp.where(after[name] > 0, share, jnp.inf))
    share = smaller(lived, 1)

    chance, litters = passing(first, start, one.past), []
    rate = first.offspring("fecundity", start, one.past)
    for kind in life.born:
        whole = larger(done.births[kind], 0)
        tilt = _tilt(rate.get(kind, 0.0), length, whole)
        midlife = {name: value + (x[name] - value) * (share / 2) for name, value in one.x.items()} | effects[0]
        inherited = _inherited(first, midlife, chosen(rate.get(kind, 0.0) > 0, one.past, past), kind)
        expected = jnp.where(one.alive, whole / chance * (share + tilt * share * (share - 1)), 0)
        litters.append(as_float(Litter(expected, whole / chance, phase.begin, length, tilt, inherited)))

    crossings: Scalars = {}
    for name in first.crossings(start, one.past) if overrides(first.population, "crossings") else ():
        elapsed = smaller(phase.crossing[name], phase.end) - phase.begin
        counts = (one.past[name] == 0) & (past[name] > 0) & (elapsed <= share * length)
        values = first.crossings(moved(start, first.growth(start, one.past), elapsed), one.past)[name]
        crossings |= {key: jnp.where(counts, value / chance, 0.0) for key, value in values.items()}

    end = Individual(one.alive, x, past, one.endurance - hazard)
    tally = Tally(
        crossings,
        -smaller(done.hazard, 0) - _ROUNDING,
        -sum((smaller(births, 0) for births in done.births.values()), _ROUNDING),
        jnp.where(passing(last, x | effects[1], past) > chance * (1 + _REVIVAL), 1.0, 0.0),
        0 * sum((*done.births.values(), *done.states.values(), *after.values()), done.hazard),
    )
    alive = one.alive & (lived > 1) & ~(resistance(last, end, effects[1]) <= 0)
    reached: dict[str, Flag] = {name: past[name] > one.past[name] for name, _ in life.changes}
    end = end._replace(alive=alive, past=past | {name: one.past[name] for name in reached})
    tally = chosen(one.alive, as_float(tally), as_float(Tally(dict.fromkeys(crossings, 0.0), 0.0, 0.0, 0.0, 0.0)))
    return Fate(end, phase.begin + share * length, litters, tally), reached


def _side(rates: Rates, name: str, one: Individual, phase: Phase, before: Scalar, after: Scalar) -> Scalar:
    life = rates.life
    seen = side_after(life, name, one.past[name], before, after)
    if name not in life.switches and name not in dict(life.changes):
        return seen
    # Growth changed at the time foreseen, which can leave it a little short of the threshold for good.
    then, foreseen = phase.then[name], (phase.crossing[name] <= phase.end) & (phase.past[name] == one.past[name])
    short = jnp.where(then == 1, -after, jnp.where(then == 0, after, 0))
    released = (one.past[name] > 0) & (one.past[name] < 1)
    return jnp.where(foreseen & (released | (short <= _NEAR * jnp.abs(before))), then, seen)
