"""Derivatives of a gradient, by central differences.

Automatic differentiation gives the selection gradient exactly. Applied twice it would miss what a kink in a rate, such
as `jnp.maximum`, adds to the curvature, and so could misjudge whether a strategy can be invaded.
"""

from collections.abc import Callable

import numpy as np

from jaxebt._types import Floats

Field = Callable[[Floats], Floats]  # NaN where it does not exist

_FIRST_STEP, _SHRINK, _LEVELS, _ENOUGH = 0.02, 3.0, 10, 1e-6
_ROUGH_STEP = 1e-3


def rough_jacobian(field: Field, at: Floats, value: Floats, scale: Floats) -> Floats:
    """Good enough for Newton's method. One-sided beside a place where `field` does not exist."""
    columns = []
    for step, shift in zip(_ROUGH_STEP * scale, np.diag(_ROUGH_STEP * scale), strict=True):
        sides = [(field(at + sign * shift) - value) / (sign * step) for sign in (1, -1)]
        columns.append(np.mean([side for side in sides if np.isfinite(side).all()] or sides, axis=0))
    return np.column_stack(columns)


def jacobian(field: Field, at: Floats, scale: Floats) -> tuple[Floats, float]:
    """The Jacobian of a gradient, and its error when the variables count in units of `scale`.

    Each column is extrapolated from ever shorter steps, until two estimates agree (Ridders's method).
    """
    columns, errors = [], []
    for index, unit in enumerate(np.diag(scale)):
        differences, estimates = [], []
        best, best_error, best_share = np.full(len(at), np.nan), np.inf, np.inf
        for step in _FIRST_STEP / _SHRINK ** np.arange(_LEVELS):
            differences.append(scale * (field(at + step * unit) - field(at - step * unit)) / (2 * step))
            if len(differences) > 1:
                estimates.append(differences[-1] + (differences[-1] - differences[-2]) / (_SHRINK**2 - 1))
            if len(estimates) > 1 and np.isfinite(error := np.abs(estimates[-1] - estimates[-2]).max()):
                size = np.abs(estimates[-1]).max()
                if (share := error / size if size else 1.0) < best_share:
                    best, best_error, best_share = estimates[-1], error, share
            if best_share < _ENOUGH:
                break
        columns.append(best / (scale * scale[index]))
        errors.append(best_error)
    return np.column_stack(columns), float(max(errors))
