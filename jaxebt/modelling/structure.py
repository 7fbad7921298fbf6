"""A dry run of a model: finds its names and features, and its mistakes, without compiling anything."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.errors import ModelError, suggest
from jaxebt.modelling.calls import Scalars, by_kind, call, label, overrides, scalars
from jaxebt.modelling.dependence import affected, jumps_read_sums, with_dependences
from jaxebt.modelling.life import Life
from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.rates import Rates, environment_rates, of_environment, summarise
from jaxebt.modelling.rewriting.programs import Rewritten, Setting, Switching
from jaxebt.modelling.rewriting.splitting import rewritten
from jaxebt.modelling.rewriting.tracing import Names
from jaxebt.modelling.spelling import check_names
from jaxebt.modelling.views import Environment, Recall, extended, values_of

_NEEDS = {
    "spawning_times": ("clutch", "spawning_mortality", "after_spawning"),
    "moult_ages": ("moult", "moult_clutch"),
}
_COUNTERS = {"spawning_times": "age_class", "moult_ages": "instar"}


@dataclasses.dataclass(frozen=True)
class Structure:
    lives: tuple[Life, ...]
    environment: tuple[str, ...]
    sums: tuple[str, ...]
    impacts: tuple[str, ...]
    remembered: tuple[str, ...]  # read through env.delayed or env.average
    observables: tuple[str, ...]  # in the order of a result's columns
    reads_time: bool
    rewritten: Rewritten = dataclasses.field(compare=False, repr=False)
    lagged: tuple[str, ...] = ()  # the sums, if jumps read them: those under way count in the sums in turn


def structure_of(model: Model) -> Structure:
    leaves, tree = jax.tree.flatten(model)
    return _dry_run(tree, tuple(jnp.shape(leaf) for leaf in leaves), jnp.result_type(float))


@functools.lru_cache(maxsize=256)
def _dry_run(tree: Any, shapes: tuple, dtype: jnp.dtype) -> Structure:
    model = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes])

    def traced(look: Callable[..., Structure], known: Rewritten | Structure) -> Structure:
        found: list[Structure] = []
        jax.eval_shape(lambda own, value: found.append(look(own, value, known)), model, jax.ShapeDtypeStruct((), dtype))
        return found[0]

    plain = traced(_explore, Rewritten())
    programs = rewritten(model, Names(plain.lives, plain.environment, plain.sums, plain.impacts, plain.observables))
    structure = traced(_explore, programs) if programs.programs else dataclasses.replace(plain, rewritten=programs)
    return traced(_with_dependences, structure)


def observe_environment(
    model: Model,
    time: Scalar,
    states: Mapping[str, Scalar],
    recall: Recall | None = None,
    reads: set[str] | None = None,
    programs: Rewritten | None = None,
    switching: Switching | None = None,
) -> Environment:
    """The `env` that a model sees, derived quantities included. Add population sums with `extended`."""
    setting = Setting(model, programs or structure_of(model).rewritten, switching)
    env = Environment({"time": time, **states}, recall, reads, setting)
    return extended(env, scalars(label(model, "derived"), of_environment(model, "derived", env)))


def initial_environment(model: Model) -> Scalars:
    return scalars(label(model, "initial_environment"), call(model, "initial_environment"))


def _explore(model: Model, value: jax.Array, programs: Rewritten) -> Structure:
    """`value` is a tracer that stands in for every state."""
    check_names(model)
    remembered: dict[str, Any] = {}
    env_reads: set[str] = set()
    states = dict.fromkeys(initial_environment(model), value)
    env = observe_environment(
        model, value, states, lambda name, *_: remembered.setdefault(name, value), env_reads, programs
    )
    derived = [name for name in values_of(env) if name not in states]

    members = [field.name for field in dataclasses.fields(model) if isinstance(getattr(model, field.name), Population)]
    for name in members:
        check_names(getattr(model, name))
    everyone = [_outline(Life(name), model, env, value) for name in members or [""]]
    individuals = [(_individual(rates.life, value), dict.fromkeys(rates.life.thresholds, value)) for rates in everyone]
    sums: Scalars = {}
    for rates, (x, shares) in zip(everyone, individuals, strict=True):
        sums |= rates.contribution("sums", x, shares)
    _require_distinct(type(model).__name__, "the environment", [*states, *derived, *sums, "delayed", "average"])
    env = extended(env, dict.fromkeys(sums, value))
    everyone = [dataclasses.replace(rates, env=env) for rates in everyone]

    interactions = []
    for rates, (x, shares) in zip(everyone, individuals, strict=True):
        effects: Scalars = {}
        for them, (y, theirs) in zip(everyone, individuals, strict=True):
            effects |= rates.interaction(x, shares, them, y, theirs)
        interactions.append(tuple(effects))

    lives: list[Life] = []
    impact: Scalars = {}
    observables = [*states, "total", "birth_rate"] if members else list(states)
    for rates, (x, shares), names in zip(everyone, individuals, interactions, strict=True):
        x = x | dict.fromkeys(names, value)
        impact |= rates.contribution("impact", x, shares)
        life = dataclasses.replace(_features(rates, x, shares, names), sums=tuple(sums))
        lives.append(life)
        crossings = [name for values in rates.crossings(x, shares).values() for name in values]
        own = ["total", *life.observed, "birth_rate", *crossings]
        observables += map(life.prefixed, own)
    environment_rates(model, states, env, dict.fromkeys(impact, value))
    reads_time = "time" in env_reads
    summary = summarise(model, dict.fromkeys(observables, value), env)
    observables += [name for name in summary if name not in observables or name in states]
    _require_distinct(type(model).__name__, "the observables", ["time", *observables])
    for name in set(remembered) & {"time", *sums}:
        raise ModelError(f"env.delayed and env.average cannot look back on '{name}'. Make it a state or derived.")
    if remembered and not model.memory > 0:
        raise ModelError(
            f"{type(model).__name__} uses env.delayed or env.average. "
            "Set its class attribute `memory` to the furthest that they may look back."
        )
    return Structure(
        tuple(lives),
        tuple(states),
        tuple(sums),
        tuple(impact),
        tuple(remembered),
        tuple(observables),
        reads_time,
        programs,
    )


def _with_dependences(model: Model, value: jax.Array, structure: Structure) -> Structure:
    def rates_in(life: Life, level: jax.Array, total: jax.Array, changed: jax.Array) -> Rates:
        states = {name: changed if name in impacted else level for name in structure.environment}
        env = observe_environment(model, level, states, lambda *_: changed, programs=structure.rewritten)
        return Rates(life.population(model), life, extended(env, dict.fromkeys(structure.sums, total)))

    impacted: set[str] = set()
    if any(life.levers for life in structure.lives):
        env, names = rates_in(structure.lives[0], value, value, value).env, structure.environment
        impacted = affected(
            lambda other: environment_rates(model, names, env, dict.fromkeys(structure.impacts, other)), value
        )
    lives = (with_dependences(life, functools.partial(rates_in, life), value) for life in structure.lives)
    crowded = (jumps_read_sums(life, functools.partial(rates_in, life), value) for life in structure.lives)
    return dataclasses.replace(structure, lives=tuple(lives), lagged=structure.sums if any(crowded) else ())


def _individual(life: Life, value: jax.Array) -> Scalars:
    return dict.fromkeys((*life.states, "age", *life.counters), value)


def _outline(life: Life, model: Model, env: Environment, value: jax.Array) -> Rates:
    """The names that exist before any rate is known: states, kinds and thresholds."""
    population = life.population(model)
    where = label(population, "birth_state")
    kinds = by_kind(where, call(population, "birth_state", env))
    states = tuple({name: None for values in kinds.values() for name in values})
    for values in kinds.values():
        scalars(where, values, [name for name in states if name != "age"], required=True)
    for timing, methods in _NEEDS.items():
        for method in methods:
            if overrides(population, method) and getattr(population, timing) is None:
                raise ModelError(f"{label(population, method)} is never called. Set `{timing}` on the class.")
    counters = tuple(name for timing, name in _COUNTERS.items() if getattr(population, timing) is not None)
    life = dataclasses.replace(life, states=states, kinds=tuple(kinds), counters=counters)
    rates, x = Rates(population, life, env, set()), _individual(life, value)
    thresholds, lethal = (tuple(rates.distances(method, x)) for method in ("thresholds", "lethal_thresholds"))
    life = dataclasses.replace(life, thresholds=thresholds, lethal=lethal, reads=frozenset(rates.reads or ()))
    programs = env._setting.rewritten  # type: ignore[union-attr]
    undeclared = programs.thresholds.get(life.name, ())
    onsets = tuple(name for name in thresholds if name in programs.onsets)
    leaping = tuple(name for name in thresholds if (life.name, name) in programs.leaping)
    life = dataclasses.replace(
        life, undeclared=undeclared, onsets=onsets, edged=programs.edges, borders=tuple(rates.gaps(x)), leaping=leaping
    )
    return Rates(population, dataclasses.replace(life, irreversible=_irreversible(population, life)), env, set())


def _irreversible(population: Population, life: Life) -> tuple[str, ...]:
    given = population.irreversible
    names = (given,) if isinstance(given, str) else tuple(given)
    declared = [name for name in life.thresholds if name[0] != "#"]
    for name in names:
        if name not in (*declared, *life.lethal):
            raise ModelError(
                f"{label(population, 'irreversible')} lists '{name}', which `thresholds` does not return. "
                + suggest(str(name), declared)
            )
    return tuple(name for name in declared if name in names)


def _changes(rates: Rates, x: Scalars, shares: Scalars) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """By threshold, the states that `after_crossing` sets."""
    life = rates.life

    def check(where: str, value: object) -> dict[str, Scalars]:
        if not isinstance(value, Mapping) or not all(isinstance(each, Mapping) for each in value.values()):
            raise ModelError(f"{where} must return {{'threshold': {{'state': new value}}}}.")
        scalars(where, dict.fromkeys(value, 0.0), [name for name in life.thresholds if name not in life.undeclared])
        for name in set(value) - set(life.irreversible):
            raise ModelError(f"{where} acts at '{name}', which can be crossed back. Add it to `irreversible`.")
        return {name: scalars(where, each, life.states) for name, each in value.items()}

    found: dict[str, Scalars] = {}

    def noted(where: str, value: object) -> float:
        for name, states in check(where, value).items():
            found[name] = found.get(name, {}) | states
        return 0.0

    rates._blend("after_crossing", x, shares, noted)
    return tuple((name, tuple(found[name])) for name in life.irreversible if found.get(name))


def _features(rates: Rates, x: Scalars, shares: Scalars, interactions: tuple[str, ...]) -> Life:
    life, reads = rates.life, set[str]()
    names = [*life.states, "age", *life.counters, *life.thresholds, *life.lethal, *interactions]
    _require_distinct(type(rates.population).__name__, "an individual's states and thresholds", names)
    changes = _changes(rates, x, shares)
    dataclasses.replace(rates, reads=reads).growth(x, shares)
    switches = tuple(name for name in life.thresholds if name in reads or name in dict(changes))
    mortality_reads: set[str] = set()
    dataclasses.replace(rates, reads=mortality_reads).number("mortality", x, shares)
    risks = mortality_reads | (life.reads if mortality_reads & set(life.thresholds) else set())
    impact_reads: set[str] = set()
    for method in ("impact", "sums"):
        dataclasses.replace(rates, reads=impact_reads).contribution(method, x, shares)
    survival_reads: set[str] = set()
    dataclasses.replace(rates, reads=survival_reads).number("threshold_survival", x, shares)
    for method in ("mortality", "spawning_mortality"):
        rates.number(method, x, shares)
    for method in ("moult", "after_spawning"):
        rates.jump(method, x, shares)
    born = rates.offspring("fecundity", x, shares) | rates.immigration()
    spawned, released = (rates.offspring(method, x, shares) for method in ("clutch", "moult_clutch"))
    shaping, parent_reads = reads | life.reads | (rates.reads or set()), set[str]()
    passed_on = dataclasses.replace(rates, reads=parent_reads).inheritance(x, shares)
    inherited = {name for values in passed_on.values() for name in values}
    growth = Rates(rates.population, life, rates.env).growth(x, dict.fromkeys(shares, False))
    fixed = {name for name, rate in growth.items() if isinstance(rate, float) and rate == 0}
    reads |= parent_reads
    reads |= rates.reads or set()
    weighing = tuple(name for name in life.states if name in survival_reads - reads - life.reads)
    reads |= survival_reads
    return dataclasses.replace(
        life,
        switches=switches,
        levers=tuple(name for name in life.thresholds if name in impact_reads),
        changes=changes,
        selective=bool(mortality_reads),
        risks=tuple(name for name in life.states if name in risks),
        interactions=interactions,
        inherited=tuple(name for name in life.states if name in inherited),
        heritable=tuple(name for name in life.states if name in inherited & parent_reads & fixed & shaping),
        born=tuple(kind for kind in life.kinds if kind in born),
        spawned=tuple(kind for kind in life.kinds if kind in spawned),
        released=tuple(kind for kind in life.kinds if kind in released),
        reads=life.reads | reads,
        weighing=weighing,
        rate_reads=frozenset(reads),
        observed=tuple(rates.contribution("observables", x, shares)),
    )


def _require_distinct(owner: str, among: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if not isinstance(name, str) or name.startswith("_"):
            raise ModelError(f"{owner} has the name {name!r} among {among}. Start a name with a letter.")
        if count > 1:
            raise ModelError(f"{owner} uses the name '{name}' twice among {among}, or it is built in. Rename it.")
