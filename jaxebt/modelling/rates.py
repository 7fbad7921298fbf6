"""One individual's rates, from a model's methods or their rewritten programs, blended across thresholds.

An individual is a dict of scalars: its states and `age`, with `age_class`, `instar` and the interaction
sums where the model has them. `shares` gives the share past each threshold: a number in [0, 1] or a bool.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.errors import ModelError
from jaxebt.modelling.blending import blend, remembering
from jaxebt.modelling.calls import Scalars, by_kind, call, label, overrides, scalar, scalars
from jaxebt.modelling.life import NEWBORN, Life
from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.rewriting.programs import EDGES, GAPS, UNDECLARED, Key, Scope, run
from jaxebt.modelling.views import Environment, Individual, Named, Sides

Shares: TypeAlias = Mapping[str, Any]


def of_environment(model: Model, method: str, *views: Named) -> object:
    """What `derived`, `environment` or `summary` returns."""
    env = next(view for view in views if isinstance(view, Environment))
    program = env._setting and env._setting.rewritten.programs.get(Key("", method))
    return run(program, _scope(model, views)) if program else call(model, method, *views)


def _scope(model: Population, views: Iterable[Named]) -> Scope:
    named = {view._label: view for view in views}
    if "other" in named:
        named.setdefault("i", named["other"])  # `threshold_survival` is asked of the other in an interaction too
    return Scope(model, named, named["env"]._setting.switching)


def environment_rates(model: Model, states: Iterable[str], env: Environment, impact: Scalars) -> Scalars:
    rates = of_environment(model, "environment", env, Named("impact", impact))
    return scalars(label(model, "environment"), rates, states, required=True)


def summarise(model: Model, observed: Scalars, env: Environment) -> Scalars:
    return scalars(label(model, "summary"), of_environment(model, "summary", Named("observed", observed), env))


@dataclasses.dataclass(frozen=True)
class Rates:
    """One population's rates in one environment."""

    population: Population
    life: Life
    env: Environment
    reads: set[str] | None = None

    def _call(self, method: str, *views: Named, shares: Shares | None = None, other: str = "") -> Any:
        setting = self.env._setting
        if not setting or not (program := setting.rewritten.programs.get(Key(self.life.name, method, other))):
            written = (view for view in views if view._label != "pair")
            return {} if method in (UNDECLARED, GAPS, EDGES) else call(self.population, method, *written, self.env)
        model = replaced(setting.model, {self.life.name: self.population}) if self.life.name else self.population
        return run(program, self._adjusted(_scope(model, (*views, self.env)), shares or {}))

    def _adjusted(self, scope: Scope, shares: Shares) -> Scope:
        """For a subclass that stands for more than one individual."""
        return scope

    def _state(self, role: str, x: Scalars, shares: Shares, sides: Sides) -> Scalars:
        """For a subclass in which the state differs between the sides of a threshold."""
        return x

    def _past_edges(self, edges: Callable[..., Scalars], pair: Sequence[Scalars], shares: Sequence[Shares]) -> Scalars:
        """The share of pairs past each of the `edges` of an interaction."""
        return {name: jnp.where(distance > 0, 1.0, 0.0) for name, distance in edges(*pair).items()}

    def _is_thinned(self) -> bool:
        """Whether `threshold_survival` weighs what an individual contributes."""
        return overrides(self.population, "threshold_survival")

    def _blend(self, method: str, x: Scalars, shares: Shares, check: Callable, weighted: bool = False) -> Any:
        return blend(
            self._by_sides(method, x, shares, check, weighted), {"i": shares}, [names for _, names in self.life.aligned]
        )

    def _by_sides(
        self, method: str, x: Scalars, shares: Shares, check: Callable, weighted: bool = False
    ) -> Callable[[Sides], Any]:
        weighted = weighted and self._is_thinned()

        def evaluate(sides: Sides) -> Any:
            state = self._state("i", x, shares, sides)
            i = Individual("i", state, self.life.thresholds, sides, self.reads)
            value = check(label(self.population, method), self._call(method, i, shares=shares))
            if not weighted:
                return value
            unnoted = Individual("i", state, self.life.thresholds, sides)
            survival = self._call("threshold_survival", unnoted)
            return {name: survival * each for name, each in value.items()}

        return evaluate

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
        kinds = by_kind(label(self.population, "birth_state"), self._call("birth_state"))
        zeros = dict.fromkeys(("age", *self.life.counters), 0.0)
        return {kind: {**states, **zeros} for kind, states in kinds.items()}

    def distances(self, method: str, x: Scalars) -> Scalars:
        """`thresholds` or `lethal_thresholds`."""
        i = Individual("i", x, reads=self.reads)
        found = scalars(label(self.population, method), self._call(method, i))
        return found | self._call(UNDECLARED, i) if method == "thresholds" else found

    def gaps(self, x: Scalars) -> Scalars:
        """By threshold that stands for borders between classes, the width of the narrower class at the nearest one."""
        return self._call(GAPS, Individual("i", x))

    def states(self, x: Scalars, shares: Shares) -> Scalars:
        """`x` as the methods see it."""
        return blend(lambda sides: self._state("i", x, shares, sides), {"i": shares})

    def growth(self, x: Scalars, shares: Shares) -> Scalars:
        """With age."""
        return self.growths(x, shares)({})

    def growths(self, x: Scalars, shares: Shares) -> Callable[[Mapping[str, bool]], Scalars]:
        """From the sides of some thresholds to the growth there. Each branch of the method is traced only once."""

        def check(where: str, value: Any) -> Scalars:
            return scalars(where, value, self.life.states, True)

        known = remembering(self._by_sides("growth", x, shares, check))

        def growth(given: Mapping[str, bool]) -> Scalars:
            own = {**shares, **given}
            evaluate = self._by_sides("growth", x, own, check) if self.life.changes else known  # those read the shares
            return {**blend(evaluate, {"i": own}), "age": 1.0}

        return growth

    def number(self, method: str, x: Scalars, shares: Shares) -> Scalar:
        """`mortality`, `spawning_mortality` or `threshold_survival`."""
        return self._blend(method, x, shares, lambda where, value: scalar(f"The result of {where}", value))

    def offspring(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """`fecundity`, `clutch` or `moult_clutch`, by kind, weighted by `threshold_survival`."""
        return self._blend(method, x, shares, self._kinds, weighted=True)

    def contribution(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """`impact`, `sums` or `observables`, weighted by `threshold_survival`."""
        return self._blend(method, x, shares, scalars, weighted=True)

    def jump(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """The individual after `moult` or `after_spawning`. What `_state` adds to `x` stays left out."""
        given = self._by_sides(method, x, shares, lambda where, value: scalars(where, value, self.life.states))

        def evaluate(sides: Sides) -> Scalars:
            seen, new = self._state("i", x, shares, sides), given(sides)
            new = {name: each if seen[name] is x[name] else each - (seen[name] - x[name]) for name, each in new.items()}
            return {name: x[name] for name in self.life.states} | new

        return {**x, **blend(evaluate, {"i": shares})}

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
        return self._kinds(label(self.population, "immigration"), self._call("immigration"))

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
            if threshold not in self.life.undeclared
        }
        return {threshold: values for threshold, values in found.items() if values}

    def interaction(self, x: Scalars, shares: Shares, them: "Rates", y: Scalars, theirs: Shares) -> Scalars:
        """The effect on `x` of one individual `y` of the population `them`."""

        def edges(x: Scalars, y: Scalars) -> Scalars:
            return self._call(EDGES, Individual("i", x), Individual("other", y), other=them.life.name)

        past = self._past_edges(edges, (x, y), (shares, theirs)) if self.life.edged else {}

        def evaluate(sides: Sides) -> Scalars:
            i = Individual("i", self._state("i", x, shares, sides), self.life.thresholds, sides, self.reads)
            values = {**them._state("other", y, theirs, sides), "population": them.life.name}
            other = Individual("other", values, them.life.thresholds, sides, them.reads)
            effects = self._call(
                "interaction", i, other, Individual("pair", {}, tuple(past), sides), other=them.life.name
            )
            unnoted = Individual("other", values, them.life.thresholds, sides)
            survival = them._call("threshold_survival", unnoted)
            where = label(self.population, "interaction")
            return {name: survival * effect for name, effect in scalars(where, effects).items()}

        return blend(evaluate, {"i": shares, "other": theirs, "pair": past})


@dataclasses.dataclass(frozen=True)
class SurvivorRates(Rates):
    """Of an individual that is known to survive."""

    def _is_thinned(self) -> bool:
        return False
