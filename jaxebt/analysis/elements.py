"""Polynomials on [0, 1], given by their values at Gauss nodes, and their exact Laplace transforms."""

import math

import numpy as np
from numpy.polynomial import legendre

ORDER = 10
_TERMS = 28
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


def transform_weights(rates: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Along a new last axis, weights that integrate a polynomial times exp(-rate t). `decay` is exp(-rates).

    They are exact however fast the exponential oscillates.
    """
    weights = np.empty((*rates.shape, ORDER), complex)
    small = np.abs(rates) <= _SERIES_UP_TO
    near, inverse = rates[small], 1 / rates[~small]
    weights[small] = np.exp(-near / 2)[:, None] * (np.vander(near, _TERMS, increasing=True) @ _SERIES)
    powers = np.vander(inverse, ORDER + 1, increasing=True)[:, 1:]
    weights[~small] = powers @ _BY_PARTS[:, 0] - decay[~small, None] * (powers @ _BY_PARTS[:, 1])
    return weights
