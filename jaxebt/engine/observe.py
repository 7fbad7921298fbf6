"""What a run reports at an output time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.instant import Carry, approaches_of, snapshots_between_cycles
from jaxebt.engine.cohorts.instars import through_moult
from jaxebt.engine.cohorts.pending import as_counted, survival_of
from jaxebt.engine.cohorts.schedules import model_after
from jaxebt.engine.cohorts.snapshot import Snapshot, with_effects
from jaxebt.engine.cohorts.subjects import Survivor
from jaxebt.engine.cohorts.thresholds.approach import Approach
from jaxebt.engine.cohorts.thresholds.flux import crossing
from jaxebt.engine.cohorts.thresholds.shares import sides
from jaxebt.engine.jumps.interventions import share_below, shares_below
from jaxebt.engine.numerics.arithmetic import added, as_float
from jaxebt.engine.numerics.sums import sums
from jaxebt.engine.plan import Interval, Plan
from jaxebt.engine.status import Status, first_failure
from jaxebt.errors import unknown
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Rates, Scalars, Shares, overrides, summarise
from jaxebt.modelling.structure import Structure
from jaxebt.scenario.scenario import Scenario, lives_in

NEGLIGIBLE = 1e-6  # of the population in one cycle: a negative rate below this is rounding


class Observation(NamedTuple):
    observables: Scalars
    distributions: dict[str, jax.Array]


def binned_states(structure: Structure) -> dict[str, list[tuple[int, str]]]:
    """By the name that asks for a distribution, the populations and states that it covers."""
    found: dict[str, list[tuple[int, str]]] = {}
    for index, life in enumerate(structure.lives):
        for state in (*life.states, "age"):
            for name in {state, life.prefixed(state)}:
                found.setdefault(name, []).append((index, state))
    return found


def observe(
    plan: Plan, scenario: Scenario, edges: Mapping[str, Float[Array, " _"]], interval: Interval, carry: Carry
) -> tuple[Observation, Float[Array, ""]]:
    """The observation at the end of `interval`, and the status that it implies."""
    model = model_after(scenario.model, interval)
    everyone = snapshots_between_cycles(plan, model, interval.time + interval.duration, carry)
    observed = dict(carry.environment)
    if scenario._alone:
        observed |= _individual(next(each for each in everyone if isinstance(each.rates, Survivor)), everyone, carry)
    else:
        observed |= _populations(plan, model, interval, carry, everyone)
    checks: list[tuple[Flag, Status]] = [
        (~jnp.isfinite(sum(0 * value for value in observed.values())), Status.NOT_FINITE)
    ]
    checks += [check for snapshot in everyone for check in _negative_rates(snapshot, everyone, scenario.cycle)]
    distributions: dict[str, Elementwise] = {}
    if not scenario._alone:
        observed |= summarise(model, observed, everyone[0].rates.env)
        known, states = binned_states(plan.structure), {each.state for each in scenario.size_classes.values()}
        states |= {state for name in edges for _, state in known.get(name, ())}
        cohorts = [as_counted(snapshot, everyone, sorted(states)) for snapshot in everyone if states]
        for name, size_class in scenario.size_classes.items():
            indices = [plan.structure.lives.index(life) for life in lives_in(plan.structure, size_class)]
            shares = {index: shares_below(cohorts[index], size_class) for index in indices}
            observed[name] = sum(jnp.sum(cohorts[index].number * (high - low)) for index, (low, high) in shares.items())
        for name, bounds in edges.items():
            if name not in known:
                raise unknown("state", name, known)
            below = (cohorts[i].number * share_below(cohorts[i], state, bounds[:, None]) for i, state in known[name])
            distributions[name] = sum(jnp.diff(each, axis=0).sum(axis=1) for each in below)
    observables = {name: observed[name] for name in scenario.observables}
    return as_float(Observation(observables, as_float(distributions))), first_failure(checks)


def _populations(plan: Plan, model: Model, interval: Interval, carry: Carry, everyone: Sequence[Snapshot]) -> Scalars:
    observed: Scalars = {}
    crossers = [overrides(snapshot.rates.population, "crossings") for snapshot in everyone]
    approaches = approaches_of(plan, model, interval, carry, everyone, carry.span) if any(crossers) else []
    for index, snapshot in enumerate(everyone):
        rates, life = snapshot.rates, snapshot.rates.life

        def counted(x: Scalars, shares: Shares, rates: Rates = rates) -> Scalars:
            x = with_effects(rates, everyone, x, shares)
            return rates.contribution("observables", x, shares) | {
                "total": rates.number("threshold_survival", x, shares),
                "birth_rate": sum(rates.offspring("fecundity", x, shares).values(), 0.0),
            }

        own = snapshot.total(counted)
        if crossers[index]:
            own |= _crossings(snapshot, everyone, approaches[index], carry.span)
        observed |= {life.prefixed(name): value for name, value in own.items()}
        if life.name:
            observed = added(observed, {name: own[name] for name in ("total", "birth_rate")})
    return observed


def _crossings(
    snapshot: Snapshot, everyone: Sequence[Snapshot], approach: dict[str, Approach], cycle: Scalar
) -> Scalars:
    rates = snapshot.rates

    def of_cohort(x: Scalars, spread: Scalars, shares: Shares, approach: dict[str, Approach]) -> Scalars:
        x = with_effects(rates, everyone, x, shares)
        found: Scalars = {}
        for name in rates.crossings(x, shares):
            rate, state = crossing(rates, x, spread, shares, name, approach[name], cycle, len(snapshot.nodes) > 1)
            found |= {key: rate * value for key, value in rates.crossings(state, shares)[name].items()}
        return found

    each = jax.vmap(of_cohort)(snapshot.cohorts.mean, snapshot.cohorts.spread, snapshot.shares, approach)
    return {name: jnp.sum(snapshot.number * values) for name, values in each.items()}


def _individual(snapshot: Snapshot, everyone: Sequence[Snapshot], carry: Carry) -> Scalars:
    rates = snapshot.rates

    def own(x: Scalars, shares: Shares) -> Scalars:
        full = with_effects(rates, everyone, x, shares)
        return rates.contribution("observables", full, shares) | rates.states(x, shares)

    values = jax.tree.map(lambda each: each[0], snapshot.mapped(through_moult(rates, own))[0])
    survival = carry.tally["survival"] * (snapshot.alive * snapshot.mapped(survival_of(snapshot, everyone))[0])[0]
    return values | {"offspring": carry.tally["offspring"], "survival": survival}


def _negative_rates(snapshot: Snapshot, everyone: Sequence[Snapshot], cycle: float) -> list[tuple[Flag, Status]]:
    rates = snapshot.rates

    def lowest(x: Scalars) -> tuple[Scalar, Scalar]:
        shares = sides(rates, x)
        x = with_effects(rates, everyone, x, shares)
        deaths, births = [cycle * rates.number("mortality", x, shares)], []
        births += [cycle * rate for rate in rates.offspring("fecundity", x, shares).values()]
        if "age_class" in rates.life.counters:
            dying = rates.number("spawning_mortality", x, shares)
            deaths += [dying, 1 - dying]
            births += rates.offspring("clutch", x, shares).values()
        return as_float(tuple(sum((jnp.minimum(rate, 0) for rate in group), 0.0) for group in (deaths, births)))

    weights = rates.weights(snapshot.cohorts.number, snapshot.alive)
    deaths, births = sums([weights * (low + NEGLIGIBLE) for low in jax.vmap(lowest)(snapshot.cohorts.mean)])
    if rates.life.released:  # a negative `moult_clutch` shows in the young
        births = jnp.minimum(births, jnp.sum(jnp.minimum(snapshot.number, 0) + NEGLIGIBLE * abs(snapshot.number)))
    return [(deaths < 0, Status.NEGATIVE_MORTALITY), (births < 0, Status.NEGATIVE_FECUNDITY)]
