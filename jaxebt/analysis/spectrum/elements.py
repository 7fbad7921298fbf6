"""Polynomials on [0, 1], given by their values at Gauss nodes, and their exact Laplace transforms."""

import math

import numpy as np
from numpy.polynomial import legendre

ORDER = 10
_TERMS = 24
_SERIES_UP_TO = 6.0  # beyond this, integration by parts no longer cancels digits


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


NODES, WEIGHTS = _gauss(ORDER)
_COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * NODES - 1, ORDER - 1))


def basis(at: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The matrix that takes values at the nodes to values, or derivatives, `at` other places."""
    return np.moveaxis(legendre.legval(2 * at - 1, legendre.legder(_COEFFICIENTS, derivative, 2)), 0, -1)


ENDS = basis(np.array([0.0, 1.0]))
DERIVATIVE = basis(NODES, 1)
INTEGRAL = NODES[:, None] * (WEIGHTS @ basis(np.outer(NODES, NODES)))  # from 0 to each node
_EARLIER = np.outer(1 - NODES, NODES)
# The integral of f(s + lag) g(s) over s, at each node as the lag.
CORRELATION = np.einsum("l,s,lsf,lsg->lfg", 1 - NODES, WEIGHTS, basis(_EARLIER + NODES[:, None]), basis(_EARLIER))

_FINE, _FINE_WEIGHTS = _gauss(ORDER + _TERMS)
_SERIES = np.array([(_FINE_WEIGHTS * (0.5 - _FINE) ** k) @ basis(_FINE) / math.factorial(k) for k in range(_TERMS)])
_BY_PARTS = np.array([basis(np.array([0.0, 1.0]), k) for k in range(ORDER)])


def times(real: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`real @ values` for complex values, at the cost of a real product."""
    return (real @ values.view(float)).view(complex)


def _powers(base: np.ndarray, count: int) -> np.ndarray:
    """From the zeroth on, along a new middle axis."""
    powers = np.ones((len(base), count, base.shape[1]), complex)
    known, factor = 1, base[:, None]
    while known < count:
        np.multiply(powers[:, : min(known, count - known)], factor, out=powers[:, known : 2 * known])
        known, factor = 2 * known, factor * factor
    return powers


def transform_weights(rates: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Along a new middle axis, weights that integrate a polynomial times exp(-rate t). `decay` is exp(-rates).

    They are exact however fast the exponential oscillates.
    """
    small = np.abs(rates) <= _SERIES_UP_TO
    near = rates * small
    series = np.exp(-near / 2)[:, None] * times(_SERIES.T, _powers(near, _TERMS))
    if small.all():
        return series
    powers = _powers(1 / np.where(small, 1.0, rates), ORDER + 1)[:, 1:]
    by_parts = times(_BY_PARTS[:, 0].T, powers) - decay[:, None] * times(_BY_PARTS[:, 1].T, powers)
    return np.where(small[:, None], series, by_parts)
