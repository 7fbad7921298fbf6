"""How fast a model's life runs, from a rough solve of one life in a few fixed environments.

The error of the cohort method grows with the square of the cycle times this pace.
"""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Scalar
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.life import Life
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.rates import Rates, Scalars, environment_rates
from jaxebt.modelling.structure import Structure, observe_environment
from jaxebt.modelling.views import extended

_AGES = 2.0 ** np.arange(-24, 8, 0.25)  # in a unit near the run's length
_LAGS = 2.0 ** np.arange(-20.25, 0, 0.5)
_MOMENTS = (np.arange(1, 49) * (math.sqrt(5) - 1) / 2) % 1  # in step with no period


class Conditions(NamedTuple):
    """The circumstances of several lives, each of which stays as it is."""

    time: Float[Array, " life"]
    environment: Mapping[str, Float[Array, " life"]]
    parameters: Mapping[str, Float[Array, " life"]]  # the scheduled ones


@functools.partial(jax.jit, static_argnums=0)
def pace_of(
    structure: Structure, model: Model, conditions: Conditions, start: Scalar, unit: Scalar, span: Scalar
) -> Array:
    """The fastest of: growth of the population, death, the turn of generations, and change with the time of year."""

    model = with_constants(model, conditions.parameters)

    def paces(life: Life, at: Conditions) -> tuple[Array, Array, Array, Scalars]:
        return _life_paces(_rates(structure, life, replaced(model, at.parameters), at.time, at.environment), unit)

    found: list[Array] = []
    for life in structure.lives:
        renewal, death, development, adults = jax.vmap(functools.partial(paces, life))(conditions)
        found += [jnp.where(renewal.max() > 0, renewal.max(), development.max())]
        found += [death.max()] if life.born else []  # a cohort's deaths are exact, but it mixes newborns
        if structure.reads_time:
            environment, adult = jax.tree.map(lambda each: each[-1], (conditions.environment, adults))
            found.append(_forcing(structure, life, model, environment, adult, start, span))
    return jnp.max(jnp.nan_to_num(jnp.stack(found), nan=0.0, posinf=0.0))  # the run itself reports what is not finite


def _rates(structure: Structure, life: Life, model: Model, time: Scalar, environment: Mapping[str, Scalar]) -> Rates:
    env = observe_environment(model, time, dict(environment), programs=structure.rewritten)
    return Rates(life.population(model), life, extended(env, dict.fromkeys(structure.sums, jnp.zeros(()))))


def _newborn(rates: Rates) -> Scalars:
    life = rates.life
    x = rates.birth_states()[(*life.born, *life.kinds)[0]] | dict.fromkeys(life.interactions, 0.0)
    return {name: jnp.asarray(value, float) for name, value in x.items()}


def _sides(rates: Rates, x: Scalars, method: str = "thresholds") -> Scalars:
    return {name: jnp.where(value > 0, 1.0, 0.0) for name, value in rates.distances(method, x).items()}


def _life_paces(rates: Rates, unit: Scalar) -> tuple[Array, Array, Array, Scalars]:
    """Those of renewal, of death and of reaching the last threshold, with the state in middle age."""
    life, names = rates.life, (*rates.life.states, "age")
    ages = jnp.append(0.0, jnp.array(_AGES.tolist()) * unit)

    def step(now: tuple[Scalars, Scalars, Array], length: Array) -> tuple[tuple[Scalars, Scalars, Array], tuple]:
        x, old, survival = now
        shares = _sides(rates, x)
        shares |= {name: jnp.maximum(shares[name], old[name]) for name in life.irreversible}
        for name, _ in life.changes:
            x = jax.tree.map(functools.partial(jnp.where, shares[name] > old[name]), rates.crossed(name, x, shares), x)

        def growth(values: Array) -> Array:
            found = rates.growth(x | dict(zip(names, values, strict=True)), shares)
            return jnp.stack([jnp.asarray(found[name], float) for name in names])

        # Exponential steps, which stay stable however long they are.
        values = jnp.stack([x[name] for name in names])
        decay = jnp.maximum(-jnp.diag(jax.jacfwd(growth)(values)) * length, 1e-6)
        values += growth(values) * length * jnp.where(decay < 1e30, -jnp.expm1(-decay) / decay, 1)
        hazard = jnp.maximum(rates.number("mortality", x, shares) * length, 1e-6)
        births = sum(rates.offspring("fecundity", x, shares).values(), 0.0)
        living = jnp.isfinite(hazard + births + values.sum()) & (
            sum(_sides(rates, x, "lethal_thresholds").values()) == 0
        )
        lived = jnp.where(living, survival * length * -jnp.expm1(-hazard) / hazard, 0)
        crossed = survival * sum((shares[name] != old[name] for name in shares), 0.0) > 1e-3
        later = x | dict(zip(names, values, strict=True)), shares, jnp.where(living, survival * jnp.exp(-hazard), 0)
        return later, (lived, jnp.where(lived > 0, lived * jnp.maximum(births, 0), 0), crossed, x)

    x = _newborn(rates)
    lived, young, crossed, states = jax.lax.scan(step, (x, _sides(rates, x), jnp.ones(())), jnp.diff(ages))[1]
    middles = (ages[1:] + ages[:-1]) / 2

    def lotka(_: int, found: tuple[Array, Array]) -> tuple[Array, Array]:
        """A Newton step to the growth rate, with the mean age of mothers."""
        discounted = young * jnp.exp(-found[0] * middles)
        generation = discounted @ middles / discounted.sum()
        return jnp.maximum(found[0] + jnp.log(discounted.sum()) / generation, 0), generation

    growth_rate, generation = jax.lax.fori_loop(0, 24, lotka, (jnp.zeros(()), jnp.ones(())))
    renewal = jnp.where(young.sum() > 0, jnp.maximum(growth_rate, 2 / generation), 0)
    # One who dies at birth in these surroundings sets no pace.
    death = jnp.where(lived[1] > 0, 1 / lived.sum(), 0)
    development = jnp.where(crossed.any(), 1.5 / jnp.max(ages[:-1] * crossed), 0)
    return renewal, death, development, jax.tree.map(lambda each: each[jnp.argmax(lived)], states)


def _forcing(
    structure: Structure, life: Life, model: Model, environment: Scalars, adult: Scalars, start: Scalar, span: Scalar
) -> Array:
    """From the shortest lag after which a rate differs noticeably. Longer cycles could miss a rhythm altogether."""

    def at(time: Array) -> Array:
        rates = _rates(structure, life, model, time, environment)
        impact = dict.fromkeys(structure.impacts, 0.0)
        found = [environment_rates(model, structure.environment, rates.env, impact), rates.immigration()]
        for x in (_newborn(rates), adult):
            shares = _sides(rates, x)
            found += [rates.growth(x, shares), {"": rates.number("mortality", x, shares)}]
            found += [rates.offspring("fecundity", x, shares), rates.contribution("impact", x, shares)]
        return jnp.stack([jnp.asarray(value, float) for value in jax.tree.leaves(found)])

    values = jax.vmap(jax.vmap(at))(start + span * jnp.array((_MOMENTS + np.append(0.0, _LAGS)[:, None]).tolist()))
    variance, size = values.var(axis=(0, 1)), (values**2).mean(axis=(0, 1))
    differs = (((values[1:] - values[0]) ** 2).mean(axis=1) > 0.02 * variance) & (variance > 1e-8 * size)
    return jnp.max(differs.any(axis=1) / (jnp.array(_LAGS.tolist()) * span)) / 40
