"""Smooth steps in the rates, such as `sigmoid(1000 * (i.length - 1.4))`.

One that is passed within a small part of a cycle falls between the points at which rates are evaluated. Values hardly
suffer, but gradients are then noise. So each has a threshold, and becomes a jump there while it is that sharp.
"""

import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.modelling.rewriting.graph import Graph, Node, ordered

# The lower level, and the scale of a logistic curve that is as hard to follow. The upper level is 1.
_SHAPES = {"logistic": (0.0, 1.0), "tanh": (-1.0, 0.5), "erf": (-1.0, 0.4)}
_CLIPPED = (0.0, 0.05)  # its corners make it much harder than its width suggests
_FOLLOWED, _MISSED = 6, 10  # widths, in its scales, between which it turns into a jump
_TAIL = 1e-30
_MILD = ("add", "sub", "mul", "neg", "div", "max", "min", "select_n")


class Sigmoid(NamedTuple):
    node: Node
    distance: Node  # from its middle
    low: float
    scale: float

    def trimmed(self, value: Array) -> Array:
        """Or else the steps of a life history would follow its tail through hundreds of orders of magnitude."""
        return jnp.where(value < _TAIL, 0, value) if self.node.op == "logistic" else value

    def sharpened(self, value: Array, past: Scalar, width: Scalar) -> Array:
        """`past` is the share past its threshold. `width` is what the run can resolve of the distance."""
        sharpness = jnp.clip((jax.lax.stop_gradient(width) / self.scale - _FOLLOWED) / (_MISSED - _FOLLOWED), 0, 1)
        return value + sharpness * (self.low + (1 - self.low) * past - value)


def with_logistics(graph: Graph, outputs: Sequence[Node]) -> tuple[Node, ...]:
    """With `a / (1 + exp(z))` and `exp(z) / (1 + exp(z))` as logistic functions."""
    users = _users(outputs)
    for node in ordered(outputs):
        if node.op == "div" and (power := _other(node.inputs[1], "add", 1)) and power.op == "exp":
            above, below = node.inputs
            if power.smooth_in - {"parameter"} and set(users[power]) <= {below, node}:
                if above is power:
                    new = graph.applied(jax.lax.logistic, power.inputs, node.source)
                else:
                    new = graph.applied(lambda a, z: a * jax.lax.logistic(-z), [above, *power.inputs], node.source)
                return with_logistics(graph, graph.substituted(outputs, {node: new[0]}))
    return tuple(outputs)


def sigmoids_in(graph: Graph, outputs: Sequence[Node]) -> Iterator[Sigmoid]:
    """Without those whose tails may matter, as in `log(sigmoid(z))`."""
    users, exposed = _users(outputs), set[Node]()
    for node in reversed(ordered(outputs)):
        if any(
            each in exposed or each.op not in _MILD or (each.op == "div" and each.inputs[1] is node)
            for each in users[node]
        ):
            exposed.add(node)
        elif node.op in _SHAPES:
            yield Sigmoid(node, node.inputs[0], *_SHAPES[node.op])
        elif inner := _other(_other(node, "min", 1), "max", 0) or _other(_other(node, "max", 0), "min", 1):
            yield Sigmoid(
                node, graph.applied(operator.sub, [inner, graph.constant(0.5, inner.type.dtype)])[0], *_CLIPPED
            )


def _users(outputs: Sequence[Node]) -> dict[Node, list[Node]]:
    found = defaultdict(list)
    for node in ordered(outputs):
        for each in node.inputs:
            found[each].append(node)
    return found


def _other(node: Node | None, op: str, number: float) -> Node | None:
    """`x`, if `node` is `op` of `x` and this number."""
    pairs = (node.inputs, node.inputs[::-1]) if node and node.op == op else ()
    return next((first for first, second in pairs if second.equals(number)), None)
