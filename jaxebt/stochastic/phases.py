"""What lies ahead of one individual in a step: when it will cross thresholds, and when its state will jump.

A moult or an `after_crossing` parts the step into two phases, each with a state of its own. Times count from the
start of the step.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.instars import is_due, overdue
from jaxebt.engine.numerics.arithmetic import as_float, chosen, larger, moved, smaller
from jaxebt.modelling.rates import Life, Rates, Scalars
from jaxebt.stochastic.individuals import Individual, distances, own_states, shifted


class Trend(NamedTuple):
    """The surroundings at two times, which tell how fast they move the thresholds."""

    earlier: Rates
    later: Rates
    span: Scalar

    def shifts(self, x: Scalars, length: Scalar) -> Scalars:
        """Of the distances of `x`, in that `length` of time."""
        earlier, later = distances(self.earlier, x), distances(self.later, x)
        return {name: (later[name] - earlier[name]) * (length / self.span) for name in later}


class Window(NamedTuple):
    """One Runge-Kutta step. Whatever switches inside it counts for its share of the time."""

    start: Scalar
    length: Scalar

    def after(self, time: Scalar) -> Float[Array, "..."]:
        return smaller(larger((self.start + self.length - time) * (1 / self.length), 0), 1)


class Phase(NamedTuple):
    x: Scalars  # when it begins
    past: Scalars
    begin: Scalar
    end: Scalar
    crossing: Scalars  # by threshold, lethal or not, the time foreseen; infinite if there is none
    then: Scalars  # `past` from that time on

    def pace(self, window: Window) -> Float[Array, "..."]:
        return window.after(self.begin) - window.after(self.end)

    def shares(self, window: Window) -> Scalars:
        """Of the phase's time in the window."""
        pace, rest = self.pace(window), window.after(self.end)
        per_pace = 1 / larger(pace, 1e-30)
        beyond = {name: larger(window.after(self.crossing[name]) - rest, 0) * per_pace for name in self.past}
        return {name: past + (self.then[name] - past) * beyond[name] for name, past in self.past.items()}

    def age(self, window: Window, time: Scalar) -> Float[Array, "..."]:
        lived = larger(smaller(window.start, self.end) - self.begin, 0)
        return self.x["age"] + lived + self.pace(window) * (time - window.start)


class Outlook(NamedTuple):
    phases: tuple[Phase, ...]
    moults: Flag  # between the phases
    clutch: Scalars  # by kind, the young foreseen at that moult

    def presence(self, life: Life, place: int, window: Window) -> Float[Array, "..."]:
        """The share of the window spent in one phase and short of the lethal thresholds."""
        end = self.phases[place].end
        for phase in self.phases[: place + 1]:
            for name in life.lethal:
                end = smaller(end, jnp.where(phase.crossing[name] < phase.end, phase.crossing[name], jnp.inf))
        return larger(window.after(self.phases[place].begin) - window.after(end), 0)


def foreseen(
    rates: Rates, trends: Sequence[Trend], one: Individual, effects: Scalars, begin: Scalar, end: Scalar
) -> Outlook:
    life, first = rates.life, _phase(rates, trends, one, effects, begin, end)
    if "instar" not in life.counters and not life.changes:
        return Outlook((first,), jnp.array(False), {})
    jump, moult = first.end, as_float(jnp.inf)
    if "instar" in life.counters:
        due = is_due(rates, one.x | {"age": one.x["age"] + (end - begin)}, {"age": 0.0})
        moult = jnp.where(due, jnp.clip(begin - overdue(rates, one.x), begin, end), jnp.inf)
    for time in (moult, *(first.crossing[name] for name, _ in life.changes)):
        jump = smaller(jump, time)
    changing = dict(life.changes)
    crossed = {name: first.crossing[name] <= jump for name in life.thresholds}
    past = {
        name: jnp.where(crossed[name], first.then[name], one.past[name]) for name in crossed if name not in changing
    }
    before = one._replace(x=moved(one.x, rates.growth(one.x | effects, one.past), jump - begin), past=one.past | past)
    after = jumped(rates, before, effects, moult <= jump, crossed)
    young = rates.offspring("moult_clutch", before.x | effects, before.past)
    clutch = {kind: jnp.where(moult <= jump, count, 0.0) for kind, count in young.items()}
    return Outlook((first._replace(end=jump), _phase(rates, trends, after, effects, jump, end)), moult <= jump, clutch)


def jumped(rates: Rates, one: Individual, effects: Scalars, moults: Flag, reached: Mapping[str, Flag]) -> Individual:
    """From the end of the first phase to the beginning of the second."""
    before = distances(rates, one.x)
    if "instar" in rates.life.counters:
        x = own_states(one.x, rates.jump("moult", one.x | effects, one.past) | {"instar": one.x["instar"] + 1})
        one = one._replace(x=chosen(moults, x, one.x))
    return shifted(rates, one, before, effects, reached)


def _phase(
    rates: Rates, trends: Sequence[Trend], one: Individual, effects: Scalars, begin: Scalar, end: Scalar
) -> Phase:
    life, length = rates.life, end - begin
    now, shifts = distances(rates, one.x), [trend.shifts(one.x, length) for trend in trends]

    def motion(past: Scalars) -> Scalars:
        ahead = distances(rates, moved(one.x, rates.growth(one.x | effects, past), length))
        return {name: ahead[name] - now[name] + sum(each[name] for each in shifts) for name in now}

    crossing, then, own = {}, {}, motion(one.past)
    for name, distance in now.items():
        past, change = one.past.get(name, 0.0), own[name]
        rises = (past == 0) & (distance + change > 0) & (change > 0)
        falls = (past == 1) & (distance + change <= 0) & (change < 0) & (name not in life.irreversible)
        crossing[name] = jnp.where(rises | falls, begin + length * larger(-distance / change, 0), jnp.inf)
        if name in life.thresholds:
            then[name] = 1 - past
        if name in life.switches and name not in life.irreversible:
            # Where growth leads back to the threshold from both sides, it stays there and shares its time.
            up, down = (motion(one.past | {name: side})[name] for side in (False, True))
            held = (past > 0) & (past < 1)
            balance = jnp.clip((up + jnp.where(held, distance, 0)) / (up - down), 0, 1)
            free = jnp.where(held, jnp.where(up + down > 0, 1.0, 0.0), 1 - past)
            then[name] = jnp.where((up > 0) & (down < 0), balance, free)
            crossing[name] = jnp.where(held, begin, crossing[name])
    return as_float(Phase(one.x, one.past, begin, end, crossing, then))
