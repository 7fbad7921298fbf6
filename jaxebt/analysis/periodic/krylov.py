"""Linear algebra with a matrix that is known only by what it does to a vector.

A state has thousands of entries, so its Jacobian would take thousands of runs. But a population forgets its past within
a few lives, so a short sequence of products holds all that matters.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jaxebt._types import Floats
from jaxebt.analysis.steady_state.newton import Lost

Product = Callable[[Floats], Floats]
Complexes = NDArray[np.complex128]

MOST_PRODUCTS = 1500
_EXHAUSTED = 1e-6  # a new direction this short is the noise of finite differences
_ACCURACY, _NOISE = 1e-6, 1e-7


def solved(product: Product, right: Floats, tolerance: float) -> tuple[Floats, bool]:
    """By GMRES without restarts, and whether it met the relative `tolerance`. At a kink, differences may not."""
    from scipy.sparse.linalg import LinearOperator, gmres

    matrix = LinearOperator((len(right), len(right)), product, dtype=float)
    found, failed = gmres(matrix, right, rtol=tolerance, atol=0.0, restart=MOST_PRODUCTS, maxiter=1)
    return found, not failed


def largest(product: Product, start: Floats, count: int, least: int) -> tuple[Complexes, Complexes]:
    """Up to `count` eigenvalues of the largest modulus, or one more to complete a pair, and their vectors as rows.

    By Arnoldi's method, with at least `least` products. Only those that are resolved are given.
    ARPACK would restart, which stalls on the ring of eigenvalues that an age structure has.
    """
    most = min(MOST_PRODUCTS, len(start))
    basis, matrix = np.zeros((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0], due = start / np.linalg.norm(start), least
    for size in range(1, most + 1):
        new = product(basis[size - 1])
        for _ in range(2):
            parts = basis[:size] @ new
            new, matrix[:size, size - 1] = new - parts @ basis[:size], matrix[:size, size - 1] + parts
        left = matrix[size, size - 1] = np.linalg.norm(new)
        if not np.isfinite(left):
            break
        if (last := left < _EXHAUSTED or size == most) or size >= due:
            values, vectors = (each.astype(complex) for each in np.linalg.eig(matrix[:size, :size]))
            order = np.lexsort((-values.imag, np.abs(np.angle(values)), -np.round(np.abs(values), 6)))
            wanted = order[: count + (len(order) > count and values[order[count - 1]].imag > 0)]
            resolved = np.logical_and.accumulate(left * np.abs(vectors[-1, wanted]) < _ACCURACY)
            # Those far inside the unit circle can take long to resolve, and decide nothing.
            enough = resolved[0] and size > 2 * least + 40 and resolved[np.abs(values[wanted]) > 1 - 1e-3].all()
            if resolved.all() or enough or (last and resolved[0]):
                # A zero that is repeated, as by each age class that dies out, scatters widely with the least noise.
                errors = _NOISE * np.linalg.norm(np.linalg.pinv(vectors)[wanted], axis=1)
                sound = (errors < 1e-3 * np.abs(values[wanted])) | (np.abs(values[wanted]) > 1 - 1e-3)
                kept = wanted[resolved & np.logical_and.accumulate(sound)]
                return values[kept], vectors[:, kept].T @ basis[:size]
            if last:
                break
            due = size + max(size // 4, 3)
        basis[size] = new / left
    raise Lost
