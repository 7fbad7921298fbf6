"""One step: foresee each individual's outlook, follow everyone, and then draw the deaths and births."""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.history import History, remembered
from jaxebt.engine.cohorts.switches import next_widths, switches_of
from jaxebt.engine.cycle import OVERDRAWN
from jaxebt.engine.numerics.arithmetic import added, as_float, chosen, larger, ratio, smaller
from jaxebt.engine.status import Status, first_failure
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.stochastic.arrivals import Stream
from jaxebt.stochastic.births import Nursery, Record, with_young
from jaxebt.stochastic.fates import fate_of, litter_kinds
from jaxebt.stochastic.flow import Members, snapshot_during, solved
from jaxebt.stochastic.individuals import Individual, entering
from jaxebt.stochastic.phases import Trend, Window, foreseen
from jaxebt.stochastic.snapshot import Group, Snapshot, snapshot_between_steps, with_sums
from jaxebt.stochastic.timeline import Step

_TURNOVER = 0.2  # births and deaths per head in one step, at which its bias stays within 1e-3
_MOST_PARTS = 64  # of a cycle
_INSTANT = 1e-4  # of a step: the window that stands for its end


class Culture(NamedTuple):
    """One replicate between two steps."""

    time: Scalar
    environment: Scalars
    previous: Scalars  # the environment `span` earlier, and the widths of its switches
    span: Scalar
    history: History
    stride: Scalar  # the length for the next Runge-Kutta step
    populations: tuple[Individual, ...]
    streams: tuple[Stream, ...]
    crossings: tuple[Scalars, ...]  # by population, the sums since `counted_from`
    counted_from: Scalar
    extinct_at: Float[Array, " populations_and_all"]  # when each first lost its last member; else infinite
    status: Array


def advanced(whole: Step, culture: Culture) -> Culture:
    """To the end of an interval, in several steps while individuals turn over fast.

    A step is tried again at half its length if individuals passed thresholds in ways that were not foreseen.
    """

    def once(state: tuple[Scalar, Culture, Scalar]) -> tuple[Scalar, Culture, Scalar]:
        left, culture, least = state
        step = whole.part(whole.interval.duration - left, left, culture.history)
        rates = step.rates(0.0, culture.environment, {})
        first = snapshot_between_steps(step.plan.structure, rates, culture.populations, step.volume)
        parts = larger(least, _parts(step, first))
        step = whole.part(whole.interval.duration - left, left / parts, culture.history)
        after, again = _stepped(dataclasses.replace(step, first=step.remembered(rates)), first, culture)
        onward = left - step.interval.duration, after, as_float(1.0)
        return onward if again is False else chosen(again, (left, culture, 2 * parts), onward)

    def unfinished(state: tuple[Scalar, Culture, Scalar]) -> Flag:
        full = jnp.stack([stream.full for stream in state[1].streams]).any()
        return (state[0] > 0) & (state[1].status == Status.OK) & ~full

    left, culture, _ = jax.lax.while_loop(unfinished, once, (whole.interval.duration, culture, as_float(1.0)))
    end = whole.interval.time + whole.interval.duration
    return culture._replace(time=jnp.where((left > 0) | (culture.status != Status.OK), culture.time, end))


def _parts(step: Step, snapshot: Snapshot) -> Scalar:
    """Into how many equal steps to cut this one. Within a step, others feel only the expected births and deaths."""
    plan, structure, left = step.plan, step.plan.structure, step.interval.duration
    felt = structure.impacts or structure.sums or any(life.interactions for life in structure.lives)
    if structure.remembered or not felt:  # the history has one entry for each interval
        return 1.0
    most = _TURNOVER * math.sqrt((plan.solver.tolerance or 1e-3) / 1e-3)
    count = jnp.ones(())
    for rates, group in zip(snapshot.rates, snapshot.groups, strict=True):

        def events(x: Scalars, past: Scalars, rates: Rates = rates) -> Scalars:
            rate = sum(rates.offspring("fecundity", x, past).values(), rates.number("mortality", x, past))
            return {"events": smaller(as_float(rate), _MOST_PARTS * most / plan.cycle), "heads": 1.0}

        total = group.summed(group.mapped(events))
        # Round rates give whole numbers here, which rounding errors must not tip either way.
        count = larger(count, jnp.ceil(left * ratio(total["events"], total["heads"]) / most - 1e-3))
    return count


def _stepped(step: Step, first: Snapshot, culture: Culture) -> tuple[Culture, Flag]:
    """And whether a shorter step is needed. With a history there can be none."""
    duration = step.interval.duration
    earlier = dataclasses.replace(step, interval=step.interval._replace(time=step.interval.time - culture.span))
    previous, members = {name: culture.previous[name] for name in culture.environment}, []
    # The surroundings as they are, but with the parameters that the schedules give at the end of the step.
    ending = step.part(duration, duration, step.history)
    ending = dataclasses.replace(ending, interval=ending.interval._replace(time=step.interval.time))
    scheduled = [ending.rates(0.0, culture.environment, {})] if step.interval.schedules else []
    for group, slots, then in zip(first.groups, culture.populations, earlier.rates(0.0, previous, {}), strict=True):
        own = first.rates[group.population]
        trends = [Trend(then, own, culture.span), *(Trend(own, each[group.population], duration) for each in scheduled)]
        foresee = functools.partial(foreseen, own, trends, begin=0.0, end=duration)
        outlook = jax.vmap(foresee)(slots, first.effects_in(group))
        members.append(Members(group.number, outlook, _expected_newborns(own, group)))

    switches = switches_of(step.plan, step.model, step.interval, first.rates[0].env, culture.previous, culture.span)
    flow = solved(
        dataclasses.replace(step, switching=switches.switching()), members, culture.environment, culture.stride
    )
    last = snapshot_during(step, members, Window(duration * (1 - _INSTANT), duration * _INSTANT), duration, flow.y)

    def rates_at(population: int, elapsed: Scalar) -> Rates:
        if elapsed is duration or isinstance(elapsed, float):
            return (last if elapsed is duration else first).rates[population]
        start, end = (culture.environment, first.sums), (flow.y.environment, last.sums)
        environment, sums = jax.tree.map(lambda a, b: a + (b - a) * (elapsed / duration), start, end)
        integrals = {name: value * (elapsed / duration) for name, value in flow.y.integrals.items()}
        return with_sums(step.rates(elapsed, environment, integrals)[population], sums)

    populations, streams, records = [], [], []
    for index, (slots, (_, outlook, _)) in enumerate(zip(culture.populations, members, strict=True)):
        own_rates = functools.partial(rates_at, index)
        effects = first.effects_in(first.groups[index]), _last_effects(last, index)
        fate = functools.partial(fate_of, own_rates, times=(0.0, duration))
        fates = jax.vmap(fate)(slots, effects, outlook, flow.y.progress[index])
        record = Record(jax.tree.map(lambda _: jnp.zeros(()), fates.tally), jnp.zeros(())).including(fates, slots.alive)
        nursery = Nursery(own_rates, functools.partial(last.effects, index), duration, flow.steps, step.volume)
        kinds = litter_kinds(first.rates[index], outlook)
        stream, slots, record = with_young(nursery, culture.streams[index], kinds, fates, record)
        populations.append(slots)
        streams.append(stream)
        records.append(record)

    after = culture._replace(
        time=step.interval.time + duration,
        environment=flow.y.environment,
        previous=culture.previous | culture.environment | next_widths(step.plan, switches, last.rates[0].env),
        span=duration,
        history=remembered(culture.history, duration, step.first, step.remembered(last.rates), flow.y.integrals),
        stride=flow.stride,
        populations=tuple(populations),
        streams=tuple(streams),
        crossings=tuple(added(old, new.tally.crossings) for old, new in zip(culture.crossings, records, strict=True)),
        status=_status(step, culture.environment, flow.y.environment, flow.status, records),
    )
    after = with_extinctions(culture, after, step.interval.time + jnp.stack([each.last_death for each in records]))
    return after, not culture.history and flow.watch.objects(flow.steps, step.plan.cycle)


def with_extinctions(before: Culture, after: Culture, last_deaths: Float[Array, " populations"]) -> Culture:
    was, now = (jnp.stack([jnp.any(slots.alive) for slots in each.populations]) for each in (before, after))
    lost = jnp.append(was & ~now, was.any() & ~now.any())
    times = jnp.where(lost, jnp.append(last_deaths, last_deaths.max()), jnp.inf)
    return after._replace(extinct_at=jnp.minimum(before.extinct_at, times))


def _expected_newborns(rates: Rates, parents: Group) -> dict[str, tuple[Scalars, Scalars]]:
    life, usual, found = rates.life, as_float(rates.birth_states()), {}
    for kind in dict.fromkeys((*life.born, *life.released)):
        x = jax.tree.map(jnp.atleast_1d, usual[kind])
        if life.inherited:
            own = parents.mapped(lambda *parent, kind=kind: usual[kind] | rates.inheritance(*parent)[kind])  # type: ignore[misc]
            x = jax.tree.map(jnp.append, own, x)
        young = jax.vmap(lambda x: entering(rates, x, 1.0, dict.fromkeys(life.interactions, 0.0)))(x)
        found[kind] = (young.x, young.past)
    return found


def _last_effects(last: Snapshot, population: int) -> Scalars:
    return last.effects_in([group for group in last.groups if group.population == population and group.in_slots][-1])


def _status(step: Step, start: Scalars, end: Scalars, solve: Array, records: list[Record]) -> Array:
    checks: list[tuple[Flag, Array | int]] = [(solve != Status.OK, solve)]
    for tally, _ in records:
        checks += [
            (tally.not_finite != 0, Status.NOT_FINITE),
            (tally.negative_mortality > 0, Status.NEGATIVE_MORTALITY),
            (tally.negative_fecundity > 0, Status.NEGATIVE_FECUNDITY),
            (tally.revived > 0, Status.REVIVAL),
        ]
    for name in (name for name in start if name not in step.model.signed):
        checks.append((end[name] < jnp.minimum(start[name], 0) - OVERDRAWN * abs(start[name]), Status.NEGATIVE_AMOUNT))
    return first_failure(checks)
