"""The embryo of the standard DEB model, in the scaled variables of Kooijman (2010, section 2.6).

Length l is in units of L_m, time in units of 1 / k_M, and energy in units of E_G L_m^3 / kap. With
s^3 = g / (g + e), which runs from 0 in a fresh egg, alpha = 3 g s / l and the age are plain integrals over s.
So only the length at birth is a root.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from jaxebt._types import Elementwise, Scalar

_NODES, _WEIGHTS = legendre.leggauss(32)
# From values at the nodes to their integral from -1 to each node.
_RUNNING = legendre.legvander(_NODES, 32) @ legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 31)), lbnd=-1)
_PLACES = np.cos(np.pi * (np.arange(12) + 0.5) / 12)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_PLACES))
_RICHEST = 1.1  # the table goes beyond e = 1, so that well-fed mothers are not at its edge


class Embryo(NamedTuple):
    """The three numbers that settle development."""

    g: Scalar  # energy investment ratio
    k: Scalar  # maintenance ratio
    v_Hb: Scalar  # scaled maturity at birth


class Development(NamedTuple):
    """From a fresh egg until the scaled reserve density has fallen to a given value."""

    cost: Scalar
    age: Scalar
    length: Scalar
    maturity: Scalar
    ages: Float[Array, " node"]
    lengths: Float[Array, " node"]


def _development(embryo: Embryo, e: Scalar, length: Scalar) -> Development:
    g, k, _ = embryo
    last = jnp.cbrt(g / (g + e))
    # Nodes even in log(1 - s) resolve the pole at s = 1, which is near when g is much larger than e.
    half = -jnp.log1p(-last) / 2
    s = -jnp.expm1(-half * (1 + _NODES))
    step = half / (1 + s + s**2)  # ds / (1 - s^3)
    rise = 3 * s**3 * step
    first = 3 * g * last / length - rise @ _WEIGHTS
    alpha = first + _RUNNING @ rise
    lengths, pace = 3 * g * s / alpha, 9 * step / alpha
    ages, age = jnp.dot(_RUNNING, pace), pace @ _WEIGHTS
    maturity = length**3 + (1 - k) * (lengths**3 * jnp.exp(k * (ages - age)) * pace) @ _WEIGHTS
    return Development((3 * g / first) ** 3, age, length, maturity, ages, lengths)


def _length_at_birth(embryo: Embryo, reserve: Callable[[Scalar], Scalar], most: Scalar) -> Scalar:
    """The length, up to `most`, at which an embryo with e = `reserve(length)` is just mature enough; else NaN."""

    def excess(logarithm: Scalar) -> Scalar:
        length = jnp.exp(logarithm)
        return _development(embryo, reserve(length), length).maturity / embryo.v_Hb - 1

    def bisected(function: Callable[[Scalar], Scalar], top: Scalar) -> Scalar:
        def halved(_: int, bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            high, width = bracket[0], bracket[1] / 2
            return jnp.where(function(high - width) > 0, high - width, high), width

        high, _ = jax.lax.fori_loop(0, 52, halved, (top, jnp.full_like(top, 20.0)))
        return jnp.where(high < top, high, jnp.nan)

    return jnp.exp(jax.lax.custom_root(excess, jnp.log(most), bisected, lambda slope, y: y / slope(jnp.ones_like(y))))


@jax.jit
def development(embryo: Embryo, e: Scalar) -> Development:
    """Of the egg that hatches with the reserve density `e`. NaN if the embryo would stop growing first."""
    return _development(embryo, e, _length_at_birth(embryo, lambda _: e, e))


class Eggs(NamedTuple):
    """The egg for every reserve density of the mother, as polynomials, since each cohort needs it at each step."""

    poorest: Scalar  # the least e with which an embryo grows until birth; also its scaled length at birth
    shift: Scalar
    scale: Scalar
    coefficients: Float[Array, "3 power"]

    @property
    def least(self) -> Scalar:
        """`poorest`, but plainly positive. What divides by it then needs no guards, which would double the work."""
        return jnp.maximum(self.poorest, 1e-12)

    def per_energy(self, e: Elementwise) -> Elementwise:
        """One over the egg's cost."""
        return _polynomial(self, 0, e)

    def pace(self, e: Elementwise) -> Elementwise:
        """One over the age at birth."""
        return _polynomial(self, 1, e)

    def growth(self, e: Elementwise) -> Elementwise:
        """The length at birth over the age at birth."""
        return _polynomial(self, 2, e)


@functools.partial(jax.jit, static_argnames="row")  # traced once, and not for each side of each threshold
def _polynomial(eggs: Eggs, row: int, e: Elementwise) -> Elementwise:
    place = (jnp.sqrt(jnp.sqrt(jnp.clip(e, eggs.least, _RICHEST))) - eggs.shift) * eggs.scale
    first, *others = eggs.coefficients[row]
    for coefficient in others:
        first = first * place + coefficient
    return first


@jax.jit
def tabulated(embryo: Embryo) -> Eggs:
    poorest = _length_at_birth(embryo, lambda length: length, jnp.ones_like(embryo.g))
    low, high = poorest**0.25, _RICHEST**0.25
    shift, half = (high + low) / 2, (high - low) / 2
    found = jax.vmap(lambda e: development(embryo, e))((shift + half * _PLACES) ** 4)
    values = jnp.stack([1 / found.cost, 1 / found.age, found.length / found.age])
    return Eggs(poorest, shift, 1 / half, values @ _TO_POLYNOMIAL.T)
