"""The operations whose derivative can be NaN although the method's result is finite."""

import enum
from collections.abc import Mapping, Sequence

import numpy as np

from jaxebt.modelling.parameters import ANY, Parameter
from jaxebt.modelling.rewriting.graph import Node, ordered

ROOTS = ("sqrt", "cbrt", "pow")
_SATURATING = ("exp", "tanh", "logistic", "atan", "erf", "erfc", "expm1", "pow", "rsqrt")


class Sign(enum.IntEnum):
    ANY = 0
    NOT_NEGATIVE = 1
    POSITIVE = 2


def signs_of(nodes: Sequence[Node], declared: Mapping[str, Parameter]) -> dict[Node, Sign]:
    """What the signs of `nodes` are bound to be, if states are amounts."""
    signs: dict[Node, Sign] = {}
    for node in nodes:
        signs[node] = _sign(node, [signs[each] for each in node.inputs], declared)
    return signs


def _sign(node: Node, given: list[Sign], declared: Mapping[str, Parameter]) -> Sign:
    if node.op == "constant":
        return Sign(int(np.all(node.apply() >= 0)) + int(np.all(node.apply() > 0)))
    if node.op == "input":
        kind, name = node.detail  # type: ignore[misc]
        if kind != "parameter":  # type: ignore[has-type]
            return Sign.NOT_NEGATIVE
        rule = declared.get(name[0], ANY)  # type: ignore[has-type]
        return Sign.ANY if rule.low < 0 else Sign.NOT_NEGATIVE if rule.admits(0.0) else Sign.POSITIVE
    if node.op in ("exp", "logistic"):
        return Sign.POSITIVE
    if node.op == "max" or (node.op == "add" and min(given)):
        return max(given)
    if node.op in ("mul", "div", "min", "select_n"):
        return min(given[node.op == "select_n" :])
    if node.op in ("abs", "square", "sqrt", "pow") or (node.op == "integer_pow" and exponent_of(node) % 2 == 0):
        return max(given[0], Sign.NOT_NEGATIVE)
    return given[0] if node.op in ("cbrt", "integer_pow") else Sign.ANY


def exponent_of(node: Node) -> int:
    return dict(node.detail)["y"]  # type: ignore[call-overload]


def is_root(node: Node) -> bool:
    whole = node.op == "pow" and node.inputs[1].op == "constant" and not np.any(node.inputs[1].apply() % 1)
    return node.op in ROOTS and node.is_float and not whole


def pole_of(node: Node) -> Node | None:
    """The input at whose zero the operation is infinite."""
    if node.op in ("log", "rsqrt") or (node.op == "integer_pow" and exponent_of(node) < 0):
        return node.inputs[0]
    return node.inputs[1] if node.op == "div" and node.is_float else None


def hazards_in(outputs: Sequence[Node], declared: Mapping[str, Parameter], on_one_side: bool) -> frozenset[Node]:
    """Roots that may start from zero, and infinities that a later operation may discard or bring back to a limit.

    A formula that holds `on_one_side` of a threshold is also evaluated, and discarded, on the other. There an index
    may also fall below its table.
    """
    nodes = ordered(outputs)
    signs = signs_of(nodes, declared)
    selected, bounded, limited, found = (set[Node]() for _ in range(4))
    for node in reversed(nodes):
        pole = pole_of(node)
        if node.op == "select_n" or node in selected:
            selected.update(node.inputs)
        if node.op in ("max", "min", "clamp") or node in bounded:
            bounded.update(node.inputs)
        if node.op in _SATURATING or node in limited:
            limited.update(node.inputs)
        elif pole is not None and node.op != "log":
            limited.add(pole)
        if pole is not None and signs[pole] < Sign.POSITIVE:
            plain_number = pole.kinds == {"parameter"} and signs[pole] == Sign.ANY
            hazardous = node in selected or (not plain_number and (on_one_side or node in bounded or node in limited))
        else:
            hazardous = is_root(node) and signs[node.inputs[0]] < Sign.POSITIVE
        hazardous |= on_one_side and node.op == "select_n" and node.inputs[0].counts_back and "i" in node.kinds
        if hazardous or node.op == "custom_vjp_call" or (node.op == "exp" and node in limited):
            found.add(node)
    return frozenset(found)
