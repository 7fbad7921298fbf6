"""Tells the comparisons at which a result jumps from those at which it only has a kink.

It looks for points on either side of each, closes in on the boundary by bisection, and compares the results across
it. States and parameters are drawn at random, so that the verdict holds for any of their values.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxebt._types import Floats
from jaxebt.modelling.parameters import ANY, Parameter
from jaxebt.modelling.rewriting.graph import COMPARISONS, Node, ordered
from jaxebt.modelling.rewriting.hazards import pole_of

_POINTS, _PAIRS = 512, 48
_FINE = 1e-12  # numbers are spread by their logarithm down to this size, and evenly below it
_NEAR_ZERO = 1e-6  # a divisor that is compared with less than this is being guarded

Probe = Callable[[Floats, int], tuple[Floats, Floats]]


def jumps_in(outputs: Sequence[Node], declared: Mapping[str, Parameter]) -> set[Node]:
    """One that the search never sees at work counts as a jump, which costs time but not accuracy."""
    nodes = ordered(outputs)
    guarded = _divisors(nodes)
    steps = [node for node in nodes if node.is_discrete and not _is_guard(node, guarded)]
    if not steps:
        return set()
    inputs = [node for node in nodes if node.op == "input"]
    random = np.random.default_rng(0)
    points = np.concatenate([_draw(node, declared, random) for node in inputs], axis=1)
    probe = _compiled(nodes, inputs, steps, outputs, declared)
    states = probe(points, -1)[0]
    verdicts = {node: _jumps(probe, place, points, states[:, place], random) for place, node in enumerate(steps)}
    return {node for node, jumps in verdicts.items() if jumps or (jumps is None and node.kinds != {"parameter"})}


def _divisors(nodes: Sequence[Node]) -> set[Node]:
    found = set[Node]()
    for node in reversed(nodes):
        if (pole := pole_of(node)) is not None:
            found.add(pole)
        if node in found and node.op in ("mul", "select_n", "sqrt", "abs", "integer_pow", "square", "expm1", "neg"):
            found.update(node.inputs)
    return found


def _is_guard(node: Node, divisors: set[Node]) -> bool:
    """Such as `x > 0` in `where(x > 0, y / x, 0)`, or `x < inf`."""
    for value, bound in (node.inputs, node.inputs[::-1]) if node.op in COMPARISONS else ():
        if bound.equals(np.inf) or bound.equals(-np.inf):
            return True
        if bound.op == "constant" and np.all(abs(bound.apply()) < _NEAR_ZERO):
            return value in divisors or (value.op == "abs" and value.inputs[0] in divisors)
    return False


def _rule(node: Node, declared: Mapping[str, Parameter]) -> Parameter:
    kind, name = node.detail  # type: ignore[misc]
    return declared.get(name[0], ANY) if kind == "parameter" else ANY  # type: ignore[has-type]


def _draw(node: Node, declared: Mapping[str, Parameter], random: np.random.Generator) -> Floats:
    """Coordinates, in which a straight line between two points stays within every parameter's range."""
    rule, shape = _rule(node, declared), (_POINTS, math.prod(node.type.shape))
    logarithm = random.normal(size=shape) * np.resize([0.5, 2.0, 2.0, 6.0], _POINTS)[:, None]
    if math.isfinite(rule.low) or math.isfinite(rule.high):
        return logarithm
    return np.arcsinh(np.exp(logarithm) / _FINE) * np.where(random.random(shape) < 0.1, -1, 1)


def _value(node: Node, rule: Parameter, coordinates: Array) -> Array:
    if math.isfinite(rule.low) and math.isfinite(rule.high):
        value = rule.low + (rule.high - rule.low) * jax.nn.sigmoid(coordinates)
    elif math.isfinite(rule.low) or math.isfinite(rule.high):
        value = rule.low + jnp.exp(coordinates) if math.isfinite(rule.low) else rule.high - jnp.exp(coordinates)
    else:
        value = _FINE * jnp.sinh(coordinates)
    return value.reshape(node.type.shape).astype(node.type.dtype)


def _compiled(
    nodes: Sequence[Node],
    inputs: Sequence[Node],
    steps: Sequence[Node],
    outputs: Sequence[Node],
    declared: Mapping[str, Parameter],
) -> Probe:
    """From points to the state of each step and the results. The step at the given place, if any, is forced over."""
    ends = np.cumsum([math.prod(node.type.shape) for node in inputs])[:-1]
    places = {node: place for place, node in enumerate(steps)}

    def at(point: Array, forced: Array) -> tuple[Array, Array]:
        parts = zip(inputs, jnp.split(point, ends), strict=True)
        values = {node: _value(node, _rule(node, declared), part) for node, part in parts}
        for node in nodes:
            value = values[node] if node in values else node.apply(*map(values.get, node.inputs))
            if node in places:
                value = jnp.where(forced == places[node], ~value if value.dtype == bool else value + 1, value)
            values[node] = value
        return jnp.stack([jnp.sum(values[node] * 1.0) for node in steps]), jnp.stack([values[node] for node in outputs])

    batched = jax.jit(jax.vmap(at, (0, None)))

    def probe(points: Floats, forced: int) -> tuple[Floats, Floats]:
        states, results = batched(np.resize(points, (_POINTS, points.shape[1])), forced)
        return np.asarray(states)[: len(points)], np.asarray(results, float)[: len(points)]

    return probe


@np.errstate(all="ignore")
def _jumps(probe: Probe, place: int, points: Floats, states: Floats, random: np.random.Generator) -> bool | None:
    """None if no boundary was found at which this step matters."""
    first, second = random.integers(_POINTS, size=(2, 50 * _POINTS))
    across = np.flatnonzero(abs(states[first] - states[second]) > 0)[:_PAIRS]
    if not across.size:
        return None
    start, span, initial = points[first[across]], points[second[across]] - points[first[across]], states[first[across]]

    def along(fraction: Floats, forced: int = -1) -> tuple[Floats, Floats]:
        return probe(start + np.clip(fraction, 0, 1)[:, None] * span, forced)

    rounding = float(jnp.finfo(jnp.result_type(float)).eps)
    low, high = np.zeros(across.size), np.ones(across.size)
    while high[0] - low[0] > 8 * rounding:
        middle = (low + high) / 2
        same = along(middle)[0][:, place] == initial
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    before, after = along(low)[1], along(high)[1]
    gap, step = abs(after - before), max(1e-10, 300 * rounding)
    wider = abs(along(high + step)[1] - along(low - step)[1])
    # Across a kink the gap closes with the bracket, and across a pole it grows.
    noise = max(1e-7, 100 * rounding) * np.maximum(abs(before), abs(after))
    if np.any((gap > noise) & (abs(wider - gap) < 0.1 * gap)):
        return True
    matters = any(
        not np.array_equal(along(side)[1], along(side, place)[1], equal_nan=True) for side in (low - 1e-3, high + 1e-3)
    )
    return False if matters else None
