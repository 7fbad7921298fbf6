"""The Euler-Lotka equation and the lifetime statistics of one population, as compiled functions."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax.lax import stop_gradient

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.advance import FOREVER, Onset, Outcome
from jaxebt.analysis.life_history.compiled import combined, fused
from jaxebt.analysis.life_history.individual import Individual, leading_mix, state_names, threshold_ages
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.analysis.life_history.runge_kutta import Integrands
from jaxebt.analysis.life_history.solve import Lifetime, live
from jaxebt.modelling.rates import Life
from jaxebt.modelling.times import Every

# What a life is weighted by: survival; survival and exp(-r age); or not yet having reproduced.
LIVING, DISCOUNTED, CHILDLESS = range(3)
_CERTAIN = 650.0  # the hazard of a certain death
_PATIENCE = 600.0  # offspring are awaited for as long as a float can hold the survival
_SPAN = 44.0  # r is sought as sinh(u) / (1e6 life expectancy), with |u| below this


def _lives(individual: Individual, weighting: jax.Array | int, rate: jax.Array, horizons: jax.Array) -> Lifetime:
    """For each kind, the totals of: offspring by kind, these times age, time alive, and the changes of state.

    If `CHILDLESS`, the last two are the chance of a first birth and the state at it.
    """
    life, age = individual.life, len(individual.life.states)

    def entries(x: jax.Array, offspring: jax.Array, alive: Scalar, change: jax.Array, first: Scalar) -> jax.Array:
        own = jnp.where(weighting == CHILDLESS, first * jnp.append(1.0, x), jnp.append(alive, change))
        return jnp.concatenate([offspring, x[age] * offspring, jnp.where(weighting == DISCOUNTED, 0.0, own)])

    def own_offspring(method: str, x: jax.Array, sides: jax.Array) -> jax.Array:
        unharmed = individual.number("threshold_survival", x, sides)
        return individual.offspring(method, x, sides).sum() / jnp.where(unharmed > 0, unharmed, 1.0)

    def hazard(x: jax.Array, sides: jax.Array) -> jax.Array:
        mortality = individual.number("mortality", x, sides) + rate
        return jnp.where(weighting == CHILDLESS, own_offspring("fecundity", x, sides), mortality)

    def rates(x: jax.Array, sides: jax.Array) -> jax.Array:
        alive, offspring = (
            individual.number("threshold_survival", x, sides),
            individual.offspring("fecundity", x, sides),
        )
        return entries(x, offspring, alive, alive * individual.growth(x, sides), own_offspring("fecundity", x, sides))

    def pulse(x: jax.Array, sides: jax.Array) -> tuple[jax.Array, jax.Array]:
        clutch, spared = own_offspring("clutch", x, sides), 1 - individual.number("spawning_mortality", x, sides)
        change = spared * individual.number("threshold_survival", x, sides) * (individual.after_spawning(x, sides) - x)
        toll = jnp.where(spared > 0, -jnp.log(jnp.where(spared > 0, spared, 1.0)), _CERTAIN)
        offspring = individual.offspring("clutch", x, sides)
        toll = jnp.where((weighting == CHILDLESS) & (spared > 0), jnp.minimum(clutch, _CERTAIN), toll)
        return entries(x, offspring, 0.0, change, -jnp.expm1(-clutch)), toll

    def crossing(x: jax.Array, _: jax.Array, after: jax.Array, sides: jax.Array) -> jax.Array:
        change = individual.number("threshold_survival", after, sides) * (after - x)
        return entries(x, jnp.zeros(len(life.kinds)), 0.0, change, 0.0)

    sizes, kinds = abs(individual.birth_states()).max(axis=0), len(life.kinds)
    integrands = Integrands(
        hazard,
        rates,
        crossing if life.changes else None,
        offspring=kinds,
        scales=entries(sizes, jnp.zeros(kinds), 0.0, sizes, 0.0),
        patience=_PATIENCE,
    )
    if isinstance(times := individual.rates.population.spawning_times, Every):
        integrands = dataclasses.replace(integrands, pulse=pulse, interval=times.interval)
    starts = individual.birth_states(), jnp.broadcast_to(horizons, (len(life.kinds),))
    return jax.lax.map(lambda start: live(individual, start[0], integrands, start[1]), starts)


def _leading(history: Lifetime) -> tuple[jax.Array, jax.Array]:
    """The factor by which one generation multiplies, and its share of each kind."""
    generation = history.totals[:, : len(history.totals)].T
    mix = leading_mix(generation)
    return (generation * mix).sum(), mix


def _growth_rate(individual: Individual, life_expectancy: jax.Array) -> jax.Array:
    """By bisection, since too low a rate makes the integrals diverge."""

    def surplus(u: jax.Array, _: None) -> jax.Array:
        history = _lives(individual, DISCOUNTED, jnp.sinh(u) / (1e6 * life_expectancy), jnp.array(jnp.inf))
        return jnp.where((history.outcome == Outcome.DONE.value).all(), jnp.sign(_leading(history)[0] - 1), 1.0)

    solver: Any = optx.Bisection(rtol=0.0, atol=0.0, flip=True)  # type: ignore[call-arg]
    span = {"lower": -_SPAN, "upper": _SPAN}
    found: Any = optx.root_find(surplus, solver, jnp.zeros(()), options=span, max_steps=45, throw=False)
    return jnp.sinh(found.value) / (1e6 * life_expectancy)


def _onset_age(individual: Individual, onset: Onset) -> jax.Array:
    """Where fecundity rises from zero, the steps close in on that age, which moves so that fecundity stays zero."""
    fecundity, rise = jax.jvp(
        lambda x: individual.offspring("fecundity", x, onset.sides).sum(),
        (onset.x,),
        (individual.growth(onset.x, onset.sides),),
    )
    gradual = onset.age - (fecundity - stop_gradient(fecundity)) / stop_gradient(jnp.where(rise > 0, rise, 1.0))
    return jnp.where(onset.found, jnp.where(onset.sudden, onset.age, gradual), jnp.inf)


def _statistics(individual: Individual, rate: jax.Array) -> tuple[dict[tuple[str, str], jax.Array], Lifetime]:
    life, age = individual.life, len(individual.life.states)
    kinds = len(life.kinds)

    def weighted(horizons: jax.Array, weighting: jax.Array) -> tuple[jax.Array, Lifetime]:
        own = jnp.where(weighting == DISCOUNTED, rate, 0.0)
        history = _lives(individual, weighting, own, jnp.where(weighting == CHILDLESS, horizons, jnp.inf))
        # If nobody lives to reproduce, an immortal shows whether anybody would.
        ends = jnp.where(history.onset.found.any(), history.nodes[..., age].max(axis=1), FOREVER / 10)
        return jnp.where(weighting == LIVING, stop_gradient(ends), horizons), history

    _, histories = jax.lax.scan(weighted, jnp.zeros(kinds), jnp.arange(3))
    living, discounted, childless = (jax.tree.map(lambda x, k=k: x[k], histories) for k in range(3))
    net_reproduction, born = _leading(living)
    balance, mix = _leading(discounted)
    mix = jnp.where(balance > 0, mix, born)
    worth = leading_mix(discounted.totals[:, :kinds])
    worth /= (worth * mix).sum()
    by_age = (combined(mix, discounted.totals[:, kinds : 2 * kinds]) * worth).sum()
    lived, first = (combined(mix, each.totals[:, 2 * kinds :]) for each in (living, childless))
    at_death = combined(mix, individual.birth_states()) + lived[1:]
    onsets = jax.vmap(functools.partial(_onset_age, individual))(childless.onset)
    found = {
        ("", "balance"): balance,
        ("", "growth_rate"): rate,
        ("", "net_reproduction"): net_reproduction,
        ("", "generation_time"): by_age / balance,
        ("", "life_expectancy"): lived[0],
        ("", "maturation_age"): jnp.where(mix > 1e-12, onsets, jnp.inf).min(),
        ("", "first_reproduction_age"): first[1 + age] / first[0],
    }
    for index, name in enumerate(state_names(life)[:age]):
        found["state_at_death", name] = at_death[index]
        found["state_at_first_reproduction", name] = first[1 + index] / first[0]
    for k, kind in enumerate(life.kinds):
        found["birth_shares", kind], found["worth", kind] = mix[k], worth[k]
    crossed_at = jnp.where(jnp.isinf(living.crossed_at), childless.crossed_at, living.crossed_at)
    found |= {("threshold_ages", name): age for name, age in threshold_ages(life, crossed_at).items()}
    return found, histories


class Renewal(NamedTuple):
    """Each function is compiled when it is first called. That of `slopes` takes longest, and is seldom needed."""

    rows: dict[tuple[str, str], int]  # of each statistic
    growth_rate: Callable  # from the numbers and the life expectancy
    statistics: Callable  # from the numbers and r, with the lives behind them
    slopes: Callable  # from the same, along a direction in the numbers and r together


@functools.lru_cache(maxsize=32)
def renewal_of(packing: Packing, life: Life) -> Renewal:
    structure, rows = structure_in(packing), {}

    def individual_in(numbers: jax.Array) -> Individual:
        setting = packing.unpack(numbers).with_constants()._replace(size_classes={})
        given = setting.initial()
        env = setting.environment([given.get(name, 0.0) for name in (*structure.environment, *structure.sums)])
        return setting.individual(life, env)

    @jax.jit  # traced once for both
    def statistics(numbers: jax.Array, rate: jax.Array) -> tuple[jax.Array, ...]:
        found, histories = _statistics(individual_in(numbers), rate)
        rows.update({key: row for row, key in enumerate(found)})
        return jnp.array(list(found.values()), float), histories.outcome, histories.steps, histories.nodes

    def slopes(numbers: jax.Array, rate: jax.Array, direction: jax.Array) -> jax.Array:
        return jax.jvp(lambda *given: statistics(*given)[0], (numbers, rate), (direction[:-1], direction[-1]))[1]

    growth_rate = fused(lambda numbers, span: _growth_rate(individual_in(numbers), span))
    found = Renewal(rows, growth_rate, fused(statistics), fused(slopes))
    found.statistics(np.full(packing.size, np.nan), np.zeros(()))  # NaN ends every life at once
    return found
