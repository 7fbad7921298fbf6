"""How fast a model's life runs, from a rough solve of one life in a few fixed environments.

The error of the cohort method grows with the square of the cycle times this pace.
"""

import functools
from collections.abc import Callable, Mapping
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
from jaxebt.scenario.exposure import Exposure, line_at
from jaxebt.scenario.forcing import rhythm_of, sharpness_of
from jaxebt.scenario.settling import Path, lasting_decay, missed_on, settling_rates

STRIDE = 0.11  # the cycle times the pace, at which the error is about the default tolerance
_AGES = 2.0 ** np.arange(-24, 8, 0.25)  # in a unit near the run's length
_MULTIPLIED = 2  # the logarithm of the growth after which a population has a hold on its environment
_SUBSTEPS = 16
_FEW_SURVIVORS, _FEW_YOUNG = 0.02, 0.25  # for each newborn


class Conditions(NamedTuple):
    """The circumstances of several lives, each of which stays as it is."""

    time: Float[Array, " life"]
    environment: Mapping[str, Float[Array, " life"]]
    parameters: Mapping[str, Float[Array, " life"]]  # the scheduled ones


class Pace(NamedTuple):
    life: Scalar  # the fastest of: growth of the population, death, generations, and change with time
    first_stage: Scalar  # one over the age at which growth first changes for good, as at hatching; or 0
    horizon: Scalar  # the age beyond which few live and they bear few young; infinite if it is unknown
    decay: Scalar  # the fastest at which a state of individuals or of the environment returns to its balance
    settling: Scalar  # the fastest rate at which a newborn's state settles within a cycle; or 0
    missed: Scalar  # on its way there, as a relative error for each generation


class _Paces(NamedTuple):
    """By population, the fastest among some lives."""

    growth: Float[Array, " population"]
    renewal: Float[Array, " population"]
    death: Float[Array, " population"]
    development: Float[Array, " population"]
    first_stage: Float[Array, " population"]
    horizon: Float[Array, " population"]  # the latest; 0 if no life replaces itself
    decay: Float[Array, " population"]
    settling: Float[Array, " population"]
    missed: Float[Array, " population"]


class _Search(NamedTuple):
    """Follows the environment as it would be without individuals, until they could have become many."""

    environment: Mapping[str, Float[Array, " life"]]  # the last that counted
    time: Scalar
    multiplied: Scalar  # the logarithm of the factor by which a population has grown by then
    tried: Mapping[str, Float[Array, " life"]]
    step: Scalar  # from `environment` to `tried`
    paces: _Paces
    rounds: Scalar


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def pace_of(
    structure: Structure,
    follows: bool,
    thorough: bool,
    model: Model,
    conditions: Conditions,
    exposures: Mapping[str, Exposure],
    start: Scalar,
    unit: Scalar,
    span: Scalar,
) -> Pace:
    """If it `follows` the environment, a run that starts before there is any food gets the pace of later lives.

    Only if it is `thorough`, which takes longer to compile, does it work out what is `missed`.
    """
    model = with_constants(model, conditions.parameters)

    def rates(life: Life, at: Conditions) -> Rates:
        return _rates(structure, life, replaced(model, at.parameters), at.time, at.environment)

    @jax.jit  # traced once, for the shape and for the value
    def lives_in(environment: Mapping[str, Array]) -> tuple[_Paces, list[Scalars]]:
        now = conditions._replace(environment=environment)
        one = functools.partial(_life_paces, unit=unit, thorough=thorough)
        found = [jax.vmap(lambda at, life=life: one(rates(life, at)))(now) for life in structure.lives]
        paces = jnp.array([[_finite(each).max() for each in of_life] for of_life, _ in found])
        return _Paces(*paces.T), [jax.tree.map(lambda each: each[-1], adults) for _, adults in found]

    def later(environment: Mapping[str, Array], step: Scalar) -> tuple[Mapping[str, Array], Array]:
        """With the fastest decay by then."""

        def change(at: Conditions, values: Scalars) -> Scalars:
            env = rates(structure.lives[0], at._replace(environment=values)).env
            impact = dict.fromkeys(structure.impacts, 0.0)
            return environment_rates(replaced(model, at.parameters), structure.environment, env, impact)

        def followed(at: Conditions) -> tuple[Scalars, Scalars]:
            advance = functools.partial(_stepped, functools.partial(change, at), length=step / _SUBSTEPS)
            return jax.lax.fori_loop(0, _SUBSTEPS, lambda _, old: advance(old[0]), (dict(at.environment),) * 2)

        found, decays = jax.vmap(followed)(conditions._replace(environment=environment))
        return found, _finite(jnp.array(list(decays.values()))).max()

    def one_round(search: tuple[_Search, list[Scalars]]) -> tuple[_Search, list[Scalars]]:
        old, (paces, adults) = search[0], lives_in(search[0].tried)
        multiplied = old.multiplied + paces.growth.max() * old.step
        counts = multiplied <= 2 * _MULTIPLIED
        new = old.tried, old.time + old.step, multiplied, jax.tree.map(jnp.maximum, old.paces, paces)
        environment, time, multiplied, paces = jax.tree.map(
            functools.partial(jnp.where, counts), new, (old.environment, old.time, old.multiplied, old.paces)
        )
        step = jnp.where(counts, jnp.maximum(time, 1 / jnp.max(jnp.array(paces[:4]), initial=8 / span)), old.step / 4)
        step = jnp.minimum(step, span - time)
        tried, decay = later(environment, step)
        paces = paces._replace(decay=jnp.maximum(paces.decay, decay))
        return _Search(environment, time, multiplied, tried, step, paces, old.rounds + 1), adults

    def goes_on(search: tuple[_Search, list[Scalars]]) -> Array:
        now = search[0]
        moved = [abs(now.tried[name] - old) > 0.05 * abs(old) for name, old in now.environment.items()]
        return (now.rounds == 0) | (jnp.any(jnp.array(moved)) & (now.multiplied < _MULTIPLIED) & (now.rounds < 12))

    given, zero = conditions.environment, jnp.zeros(())
    if follows and given:
        nothing = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), lives_in.eval_shape(given))
        first = _Search(given, zero, zero, given, zero, nothing[0], zero)
        search, adults = jax.lax.while_loop(goes_on, one_round, (first, nothing[1]))
        paces, environment = search.paces, search.environment
    else:
        (paces, adults), environment = lives_in(given), given

    # A cohort's deaths are exact, but it mixes newborns.
    found = [jnp.where(paces.renewal > 0, paces.renewal, paces.development)]
    found += [paces.death * np.array([bool(life.born) for life in structure.lives])]
    if structure.reads_time or exposures:
        last = {name: values[-1] for name, values in environment.items()}
        pairs = zip(structure.lives, adults, strict=True)
        found.append(
            jnp.stack([_forcing(structure, life, model, exposures, last, adult, start, span) for life, adult in pairs])
        )
    known = (paces.horizon > 0) & np.array([len(life.kinds) == 1 for life in structure.lives])
    others = paces.first_stage, jnp.where(known, paces.horizon, np.inf), paces.decay, paces.settling, paces.missed
    return Pace(_finite(jnp.stack(found)).max(), *map(jnp.max, others))


def _finite(paces: Array) -> Array:
    """The run itself reports what is not."""
    return jnp.where(jnp.isfinite(paces), paces, 0)


def _stepped(change: Callable[[Scalars], Scalars], x: Scalars, length: Scalar) -> tuple[Scalars, Scalars]:
    """An exponential step, which stays stable however long it is, and the rate at which each of `x` decays."""

    def as_vector(values: Array) -> Array:
        found = change(dict(zip(x, values, strict=True)))
        return jnp.stack([jnp.asarray(found[name], float) for name in x])

    values = jnp.stack(list(x.values()))
    decays = -jnp.diag(jax.jacfwd(as_vector)(values))
    decay = jnp.maximum(decays * length, 1e-6)
    values += as_vector(values) * length * jnp.where(decay < 1e30, -jnp.expm1(-decay) / decay, 1)
    return dict(zip(x, values, strict=True)), dict(zip(x, decays, strict=True))


def _rates(structure: Structure, life: Life, model: Model, time: Scalar, environment: Mapping[str, Scalar]) -> Rates:
    env = observe_environment(model, time, dict(environment), programs=structure.rewritten)
    return Rates(life.population(model), life, extended(env, dict.fromkeys(structure.sums, jnp.zeros(()))))


def _newborn(rates: Rates) -> Scalars:
    life = rates.life
    x = rates.birth_states()[(*life.born, *life.kinds)[0]] | dict.fromkeys(life.interactions, 0.0)
    return {name: jnp.asarray(value, float) for name, value in x.items()}


def _sides(rates: Rates, x: Scalars, method: str = "thresholds") -> Scalars:
    return {name: jnp.where(value > 0, 1.0, 0.0) for name, value in rates.distances(method, x).items()}


def _life_paces(rates: Rates, unit: Scalar, thorough: bool) -> tuple[tuple[Array, ...], Scalars]:
    """As in `_Paces`, with the state in middle age. Development is the pace of reaching the last threshold."""
    life, names = rates.life, (*rates.life.states, "age")
    ages = jnp.append(0.0, jnp.array(_AGES.tolist()) * unit)

    def step(now: tuple[Scalars, Scalars, Array], length: Array) -> tuple[tuple[Scalars, Scalars, Array], tuple]:
        x, old, survival = now
        shares = _sides(rates, x)
        shares |= {name: jnp.maximum(shares[name], old[name]) for name in life.irreversible}
        for name, _ in life.changes:
            x = jax.tree.map(functools.partial(jnp.where, shares[name] > old[name]), rates.crossed(name, x, shares), x)

        own = {name: x[name] for name in names}
        grown, decays = _stepped(lambda own: rates.growth(x | own, shares), own, length)
        hazard = jnp.maximum(rates.number("mortality", x, shares) * length, 1e-6)
        births = sum(rates.offspring("fecundity", x, shares).values(), 0.0)
        living = jnp.isfinite(hazard + births + sum(grown.values())) & (
            sum(_sides(rates, x, "lethal_thresholds").values()) == 0
        )
        lived = jnp.where(living, survival * length * -jnp.expm1(-hazard) / hazard, 0)
        crossed = survival * sum((shares[name] != old[name] for name in shares), 0.0) > 1e-3
        changed = sum((shares[name] != old[name] for name in life.irreversible if name in life.switches), 0.0)
        later = x | grown, shares, jnp.where(living, survival * jnp.exp(-hazard), 0)
        young = jnp.where(lived > 0, lived * jnp.maximum(births, 0), 0)
        return later, (young, crossed, survival * changed > 1e-3, survival, Path(x["age"], lived, x, shares, decays))

    x = _newborn(rates)
    first = x, _sides(rates, x), jnp.ones(())
    young, crossed, changed, survival, path = jax.lax.scan(step, first, jnp.diff(ages))[1]
    lived, middles = path.lived, (ages[1:] + ages[:-1]) / 2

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
    first_stage = jnp.max(jnp.where(changed, 1 / ages[:-1], 0))
    matters = (survival > _FEW_SURVIVORS) | (jax.lax.cumsum(young, reverse=True) > _FEW_YOUNG)
    horizon = jnp.where(young.sum() > 1, jnp.max(ages[1:] * matters), 0)
    middle_aged = jax.tree.map(lambda each: each[jnp.argmax(lived)], path.states)
    pace = jnp.max(_finite(jnp.array([renewal, death, 1 / unit])))
    settling = settling_rates(path, STRIDE / pace * bool(life.born))
    missed = missed_on(rates, path, settling, pace) if thorough else jnp.zeros(())
    reached = (survival > _FEW_SURVIVORS) & (path.age < 2 * unit)
    fast = lasting_decay(path, reached), jnp.max(jnp.array(list(settling.values()))), missed
    return (growth_rate, renewal, death, development, first_stage, horizon, *fast), middle_aged


def _forcing(
    structure: Structure,
    life: Life,
    model: Model,
    exposures: Mapping[str, Exposure],
    environment: Scalars,
    adult: Scalars,
    start: Scalar,
    span: Scalar,
) -> Array:
    """The pace that the passing of time sets, directly or through exposure profiles."""

    @jax.jit  # traced once
    def signals(model: Model, time: Scalar) -> tuple[Array, Array]:
        """With the rate at which each takes effect. That of a state's growth is how fast the state follows."""
        rates = _rates(structure, life, model, time, environment)
        impact = dict.fromkeys(structure.impacts, 0.0)
        direct = [environment_rates(model, structure.environment, rates.env, impact), rates.immigration()]
        growth: list[Array] = []
        following: list[Array] = []
        for x in (_newborn(rates), adult):
            shares = _sides(rates, x)
            direct += [{"": rates.number("mortality", x, shares)}, rates.offspring("fecundity", x, shares)]
            distance = rates.distances("thresholds", x) | rates.distances("lethal_thresholds", x)
            direct += [rates.contribution("impact", x, shares)]
            direct += [{name: distance[name] for name in (*life.irreversible, *life.lethal)}]
            for name in life.states:
                value, slope = jax.jvp(functools.partial(_own_growth, rates, x, shares, name), [x[name]], [1.0])
                growth, following = [*growth, value], [*following, abs(slope)]
        leaves = jax.tree.leaves(direct)
        return jnp.array([*growth, *leaves], float), jnp.array([*following, *[np.inf] * len(leaves)], float)

    def exposed(time: Array) -> Array:
        levels = {name: line_at(each, time)[0] * (time >= start) for name, each in exposures.items()}
        return signals(replaced(model, levels), start)[0]

    found = [rhythm_of(lambda time: signals(model, time)[0], start, span)] if structure.reads_time else []
    if exposures:  # a cycle averages them, which is right only for what follows them slowly
        times = jnp.concatenate([jnp.clip(each.knots, start, start + span) for each in exposures.values()])
        found.append(jnp.minimum(sharpness_of(exposed, times, span), signals(model, start)[1]).max() / 18)
    return jnp.max(_finite(jnp.array(found)))


def _own_growth(rates: Rates, x: Scalars, shares: Scalars, state: str, value: Array) -> Array:
    return jnp.asarray(rates.growth(x | {state: value}, shares)[state], float)
