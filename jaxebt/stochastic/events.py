"""What happens at an instant: founders, spawning, and the scenario's events."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.history import recall_from
from jaxebt.engine.cohorts.instant import rates_at
from jaxebt.engine.cohorts.schedules import model_after
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.lasting import change_at, is_pending
from jaxebt.engine.cohorts.thresholds.shares import sides, survivors
from jaxebt.engine.numerics.arithmetic import added, as_float, chosen, moved, ratio
from jaxebt.engine.start import founders, unharmed_share
from jaxebt.engine.status import Status, first_failure
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.scenario.events import Event, Feed, Harvest, Renew, SizeClass, Stock
from jaxebt.scenario.scenario import Scenario, life_of, lives_in
from jaxebt.scenario.state import Cohorts
from jaxebt.stochastic.arrivals import Arrival, admitted
from jaxebt.stochastic.births import born_of, expected_of
from jaxebt.stochastic.fates import Litter, sudden_litter
from jaxebt.stochastic.individuals import Individual, distances, entering, exposed, own_states, passing, shifted
from jaxebt.stochastic.snapshot import Snapshot, snapshot_between_steps
from jaxebt.stochastic.step import Culture, with_extinctions
from jaxebt.stochastic.timeline import Step


def rates_now(step: Step, culture: Culture, model: Model | None = None) -> Sequence[Subject]:
    """At the end of the step, by default with the values that schedules give from then on."""
    model = model_after(step.model, step.interval) if model is None else model
    recall = recall_from(culture.history, model.memory, step.plan.cycle, 0.0, {}, {})
    return rates_at(step.plan, model, culture.time, culture.environment, recall, previous=culture.previous)


def at_instant(step: Step, scenario: Scenario, culture: Culture) -> Culture:
    """Spawning, and then the events in their order, at the end of the step."""
    interval, start = step.interval, culture
    pulsed = any("age_class" in life.counters for life in step.plan.structure.lives)
    if not (pulsed or scenario.events or scenario.schedules):
        return culture

    def when(due: Bool[Array, ""], change: Callable[[Culture], Culture], culture: Culture) -> Culture:
        return jax.lax.cond(due, change, lambda culture: culture, culture)

    def changed(culture: Culture) -> Culture:
        if scenario.schedules:
            culture = _adjusted(rates_now(step, culture, step.model_at(interval.duration)), step, culture)
        if pulsed:
            culture = when(jnp.any(jnp.array(interval.spawns) >= 0), functools.partial(_spawned, step), culture)
        for event, occurrence in zip(scenario.events, interval.events, strict=True):
            culture = when(occurrence >= 0, functools.partial(_intervened, step, event), culture)
        return with_extinctions(start, culture, jnp.full(len(culture.populations), culture.time))

    due = [each >= 0 for each in (*interval.spawns, *interval.events)]
    due += [first + slope * interval.duration != after for first, slope, after in interval.schedules.values()]
    return when(jnp.any(jnp.array(due)), changed, culture)


def stocked(rates: Subject, culture: Culture, population: int, cohorts: Cohorts, volume: Scalar) -> Culture:
    """With whole individuals in place of `cohorts`, each at a random point of its cohort's spread."""

    def individual(arrival: Arrival) -> Individual:
        mean, spread = jax.tree.map(lambda values: values[arrival.source], (cohorts.mean, cohorts.spread))
        x = moved(mean, spread, 2 * arrival.uniform - 1)
        # The cohorts of a saved state remember thresholds in hidden states, and may still be owed a change.
        past = {name: jnp.round(share) for name, share in sides(rates, x).items() if name in rates.life.thresholds}
        for name, _ in rates.life.changes:
            change = change_at(rates, name, x | _no_effects(rates), past)
            x = chosen(past[name] * is_pending(x, name) > 0, moved(x, change, 1), x)
        borne = -jnp.log(passing(rates, x | _no_effects(rates), past))  # it has come through those thresholds
        return entering(rates, x, arrival.endurance + borne, _no_effects(rates), past)

    # Those past a lethal threshold die on entering, so they must not be left out twice.
    short = jax.vmap(lambda x, spread: as_float(survivors(rates, x, spread, 1.0, {})))(cohorts.mean, cohorts.spread)
    living = cohorts.number * unharmed_share(rates, cohorts, "third_order")
    expected = living * jnp.minimum(ratio(cohorts.alive, short), 1) * volume
    return _joined(culture, population, expected, individual, evenly=True)


def in_class(slots: Individual, size_class: SizeClass) -> Bool[Array, " slots"]:
    inside, value = slots.alive, slots.x[size_class.state]
    inside &= True if size_class.above is None else value >= size_class.above
    return inside & (True if size_class.below is None else value < size_class.below)


def _no_effects(rates: Rates) -> Scalars:
    return dict.fromkeys(rates.life.interactions, 0.0)


def _with_population(culture: Culture, population: int, slots: Individual) -> Culture:
    populations = tuple(slots if index == population else each for index, each in enumerate(culture.populations))
    return culture._replace(populations=populations)


def _joined(
    culture: Culture, population: int, expected: Array, individual: Callable[[Arrival], Individual], evenly: bool
) -> Culture:
    def make(arrivals: Arrival, _: Array, notes: None) -> tuple[Individual, None]:
        return jax.vmap(individual)(arrivals), notes

    slots = culture.populations[population]
    stream, slots, _ = admitted(culture.streams[population], expected, ~slots.alive, slots, None, make, evenly)
    streams = tuple(stream if index == population else each for index, each in enumerate(culture.streams))
    return _with_population(culture, population, slots)._replace(streams=streams)


def _adjusted(before: Sequence[Rates], step: Step, culture: Culture) -> Culture:
    """After a jump of the environment or a parameter, or a risk of death."""
    snapshot = snapshot_between_steps(step.plan.structure, rates_now(step, culture), culture.populations, step.volume)
    for index, (old, new, group) in enumerate(zip(before, snapshot.rates, snapshot.groups, strict=True)):
        slots = culture.populations[index]
        earlier = jax.vmap(functools.partial(distances, old))(slots.x)
        slots = jax.vmap(functools.partial(shifted, new))(slots, earlier, snapshot.effects_in(group))
        culture = _with_population(culture, index, slots)
    return culture


def _intervened(step: Step, event: Event, culture: Culture) -> Culture:
    structure, rates = step.plan.structure, rates_now(step, culture)
    if isinstance(event, Feed | Renew):
        jumps = event.amounts
        if isinstance(event, Renew):
            jumps = {name: event.fraction * (fresh - culture.environment[name]) for name, fresh in jumps.items()}
        environment = added(culture.environment, jumps)
        # The trend before a jump says nothing about that after it.
        previous = {
            name: jnp.where(jump == 0, culture.previous[name], environment[name]) for name, jump in jumps.items()
        }
        culture = culture._replace(environment=environment, previous=culture.previous | previous)
    elif isinstance(event, Harvest):
        for index in map(structure.lives.index, lives_in(structure, event.among)):
            slots = culture.populations[index]
            slots = exposed(slots, jnp.where(in_class(slots, event.among), event.fraction, 0))
            culture = _with_population(culture, index, slots)
    elif isinstance(event, Stock):
        for cohort in event.cohorts:
            index = structure.lives.index(life_of(structure, cohort.population))
            culture = stocked(rates[index], culture, index, founders(rates[index], cohort, "third_order"), step.volume)
        return culture
    return _adjusted(rates, step, culture)


def _spawned(step: Step, culture: Culture) -> Culture:
    """Populations that spawn at the same time all see the state before it."""
    snapshot = snapshot_between_steps(step.plan.structure, rates_now(step, culture), culture.populations, step.volume)
    for index, rates in enumerate(snapshot.rates):
        if "age_class" in rates.life.counters:
            spawn = functools.partial(_pulse, snapshot, index)
            culture = jax.lax.cond(step.interval.spawns[index] >= 0, spawn, lambda culture: culture, culture)
    return culture


def _pulse(snapshot: Snapshot, population: int, culture: Culture) -> Culture:
    rates, slots = snapshot.rates[population], culture.populations[population]

    def spawn(one: Individual, effects: Scalars) -> tuple[Individual, list[Litter], list[Array]]:
        x = one.x | effects
        clutch, dying = rates.offspring("clutch", x, one.past), rates.number("spawning_mortality", x, one.past)
        counts = {kind: clutch.get(kind, 0.0) / passing(rates, x, one.past) for kind in rates.life.spawned}
        counts = chosen(one.alive, counts, dict.fromkeys(counts, jnp.zeros(())))
        litters = [sudden_litter(rates, one, effects, kind, counts[kind], 0.0) for kind in rates.life.spawned]
        after = own_states(one.x, rates.jump("after_spawning", x, one.past) | {"age_class": one.x["age_class"] + 1})
        survivor = shifted(rates, exposed(one._replace(x=after), dying), distances(rates, one.x), effects)
        total = as_float(sum(counts.values(), 0.0))
        faults = [~jnp.isfinite(total + dying), (dying < -1e-6) | (dying > 1 + 1e-6), total < -1e-6]
        return survivor, litters, [one.alive & fault for fault in faults]

    def newborn(arrival: Arrival) -> Individual:
        x = born_of(lambda _: rates, rates.life.spawned, litters, arrival)[1]
        return entering(rates, x, arrival.endurance, _no_effects(rates))

    slots, litters, faults = jax.vmap(spawn)(slots, snapshot.effects_in(snapshot.groups[population]))
    codes = (Status.NOT_FINITE, Status.NEGATIVE_MORTALITY, Status.NEGATIVE_FECUNDITY)
    checks = zip(map(jnp.any, faults), codes, strict=True)
    status = first_failure([(culture.status != Status.OK, culture.status), *checks])
    culture = _with_population(culture, population, slots)._replace(status=status)
    return _joined(culture, population, expected_of(litters), newborn, evenly=False) if litters else culture
