"""Rewritten methods, and how they run."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.modelling.blending import mix
from jaxebt.modelling.life import Life
from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.rewriting.finite import exponent_in, finite_operation, root_of, with_slope_of
from jaxebt.modelling.rewriting.graph import Node, ordered
from jaxebt.modelling.rewriting.hazards import is_root
from jaxebt.modelling.rewriting.sigmoids import Sigmoid
from jaxebt.modelling.views import Environment, Named

UNDECLARED = "undeclared"  # in place of a method: the distances of the thresholds that were not declared
GAPS = "gaps"  # likewise: for those that stand for borders between classes, the width of the narrower class there
EDGES = "edges"  # likewise: the distances of the jumps in `interaction` that compare two individuals

Frozen: TypeAlias = Mapping[int, Array]
"""By a node's index, the value that it keeps during a part of a cycle."""


def switch_name(life: Life, threshold: str) -> str:
    """For a declared threshold that reads only the environment."""
    return f"#{life.prefixed(threshold)}"


class Key(NamedTuple):
    life: str
    method: str
    other: str = ""  # the population that `interaction` is called with


@dataclasses.dataclass(frozen=True)
class Formula:
    """A method's results, where none of them jumps."""

    outputs: tuple[Node, ...]
    layout: Callable[[Sequence[Scalar]], Any]
    hazards: frozenset[Node] = frozenset()
    sides: tuple[tuple[Node, bool], ...] = ()  # the distances that lead here, and whether each is positive
    onsets: tuple[tuple[Node, str], ...] = ()  # the roots that start during life, and the threshold there
    on_clock: bool = False  # it has steps in time
    sigmoids: tuple[tuple[Sigmoid, str], ...] = ()  # each with the name of its threshold, if it has one


@dataclasses.dataclass(frozen=True)
class Branch:
    """A method's results on either side of a threshold."""

    role: str  # whose threshold it is: "i", "other", "pair" or "env"
    name: str
    distance: Node | None
    before: "Tree"
    past: "Tree"
    gap: Node | None = None  # as in `GAPS`


Tree: TypeAlias = Formula | Branch


@dataclasses.dataclass(frozen=True, eq=False)
class Rewritten:
    programs: Mapping[Key, Tree] = dataclasses.field(default_factory=dict)
    thresholds: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)  # by population
    onsets: frozenset[str] = frozenset()  # the thresholds at which a root starts, or a sigmoid rises
    switches: Mapping[str, Node] = dataclasses.field(default_factory=dict)  # the environment's thresholds
    clock: tuple[Node, ...] = ()  # the steps that depend only on time and parameters
    smooth: frozenset[str] = frozenset()  # the thresholds and switches that only sigmoids have
    doubts: tuple[str, ...] = ()
    roots_of: frozenset[str] = frozenset()  # the kinds of input that a root may start from
    holding: Mapping[str, Node] = dataclasses.field(default_factory=dict)  # jumps that could hold the environment
    edges: bool = False  # whether any `EDGES` exist
    leaping: frozenset[tuple[str, str]] = frozenset()  # the populations and thresholds whose distance itself jumps

    @property
    def shared(self) -> dict[str, Node]:
        """The switches, and the declared thresholds that a run treats like them."""
        return {**self.switches, **self.holding}

    def holders_of(self, state: str) -> list[str]:
        """Those that read this state of the environment."""
        return [name for name, node in self.holding.items() if ("env", state) in (n.detail for n in ordered([node]))]


class Switching(NamedTuple):
    """How a run spreads the switches of the environment and of the clock over a cycle."""

    share: Callable[[str, Array], Array]  # from a switch's name and distance
    parts: Sequence[tuple[Array, Frozen]]  # each part's share of the cycle, with the steps of the clock during it
    widths: Mapping[str, Scalar] = MappingProxyType({})  # by switch, half the way that it goes in a cycle


class Setting(NamedTuple):
    """What an environment passes on to the programs that read it."""

    model: Model
    rewritten: Rewritten
    switching: Switching | None = None  # without it, every switch is sharp


@dataclasses.dataclass(frozen=True)
class Scope:
    """What a program reads."""

    model: Population
    views: Mapping[str, Named]  # by "i", "other", "pair", "env", "impact" and "observed"
    switching: Switching | None = None
    widths: Mapping[str, Scalar] = dataclasses.field(default_factory=dict)  # each threshold's `onset_width`
    lenient: bool = False  # an individual's root of a negative number is 0: cohorts' edges overshoot a little
    steep: bool = True  # and its slope at 0 counts

    def read(self, node: Node, *arguments: Array) -> Array:
        kind, name = node.detail  # type: ignore[misc]
        value = self._read(kind, name, arguments)  # type: ignore[has-type]
        return jnp.asarray(value, node.type.dtype)

    def _read(self, kind: str, name: Any, arguments: Sequence[Array]) -> Scalar:
        if kind == "parameter":
            return jax.tree.leaves(operator.attrgetter(name[0])(self.model))[name[1]]
        env: Environment = self.views["env"]  # type: ignore[assignment]
        if kind == "recalled":
            now, lag, *window = arguments
            return now if env._recall is None else env._recall(name, now, lag, window[0] if window else None)
        return (env if kind in ("time", "sum") else self.views[kind.split()[0]])[name]


def values_of(outputs: Sequence[Node], scope: Scope, frozen: Frozen | None = None) -> list[Array]:
    """Just as they are written."""
    values: dict[Node, Array] = {}
    for node in ordered(outputs):
        values[node] = _plain(node, scope, frozen or {}, [values[each] for each in node.inputs])
    return [values[node] for node in outputs]


def _plain(node: Node, scope: Scope, frozen: Frozen, inputs: Sequence[Array]) -> Array:
    if node.index in frozen:
        return frozen[node.index].astype(node.type.dtype)
    return scope.read(node, *inputs) if node.op == "input" else node.apply(*inputs)


def run(tree: Tree, scope: Scope) -> Any:
    """What the method returns. Reading an individual's threshold leaves its two sides to `blend`."""
    while isinstance(tree, Branch) and tree.role != "env":
        tree = tree.past if scope.views[tree.role][tree.name] else tree.before
    if isinstance(tree, Branch):
        distance = values_of([tree.distance], scope)[0]  # type: ignore[list-item]
        if tree.gap and scope.switching:  # its ramp must end before the next border's begins
            distance *= jnp.maximum(4 * scope.switching.widths[tree.name] / values_of([tree.gap], scope)[0], 1)
        share = scope.switching.share(tree.name, distance) if scope.switching else jnp.where(distance > 0, 1.0, 0.0)
        return mix(run(tree.before, scope), run(tree.past, scope), share)
    parts = scope.switching.parts if scope.switching and tree.on_clock else ()
    if not parts:
        return tree.layout(_results(tree, scope, {}))
    weighted = [[share * value for value in _results(tree, scope, frozen)] for share, frozen in parts]
    return tree.layout([sum(values) for values in zip(*weighted, strict=True)])


def _results(formula: Formula, scope: Scope, frozen: Frozen) -> list[Scalar]:
    """The values are those that were written. The slopes come from a copy in which nothing is infinite."""
    astray: Any = False
    if formula.hazards and formula.sides:
        distances = values_of([distance for distance, _ in formula.sides], scope)
        wrong = [(value > 0) != past for value, (_, past) in zip(distances, formula.sides, strict=True)]
        astray = functools.reduce(operator.or_, wrong)
    true: dict[Node, Array] = {}
    finite: dict[Node, Array] = {}
    for node in ordered(formula.outputs):
        inputs = [true[each] for each in node.inputs]
        tamed = [finite.get(each, true[each]) for each in node.inputs]
        tainted = node.is_float and node.index not in frozen and any(each in finite for each in node.inputs)
        if node in formula.hazards and is_root(node):
            own = bool(node.kinds & {"i", "other"})
            width = scope.widths.get(dict(formula.onsets).get(node, ""))
            finite[node] = root_of(node, tamed, width, steep=scope.steep or not own, tainted=tainted)
            value = root_of(node, inputs, width, steep=False) if tainted else finite[node]
            true[node] = _as_written(node, inputs, value, astray | (own and scope.lenient))
        elif node in formula.hazards and node.op == "select_n":
            true[node] = jnp.where(astray & inputs[0], 0, node.apply(*inputs))
        elif node in formula.hazards or tainted:
            finite[node] = scope.read(node, *tamed) if node.op == "input" else finite_operation(node, tamed, tainted)
            true[node] = finite[node] if node.op == "custom_vjp_call" else _plain(node, scope, frozen, inputs)
        else:
            true[node] = _plain(node, scope, frozen, inputs)
        for sigmoid, name in (each for each in formula.sigmoids if each[0].node is node):
            for values in (each for each in (true, finite) if node in each):
                values[node] = _as_followed(sigmoid, name, sigmoid.trimmed(values[node]), scope)

    def result(node: Node) -> Scalar:
        if node.op == "constant":
            return float(node.apply())
        if node not in finite:
            return true[node]
        value = with_slope_of(true[node], finite[node])
        return value if astray is False else jnp.where(astray & ~jnp.isfinite(value), 0, value)

    return [result(node) for node in formula.outputs]


def _as_followed(sigmoid: Sigmoid, name: str, value: Array, scope: Scope) -> Array:
    if name in scope.widths:
        return sigmoid.sharpened(value, float(scope.views["i"][name]), scope.widths[name])
    if scope.switching and name in scope.switching.widths:  # it is the same for all, so steps shorten to get its value
        share = scope.switching.share(name, values_of([sigmoid.distance], scope)[0])
        return with_slope_of(value, sigmoid.sharpened(value, share, 1.5 * scope.switching.widths[name]))
    return value


def _as_written(node: Node, inputs: Sequence[Array], value: Array, excused: Any) -> Array:
    """A root's finite `value`, with NaN and infinity where the written one has them."""
    if node.op == "cbrt":
        return value
    base, exponent = inputs[0], exponent_in(node, inputs)
    value = jnp.where((base == 0) & (exponent < 0), jnp.inf, value)
    return jnp.where((base < 0) & (exponent % 1 != 0) & ~jnp.asarray(excused), jnp.nan, value)
