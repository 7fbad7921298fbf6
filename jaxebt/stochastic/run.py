"""One replicate, as a pure function of its scenario and a random key."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.instant import rates_at
from jaxebt.engine.cohorts.schedules import model_after, scheduled
from jaxebt.engine.numerics.arithmetic import added, as_float, ratio
from jaxebt.engine.observe import Observation, binned_states
from jaxebt.engine.plan import Interval, Plan
from jaxebt.engine.start import initial_carry
from jaxebt.engine.status import Status, first_failure
from jaxebt.errors import unknown
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.rates import Rates, Scalars, overrides, summarise
from jaxebt.scenario.scenario import Scenario, lives_in
from jaxebt.stochastic.arrivals import Stream, new_stream
from jaxebt.stochastic.events import at_instant, in_class, rates_now, stocked
from jaxebt.stochastic.individuals import empty_slots
from jaxebt.stochastic.snapshot import snapshot_between_steps
from jaxebt.stochastic.step import Culture, advanced
from jaxebt.stochastic.timeline import Step, negligible_amounts, timeline_of


class Replicate(NamedTuple):
    observables: dict[str, Float[Array, "*replicates times"]]
    distributions: dict[str, Float[Array, "*replicates times bins"]]
    extinct_at: Float[Array, "*replicates populations_and_all"]
    status: Int[Array, "*replicates"]
    reached: Float[Array, "*replicates"]  # the time at which it ended or failed


def replicate(
    scenario: Scenario, volume: Scalar, key: PRNGKeyArray, capacity: int, edges: Mapping[str, Array], quiet: Flag
) -> Replicate:
    """With `capacity` slots for each population, and `scenario.cycle` as the longest step.

    A failure does not raise: it gives its status, and NaN for every value.
    """
    plan = timeline_of(scenario)
    scenario = replaced(scenario, {"model": with_constants(scenario.model, scenario.schedules)})
    time, duration = as_float((plan.intervals.time, plan.intervals.duration))
    schedules = scheduled(scenario, plan.intervals)
    intervals = plan.intervals._replace(time=time, duration=duration, schedules=schedules)

    def advance(culture: Culture, interval: Interval) -> tuple[Culture, Observation]:
        step = Step(plan, scenario.model, interval, volume, negligible_amounts(scenario), culture.history, {})
        culture = advanced(step, culture)
        culture = at_instant(step, scenario, culture)

        def look(culture: Culture) -> Observation:
            return _observed(step, scenario, edges, culture)

        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(look, culture))
        observation = jax.lax.cond(interval.observes & (culture.status == Status.OK), look, lambda _: blank, culture)
        own = [observation.observables[name] for name in (*plan.structure.environment, "total", "birth_rate")]
        checks = [(~jnp.isfinite(sum(own)), Status.NOT_FINITE)]
        checks += [(stream.full, Status.CAPACITY) for stream in culture.streams]
        return culture._replace(
            status=first_failure([(culture.status != Status.OK, culture.status), *checks]),
            crossings=jax.tree.map(lambda total: jnp.where(interval.observes, 0, total), culture.crossings),
            counted_from=jnp.where(interval.observes, culture.time, culture.counted_from),
        ), observation

    opening = jax.tree.map(lambda values: values[0], intervals)
    streams = tuple(new_stream(jax.random.fold_in(key, index), quiet) for index in range(len(plan.layouts)))
    end, observed = jax.lax.scan(advance, _founded(plan, scenario, opening, volume, streams, capacity), intervals)
    observed = jax.tree.map(lambda values: values[plan.outputs], observed)
    values = jax.tree.map(lambda each: jnp.where(end.status == Status.OK, each, jnp.nan), (*observed, end.extinct_at))
    return Replicate(values[0], values[1], values[2], end.status.astype(jnp.int32), jnp.asarray(end.time))


def crossing_names(rates: Rates) -> list[str]:
    if not overrides(rates.population, "crossings"):
        return []
    one = jax.tree.map(lambda values: values[0], empty_slots(rates, 1))
    found = rates.crossings(one.x | dict.fromkeys(rates.life.interactions, 0.0), one.past)
    return [name for values in found.values() for name in values]


def _founded(
    plan: Plan, scenario: Scenario, opening: Interval, volume: Scalar, streams: tuple[Stream, ...], capacity: int
) -> Culture:
    model = model_after(scenario.model, opening)
    start = initial_carry(plan, scenario, model)
    rates = rates_at(plan, model, start.time, start.environment, None, previous=start.previous)
    slots = tuple(empty_slots(each, capacity) for each in rates)
    with_sums = snapshot_between_steps(plan.structure, rates, slots, volume).rates
    culture = Culture(
        start.time,
        start.environment,
        start.previous,
        start.span,
        start.history,
        as_float(scenario.cycle),
        slots,
        streams,
        tuple(dict.fromkeys(crossing_names(each), jnp.zeros(())) for each in with_sums),
        start.time,
        jnp.full(len(rates) + 1, jnp.inf, jnp.result_type(start.time)),
        first_failure([(start.status != Status.OK, start.status), (~jnp.asarray(volume > 0), Status.OUT_OF_RANGE)]),
    )
    for index, cohorts in enumerate(start.cohorts):
        culture = stocked(rates[index], culture, index, cohorts, volume)
    return culture


def _observed(step: Step, scenario: Scenario, edges: Mapping[str, Array], culture: Culture) -> Observation:
    structure, volume, populations = step.plan.structure, step.volume, culture.populations
    snapshot = snapshot_between_steps(structure, rates_now(step, culture), populations, volume)
    observed: Scalars = dict(culture.environment)
    for rates, group, slots, crossed in zip(
        snapshot.rates, snapshot.groups, populations, culture.crossings, strict=True
    ):
        births = group.summed(group.mapped(functools.partial(rates.offspring, "fecundity")))
        counts = {"total": jnp.sum(slots.alive) / volume, "birth_rate": sum(births.values(), 0.0) / volume}
        own = dict.fromkeys(rates.life.observed, 0.0) | snapshot.density("observables", [group]) | counts
        own |= {name: ratio(total / volume, culture.time - culture.counted_from) for name, total in crossed.items()}
        observed |= {rates.life.prefixed(name): value for name, value in own.items()}
        observed = added(observed, counts) if rates.life.name else observed
    observed |= summarise(model_after(scenario.model, step.interval), observed, snapshot.rates[0].env)
    for name, size_class in scenario.size_classes.items():
        indices = map(structure.lives.index, lives_in(structure, size_class))
        observed[name] = sum(jnp.sum(in_class(populations[index], size_class)) for index in indices) / volume
    distributions, known = {}, binned_states(structure)
    for name, bounds in edges.items():
        if name not in known:
            raise unknown("state", name, known)
        below = (populations[i].alive & (populations[i].x[state] < bounds[:, None]) for i, state in known[name])
        distributions[name] = jnp.asarray(sum(jnp.diff(each.sum(axis=1)) for each in below) / volume)
    return as_float(Observation({name: observed[name] for name in scenario.observables}, distributions))
