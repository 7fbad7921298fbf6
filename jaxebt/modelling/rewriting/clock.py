"""Splits a cycle where rates jump with time, so that each part counts for just as long as it lasts."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.modelling.rewriting.graph import COMPARISONS, Node
from jaxebt.modelling.rewriting.programs import Frozen, Scope, values_of

_BELOW = {"floor": 0.0, "ceil": 1.0, "round": 0.5, "convert_element_type": 0.0}  # from a step's value to its lower edge


def parts_of(
    steps: Sequence[Node], scope_at: Callable[[Scalar], Scope], start: Scalar, duration: Scalar
) -> list[tuple[Array, Frozen]]:
    """The parts before the first jump, after the last and between them. `scope_at` takes the time since `start`."""
    # A jump just at the end of a cycle belongs to that cycle, whichever way it is rounded.
    slack = 16 * jnp.finfo(jnp.result_type(float)).eps * (jnp.abs(start) + duration)
    ends = scope_at(slack), scope_at(duration + slack)

    def frozen(scope: Scope) -> Frozen:
        values = values_of(steps, scope)
        return {node.index: jnp.asarray(value, float) for node, value in zip(steps, values, strict=True)}

    def moments(known: Frozen, forward: bool) -> Array:
        return jnp.concatenate([_moment(node, ends, known, forward).ravel() for node in steps])

    early, late = map(frozen, ends)
    first = jnp.min(moments(early, True))
    first = jnp.where(first > 1.5, 1, first)
    if len(steps) == 1 and steps[0].op in COMPARISONS and not steps[0].type.shape:
        return [(first, early), (1 - first, late)]
    last = jnp.max(moments(late, False))
    last = jnp.where(last < first, first, last)
    return [(first, early), (last - first, frozen(scope_at(slack + duration * (first + last) / 2))), (1 - last, late)]


def _moment(node: Node, ends: Sequence[Scope], known: Frozen, forward: bool) -> Array:
    """The share of the cycle at which this step first changes, or last. Far outside it if it does not."""
    before, after = (values_of(node.inputs, scope, known) for scope in ends)
    old, new = node.apply(*before), node.apply(*after)
    if node.op in COMPARISONS:
        start, end = before[0] - before[1], after[0] - after[1]
    else:
        rising = after[0] > before[0]
        edge = (old + rising if forward else new + ~rising) - _BELOW[node.op]
        start, end = before[0] - edge, after[0] - edge
    return jnp.where(old != new, start / jnp.where(old != new, start - end, 1), 2.0 if forward else -1.0)
