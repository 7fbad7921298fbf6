"""Traces a model's methods into a graph, once for each combination of the declared thresholds that they read."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.modelling.calls import call, label, overrides, plain_environment
from jaxebt.modelling.life import Life
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.rewriting.graph import Graph, Node
from jaxebt.modelling.rewriting.programs import Branch, Formula, Key, Tree
from jaxebt.modelling.views import Environment, Individual, Named, Sides, Undecided, extended

BEFORE_SIDES = ("thresholds", "lethal_thresholds")
OF_INDIVIDUAL = (
    *("growth", "mortality", "fecundity", "impact", "observables", "sums", "offspring_state", "threshold_survival"),
    *("crossings", "clutch", "spawning_mortality", "after_spawning", "moult", "moult_clutch", "after_crossing"),
)

_recall = Primitive("jaxebt_recall")  # marks a look into the past, and is never run
_recall.def_abstract_eval(lambda now, *_, name: now)


class Names(NamedTuple):
    """What the methods can read."""

    lives: Sequence[Life]
    environment: Sequence[str]
    sums: Sequence[str]
    impacts: Sequence[str]
    observables: Sequence[str]


def traced_methods(graph: Graph, model: Model, names: Names) -> dict[Key, Tree]:
    """`model` holds the shapes of its parameters."""
    tracer, found = _Tracer(graph, model, names), {}
    for method, views in (("derived", "e"), ("environment", "ef"), ("summary", "se")):
        if overrides(model, method):
            found[Key("", method)] = tracer.tree(Key("", method), views)
    for life in names.lives:
        methods = dict.fromkeys(("birth_state", "immigration"), "e") | dict.fromkeys(
            (*BEFORE_SIDES, *OF_INDIVIDUAL), "ie"
        )
        keys = {Key(life.name, method): views for method, views in methods.items()}
        keys |= {Key(life.name, "interaction", other.name): "ioe" for other in names.lives}
        found |= {
            key: tracer.tree(key, views) for key, views in keys.items() if overrides(life.population(model), key.method)
        }
    return found


def _numbers(module: eqx.Module, prefix: str = "") -> Iterator[tuple[str, str, Any]]:
    """The field, the attribute and the shapes of each parameter, and of each `constant`."""
    for field in dataclasses.fields(module):
        value, name = getattr(module, field.name), field.metadata.get("constant")
        if isinstance(value, eqx.Module):
            yield from _numbers(value, f"{prefix}{field.name}.")
        elif name:
            yield prefix + field.name, prefix + name, jax.eval_shape(lambda own, name=name: getattr(own, name), module)
        elif not field.metadata.get("static"):
            yield prefix + field.name, prefix + field.name, value


class _Tracer:
    def __init__(self, graph: Graph, model: Model, names: Names) -> None:
        self.graph, self.model, self.names = graph, model, names
        self.lives = {life.name: life for life in names.lives}
        self.parameters = {}
        for field, name, shapes in _numbers(model):
            leaves, layout = jax.tree.flatten(shapes)
            likes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
            self.parameters[field] = jax.tree.unflatten(
                layout, [graph.input("parameter", (name, k), e) for k, e in enumerate(likes)]
            )

    def inputs(self, kind: str, names: Sequence[str]) -> dict[str, Node]:
        return {name: self.graph.input(kind, name, jax.ShapeDtypeStruct((), jnp.result_type(float))) for name in names}

    def individual(self, role: str, life: Life) -> dict[str, Node]:
        found = self.inputs(role, (*life.states, "age")) | self.inputs(f"{role} counter", life.counters)
        return found | self.inputs(f"{role} effect", life.interactions)

    def tree(self, key: Key, views: str, sides: Sides | None = None) -> Tree:
        """`views` has a letter for each argument: individual, other, environment, effects on it, summed."""
        sides = sides or {}
        try:
            return self.formula(key, views, sides)
        except Undecided as undecided:
            role, name = undecided.key
        before, past = (self.tree(key, views, {**sides, (role, name): side}) for side in (False, True))
        return Branch(role, name, None, before, past)

    def formula(self, key: Key, views: str, sides: Sides) -> Formula:
        life = self.lives.get(key.life, Life())
        other = self.lives.get(key.other, Life())
        given = {
            "parameter": self.parameters,
            "env": self.inputs("env", self.names.environment) | self.inputs("time", ["time"]),
            "sum": self.inputs("sum", self.names.sums),
            "i": self.individual("i", life) if "i" in views else {},
            "other": self.individual("other", other) if "o" in views else {},
            "impact": self.inputs("impact", self.names.impacts if "f" in views else ()),
            "observed": self.inputs("observed", self.names.observables if "s" in views else ()),
        }
        layouts: list[Callable[[Sequence[Scalar]], Any]] = []

        def method(given: dict[str, dict[str, Any]]) -> list[Array]:
            model = replaced(self.model, given["parameter"])
            states = dict(given["env"])
            env = Environment({"time": states.pop("time"), **states}, _recalled)
            env = env if key.method == "derived" else extended(plain_environment(model, env), given["sum"])
            arguments = {
                "e": env,
                "i": Individual("i", given["i"], life.thresholds, sides),
                "o": Individual("other", {**given["other"], "population": other.name}, other.thresholds, sides),
                "f": Named("impact", given["impact"]),
                "s": Named("observed", given["observed"]),
            }
            values: list[Array] = []
            layouts.append(_layout(call(life.population(model), key.method, *map(arguments.get, views)), values))
            return values

        program = jax.make_jaxpr(method)(jax.tree.map(lambda node: node.type, given))
        outputs = self.graph.inlined(program, jax.tree.leaves(given), label(life.population(self.model), key.method))
        return Formula(tuple(outputs), layouts[0])


def _recalled(name: str, now: Scalar, lag: Scalar, window: Scalar | None) -> Array:
    values = (now, lag) if window is None else (now, lag, window)
    return _recall.bind(*(jnp.asarray(each, jnp.result_type(float)) for each in values), name=name)


def _layout(result: Any, values: list[Array]) -> Callable[[Sequence[Scalar]], Any]:
    """Moves the arrays in `result` to `values`, and returns what puts others in their places, in their order."""
    if isinstance(result, Mapping):
        parts = {name: _layout(each, values) for name, each in result.items()}
        return lambda new: {name: part(new) for name, part in parts.items()}
    if isinstance(result, tuple):
        items = [_layout(each, values) for each in result]
        return lambda new: tuple(item(new) for item in items)
    if not isinstance(result, jax.Array):
        return lambda _: result
    place = len(values)
    values.append(jnp.asarray(result, jnp.result_type(float)))
    return lambda new: new[place]
