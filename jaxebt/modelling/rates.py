"""Calls a model's methods for one individual, checks what they return, and blends across thresholds.

An individual is a dict of scalars: its states and `age`, with `age_class`, `instar` and the interaction
sums where the model has them. `shares` gives the share past each threshold: a number in [0, 1] or a bool.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.errors import InputError, ModelError, suggest
from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.parameters import is_traced
from jaxebt.modelling.views import Environment, Individual, Named, Recall, Sides, UnknownName, blend, extended

NEWBORN = "newborn"  # the kind's name when there is only one

Scalars = dict[str, Any]
Shares = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Life:
    """What a dry run found out about one population."""

    name: str = ""  # the model's field; empty when the model is its own population
    states: tuple[str, ...] = ()  # without age
    counters: tuple[str, ...] = ()  # age_class, instar
    kinds: tuple[str, ...] = (NEWBORN,)
    thresholds: tuple[str, ...] = ()
    lethal: tuple[str, ...] = ()
    undeclared: tuple[str, ...] = ()  # those of the thresholds that stand for a comparison in a rate
    irreversible: tuple[str, ...] = ()
    changes: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by threshold, the states that crossing it changes
    switches: tuple[str, ...] = ()  # the thresholds at which growth jumps
    selective: bool = False  # mortality differs among individuals
    interactions: tuple[str, ...] = ()
    inherited: tuple[str, ...] = ()  # the birth states that depend on the parent
    born: tuple[str, ...] = ()  # the kinds that arrive continuously
    spawned: tuple[str, ...] = ()  # the kinds that arrive at spawning times
    released: tuple[str, ...] = ()  # the kinds that arrive at moults
    reads: frozenset[str] = frozenset()  # the individual's names that shape the dynamics
    rate_reads: frozenset[str] = frozenset()  # those of them that more than the thresholds read
    weighing: tuple[str, ...] = ()  # the states that only `threshold_survival` reads
    observed: tuple[str, ...] = ()  # the names from `observables`
    alone: bool = False  # one individual is followed, given that it survives

    def population(self, model: Model) -> Population:
        return getattr(model, self.name) if self.name else model

    def prefixed(self, name: str) -> str:
        return f"{self.name}.{name}" if self.name else name


def overrides(owner: Population, method: str) -> bool:
    return getattr(type(owner), method) is not getattr(Model, method)


def label(owner: Population, method: str) -> str:
    return f"{type(owner).__name__}.{method}"


def call(owner: Population, method: str, *arguments: Any) -> Any:
    """Run a model's method, and turn the usual mistakes into messages that name it."""
    where = label(owner, method)
    try:
        return getattr(owner, method)(*arguments)
    except InputError:
        raise
    except UnknownName as error:
        raise ModelError(f"In {where}: {error}") from error
    except jax.errors.TracerBoolConversionError as error:
        raise ModelError(
            f"{where} uses a Python `if`, `and`, `or`, `min` or `max` on a traced value. Where a rate jumps, "
            "declare the condition in `thresholds` and write `if i.<name>:`, which keeps gradients right. "
            "Where it only has a kink, use jnp.maximum, jnp.minimum or jnp.where."
        ) from error
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise ModelError(
            f"{where} passes a traced value to math, numpy, float() or int(). Use jax.numpy instead."
        ) from error
    except Exception as error:
        raise ModelError(f"{where} raised {type(error).__name__}: {error}") from error


def scalar(where: str, value: Any) -> Any:
    if isinstance(value, bool | int | float | np.number | np.bool_):
        return float(value)
    if not isinstance(value, jax.Array | np.ndarray):
        found = "None (is a `return` missing?)" if value is None else f"a {type(value).__name__}"
        raise ModelError(f"{where} is {found}, but must be one number.")
    if value.shape != ():
        raise ModelError(f"{where} has shape {value.shape}, but must be one number, for one individual.")
    if value.dtype == bool and is_traced(value):
        raise ModelError(
            f"{where} is a comparison, whose gradient would be lost. Declare it in `thresholds` "
            "as a distance, such as `i.length - self.maturation_length`, and use `i.<name>`."
        )
    return jnp.asarray(value, jnp.result_type(float))


def scalars(where: str, values: Any, allowed: Iterable[str] | None = None, required: bool = False) -> Scalars:
    if not isinstance(values, Mapping):
        found = "None" if values is None else "a bare value"
        raise ModelError(f"{where} returned {found}, but must return a dict: {{'name': value}}.")
    if allowed is not None:
        names = list(allowed)
        for name in values:
            if name not in names:
                hint = "Age is built in: leave it out." if name == "age" else suggest(str(name), names)
                raise ModelError(f"{where} returned the unknown name '{name}'. {hint}")
        for name in names if required else ():
            if name not in values:
                raise ModelError(f"{where} lacks the state '{name}'. Return it too, with 0 if it is constant.")
    return {name: scalar(f"'{name}' from {where}", value) for name, value in values.items()}


def observe_environment(
    model: Model,
    time: Any,
    states: Mapping[str, Any],
    recall: Recall | None = None,
    reads: set[str] | None = None,
) -> Environment:
    """The `env` that a model sees, derived quantities included. Add population sums with `extended`."""
    env = Environment({"time": time, **states}, recall, reads)
    return extended(env, scalars(label(model, "derived"), call(model, "derived", env)))


def environment_rates(model: Model, states: Iterable[str], env: Environment, impact: Scalars) -> Scalars:
    rates = call(model, "environment", env, Named("impact", impact))
    return scalars(label(model, "environment"), rates, states, required=True)


def summarise(model: Model, observed: Scalars, env: Environment) -> Scalars:
    return scalars(label(model, "summary"), call(model, "summary", Named("observed", observed), env))


def by_kind(where: str, states: Any) -> dict[str, Scalars]:
    if isinstance(states, Mapping) and states and all(isinstance(v, Mapping) for v in states.values()):
        return {kind: scalars(where, values) for kind, values in states.items()}
    return {NEWBORN: scalars(where, states)}


@dataclasses.dataclass(frozen=True)
class Rates:
    """One population's rates in one environment."""

    population: Population
    life: Life
    env: Environment
    reads: set[str] | None = None

    def _blend(self, method: str, x: Scalars, shares: Shares, check: Callable, weighted: bool = False) -> Any:
        weighted = weighted and not self.life.alone and overrides(self.population, "threshold_survival")

        def evaluate(sides: Sides) -> Any:
            i = Individual("i", x, self.life.thresholds, sides, self.reads)
            value = check(label(self.population, method), call(self.population, method, i, self.env))
            if not weighted:
                return value
            unnoted = Individual("i", x, self.life.thresholds, sides)
            survival = call(self.population, "threshold_survival", unnoted, self.env)
            return {name: survival * each for name, each in value.items()}

        return blend(evaluate, {"i": shares})

    def _kinds(self, where: str, value: Any) -> Scalars:
        if isinstance(value, Mapping):
            return scalars(where, value, self.life.kinds)
        value = scalar(f"The result of {where}", value)
        if len(self.life.kinds) == 1:
            return {self.life.kinds[0]: value}
        if isinstance(value, float) and value == 0:
            return {}
        raise ModelError(f"{where} must return a dict over the kinds of newborn: {', '.join(self.life.kinds)}.")

    def birth_states(self) -> dict[str, Scalars]:
        """By kind, with age and the counters at zero."""
        kinds = by_kind(label(self.population, "birth_state"), call(self.population, "birth_state", self.env))
        zeros = dict.fromkeys(("age", *self.life.counters), 0.0)
        return {kind: {**states, **zeros} for kind, states in kinds.items()}

    def distances(self, method: str, x: Scalars) -> Scalars:
        """`thresholds` or `lethal_thresholds`."""
        i = Individual("i", x, reads=self.reads)
        return scalars(label(self.population, method), call(self.population, method, i, self.env))

    def growth(self, x: Scalars, shares: Shares) -> Scalars:
        """With age."""
        rates = self._blend("growth", x, shares, lambda where, v: scalars(where, v, self.life.states, True))
        return {**rates, "age": 1.0}

    def number(self, method: str, x: Scalars, shares: Shares) -> Any:
        """`mortality`, `spawning_mortality` or `threshold_survival`."""
        return self._blend(method, x, shares, lambda where, value: scalar(f"The result of {where}", value))

    def offspring(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """`fecundity`, `clutch` or `moult_clutch`, by kind, weighted by `threshold_survival`."""
        return self._blend(method, x, shares, self._kinds, weighted=True)

    def contribution(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """`impact`, `sums` or `observables`, weighted by `threshold_survival`."""
        return self._blend(method, x, shares, scalars, weighted=True)

    def jump(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """The individual after `moult` or `after_spawning`."""

        def check(where: str, value: Any) -> Scalars:
            return {name: x[name] for name in self.life.states} | scalars(where, value, self.life.states)

        return {**x, **self._blend(method, x, shares, check)}

    def crossed(self, threshold: str, x: Scalars, shares: Shares) -> Scalars:
        """The individual just after it crosses `threshold`, from `x` just before."""

        def check(where: str, value: Any) -> Scalars:
            own = scalars(where, value.get(threshold, {}), self.life.states)
            return {name: x[name] for name in dict(self.life.changes)[threshold]} | own

        return {**x, **self._blend("after_crossing", x, {**shares, threshold: False}, check)}

    def inheritance(self, x: Scalars, shares: Shares) -> dict[str, Scalars]:
        """By kind, the birth states that the parent `x` sets."""

        def check(where: str, value: Any) -> dict[str, Scalars]:
            kinds = by_kind(where, value)
            if list(kinds) == [NEWBORN]:
                kinds = dict.fromkeys(self.life.kinds, kinds[NEWBORN])
            scalars(where, dict.fromkeys(kinds, 0.0), self.life.kinds)
            return {kind: scalars(where, kinds.get(kind, {}), self.life.states) for kind in self.life.kinds}

        return self._blend("offspring_state", x, shares, check)

    def immigration(self) -> Scalars:
        arrivals = call(self.population, "immigration", self.env)
        return self._kinds(label(self.population, "immigration"), arrivals)

    def crossings(self, x: Scalars, shares: Shares) -> dict[str, Scalars]:
        """By threshold, the values of an individual that is just about to cross it."""

        def at(threshold: str) -> Callable:
            def check(where: str, value: Any) -> Scalars:
                pairs = value.values() if isinstance(value, Mapping) else [None]
                if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
                    raise ModelError(f"{where} must return {{'name': ('threshold', value)}}.")
                scalars(where, {pair[0]: 0.0 for pair in value.values()}, self.life.thresholds)
                return scalars(where, {name: pair[1] for name, pair in value.items() if pair[0] == threshold})

            return check

        found = {
            threshold: self._blend("crossings", x, {**shares, threshold: False}, at(threshold), weighted=True)
            for threshold in self.life.thresholds
        }
        return {threshold: values for threshold, values in found.items() if values}

    def interaction(self, x: Scalars, shares: Shares, them: "Rates", y: Scalars, theirs: Shares) -> Scalars:
        """The effect on `x` of one individual `y` of the population `them`."""

        def evaluate(sides: Sides) -> Scalars:
            i = Individual("i", x, self.life.thresholds, sides, self.reads)
            values = {**y, "population": them.life.name}
            other = Individual("other", values, them.life.thresholds, sides, them.reads)
            effects = call(self.population, "interaction", i, other, self.env)
            unnoted = Individual("other", values, them.life.thresholds, sides)
            survival = call(them.population, "threshold_survival", unnoted, self.env)
            where = label(self.population, "interaction")
            return {name: survival * effect for name, effect in scalars(where, effects).items()}

        return blend(evaluate, {"i": shares, "other": theirs})
