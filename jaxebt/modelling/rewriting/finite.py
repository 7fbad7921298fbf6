"""Stand-ins for a model's operations that stay finite, and have the right slope wherever there is one."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array

from jaxebt._types import Scalar
from jaxebt.modelling.rewriting.graph import Graph, Node, ordered
from jaxebt.modelling.rewriting.hazards import exponent_of, pole_of
from jaxebt.modelling.slopes import steepest


@jax.custom_jvp
def with_slope_of(value: Array, stand_in: Array) -> Array:
    return value


with_slope_of.defjvp(lambda values, changes: (with_slope_of(*values), changes[1]))


def _nudge() -> float:
    """Takes the place of a divisor of 0. A limit such as that of 1 / (1 + k / x) then has its true slope."""
    return steepest() ** -0.4


def finite_operation(node: Node, inputs: Sequence[Array], tainted: bool) -> Array:
    """`tainted` inputs may be as large as 1 / `_nudge`."""
    inputs = list(inputs)
    if node.op == "custom_vjp_call":
        return _in_both_modes(node)(*inputs)
    if pole_of(node) is not None:
        value = inputs[-1] if node.op in ("div", "integer_pow") else jnp.where(inputs[0] < 0, 1, inputs[0])
        inputs[-1] = value + jnp.where(value == 0, _nudge(), 0)
    if node.op in ("exp", "expm1"):
        inputs[0] = jnp.minimum(inputs[0], math.log(steepest()))
    if node.op == "integer_pow" and exponent_of(node) < 0:
        return finite_power(1 / inputs[0], -exponent_of(node))
    if node.op == "integer_pow" and tainted:
        return finite_power(inputs[0], exponent_of(node))
    return node.apply(*inputs)


def finite_power(base: Array, exponent: int) -> Array:
    largest = steepest() ** (1 / max(exponent, 1))
    return jnp.clip(base, -largest, largest) ** exponent


def exponent_in(root: Node, inputs: Sequence[Array]) -> Scalar:
    return inputs[1] if root.op == "pow" else {"sqrt": 1 / 2, "cbrt": 1 / 3}[root.op]


def root_of(node: Node, inputs: Sequence[Array], width: Scalar | None, steep: bool, tainted: bool = False) -> Array:
    """A root or power that is 0 below zero. At zero its slope is `steepest`, or 0 unless `steep`.

    Within `width` of zero it is a polynomial with the same integral, so that steps of finite length can follow it.
    """
    base, exponent = inputs[0], exponent_in(node, inputs)
    flat = base == 0 if node.op == "cbrt" else (base == 0) | ((base < 0) & (exponent % 1 != 0))
    inner = jnp.where(flat, 1, base)
    if tainted:
        inner = jnp.minimum(inner, steepest() ** (1 / jnp.maximum(jax.lax.stop_gradient(exponent), 1)))
    value = node.apply(inner, *inputs[1:])
    if width is not None:
        value = _eased(node, value, base, inputs[1:], exponent, width)
    slope = jnp.where(exponent == 1, 1, jnp.where((exponent > 0) & (exponent < 1) & steep, steepest(), 0))
    limit = jnp.where(exponent > 0, 0, jnp.where(exponent == 0, 1, 1 / _nudge()))
    return jnp.where(flat, limit + jnp.where(base == 0, slope, 0) * base, value).astype(node.type.dtype)


def _eased(node: Node, value: Array, base: Array, others: Sequence[Array], p: Scalar, width: Scalar) -> Array:
    within = (base > 0) & (base < width) & (p > 0) & (p < 1)
    width = jnp.where(within, width, 1)
    u, p = jnp.where(within, base, 0) / width, jnp.where(within, p, 0.5)
    # Flat at 0, and with the root's value and slope at 1. The last term restores the integral.
    shape = u**2 * (3 - p + (p - 2) * u + 30 * (1 / (p + 1) - 0.5 + p / 12) * (1 - u) ** 2)
    return jnp.where(within, node.apply(width, *others) * shape, value)


def _in_both_modes(node: Node) -> Callable[..., Array]:
    """A function with a `jax.custom_vjp` has only a reverse mode, and the engine needs the forward one too."""
    settings, place = node.detail  # type: ignore[misc]

    @jax.custom_jvp
    def wrapped(*inputs: Array) -> Array:
        return jaxpr_as_fun(dict(settings)["call_jaxpr"])(*inputs)[place]  # type: ignore[has-type]

    @wrapped.defjvp
    def _(inputs: Sequence[Array], changes: Sequence[Array]) -> tuple[Array, Array]:
        varied = tuple(place for place, each in enumerate(changes) if each.dtype != jax.dtypes.float0)
        slopes = _forward_ready(jax.jacrev(node.apply, varied), inputs)
        terms = [
            jnp.tensordot(slope, changes[place], changes[place].ndim)
            for place, slope in zip(varied, slopes, strict=True)
        ]
        return wrapped(*inputs), functools.reduce(jnp.add, terms)

    return wrapped


def _forward_ready(function: Callable[..., Sequence[Array]], inputs: Sequence[Array]) -> list[Array]:
    """Its results, with `_in_both_modes` applied to the calls inside it."""
    graph = Graph()
    likes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in inputs]
    values = {graph.input("argument", place, like): inputs[place] for place, like in enumerate(likes)}
    with jax.core.eval_context():
        outputs = graph.applied(function, list(values), "custom_vjp")
    for node in ordered(outputs):
        if node not in values:
            apply = _in_both_modes(node) if node.op == "custom_vjp_call" else node.apply
            values[node] = apply(*(values[each] for each in node.inputs))
    return [jnp.asarray(values[node]) for node in outputs]
