"""Operations whose gradients stay finite for empty cohorts and for points."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from jaxebt._types import Elementwise
from jaxebt.modelling.calls import Scalars

Tree = TypeVar("Tree")
Values = Mapping[str, Elementwise]


def as_float(tree: PyTree[ArrayLike]) -> PyTree[Array]:
    return jax.tree.map(lambda value: jnp.asarray(value, jnp.result_type(float)), tree)


def smallest() -> float:
    return float(jnp.finfo(jnp.result_type(float)).tiny) * 1e8


def ratio(part: Elementwise, whole: Elementwise) -> Array:
    """`part / whole`, or 0 where the whole is empty."""
    filled = whole > smallest()
    # Scaled first, because the derivative squares the divisor, which underflows in a dying population.
    scale = jax.lax.stop_gradient(jnp.where(filled, whole, 1))
    return jnp.where(filled, (part / scale) / jnp.where(filled, whole / scale, 1), 0)


def root(value: Elementwise) -> Array:
    positive = value > smallest()
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), 0)


def larger(a: Elementwise, b: Elementwise) -> Array:
    """Like `smaller`, a third of the cost of jnp.maximum, and so is its derivative."""
    return jnp.where(a < b, b, a)


def smaller(a: Elementwise, b: Elementwise) -> Array:
    return jnp.where(b < a, b, a)


def _narrowest() -> float:
    return smallest() ** 0.5


@jax.custom_jvp
def _reciprocal(value: Array) -> Array:
    return 1 / value


_reciprocal.defjvps(lambda change, result, _: -(change * result) * result)


def per_width(width: Elementwise) -> Array:
    """`1 / width`, finite for a point."""
    return _reciprocal(larger(as_float(width), _narrowest()))


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def ramp(distance: Elementwise, width: Elementwise, corner: float = 0.1) -> Array:
    """The share of the segment `distance` +- `width` that is positive.

    Its slope fades over `corner` widths to either side of each end. Neighbours thus share the slope where they meet:
    a round threshold falls just there, and would get none or both. With 0 the slope is the plain one.
    """
    place = (distance - 2 * _narrowest()) * per_width(width)  # a point on the threshold is not past it
    return smaller(larger(0.5 + 0.5 * place, 0), 1)


@ramp.defjvp
def _ramp_changed(corner: float, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (distance, width), (shift, widening) = primals, tangents
    near, scale = abs(distance) + _narrowest() < (1 + corner) * width, per_width(width)
    place = jnp.where(near, distance, 0) * scale
    fading = smaller((1 + corner - abs(place)) / (2 * corner), 1) if corner else 1.0
    return ramp(distance, width, corner), jnp.where(near, fading * (0.5 * scale), 0) * (shift - place * widening)


def rounded(distance: Elementwise, width: Elementwise) -> Array:
    """A ramp without corners, which steps of uneven length would misjudge. It is twice as wide."""
    share = ramp(distance, 2 * width)
    return jnp.where(share < 0.5, 2 * share**2, 1 - 2 * (1 - share) ** 2)


def moved(x: Values, direction: Values, amount: Elementwise) -> Scalars:
    return {name: value + amount * direction[name] if name in direction else value for name, value in x.items()}


def along(
    function: Callable[[Scalars], PyTree[Elementwise]], x: Values, direction: Values
) -> tuple[PyTree[Array], PyTree[Array]]:
    """`function(x)` and its derivative along `direction`, which may leave names out."""
    names = [name for name in x if name in direction]
    point, tangent = ({name: as_float(values[name]) for name in names} for values in (x, direction))
    return jax.jvp(lambda varied: as_float(function({**x, **varied})), (point,), (tangent,))


def decays(change: Callable[[Scalars], Values], x: Values) -> list[Array]:
    """For each of `x`, the rate at which its own change undoes a disturbance."""
    slopes = (along(change, x, {name: 1.0})[1][name] for name in x)
    return [jax.lax.stop_gradient(jnp.where(slope < 0, -slope, 0)) for slope in slopes]


def fastest(rates: Sequence[Array]) -> Array:
    """About that of the whole system. Two states that exchange decay at the sum of their own rates."""
    return smaller(as_float(sum(rates, 0.0)), 2 * functools.reduce(larger, rates, as_float(0.0)))


def added(first: Values, second: Values) -> Scalars:
    return {**first, **{name: first[name] + value if name in first else value for name, value in second.items()}}


def chosen(condition: Bool[Array, "..."] | bool, new: Tree, old: Tree) -> Tree:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


def row(rows: Tree, index: Int[Array, ""]) -> Tree:
    """Of each leaf. Unlike plain indexing, this checks no bounds and needs no gather."""
    take = functools.partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda each: take(each, index), rows)


def with_row(rows: Tree, index: Int[Array, ""] | int, new: Tree) -> Tree:
    put = functools.partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return jax.tree.map(lambda old, each: put(old, each, index), rows, new)
