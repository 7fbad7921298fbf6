"""Newton's method, and the equations that it and continuation work on.

It runs in NumPy around one compiled Jacobian, because each optimistix solve would compile the life histories again,
which takes seconds and saves under a millisecond.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxebt._types import Floats

ABSENT = 1e-100  # stands for zero, and still gives a per-capita rate
_NOISE = 1e-7  # steps below this may grow without diverging


class Lost(Exception):
    """Newton's method did not converge, or a curve could not be followed."""


@dataclasses.dataclass
class CurvePoint:
    """Equations evaluated at a `position`: the unknowns, a coordinate for each of two axes, and last a frequency."""

    position: Floats
    numbers: Floats  # the scenario's, with the axes' parameters as the position has them
    values: Floats  # whatever is reported
    slopes: Floats  # their derivatives to the position, without the frequency
    residual: Floats
    jacobian: Floats
    outcomes: np.ndarray  # not zero where the evaluation failed
    tangent: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))  # once it is on a curve


class Equations(abc.ABC):
    """One equation for each of `size` unknowns."""

    size: int
    optional: Sequence[int] = ()  # the unknowns at whose zero a curve ends
    resources: Sequence[int] = ()  # those that can run very low, but not below zero

    @abc.abstractmethod
    def at(self, position: Floats, tolerance: float = 1e-9) -> CurvePoint:
        """`tolerance` is the relative error that the evaluation may have."""

    def nothing(self, index: int) -> float:
        """The value of an absent unknown."""
        return 0.0

    def idle(self, point: CurvePoint, free: Sequence[int]) -> list[int]:
        """The unknowns that stay exactly zero as `free` vary, and that rounding must not give a size."""
        return []

    def is_balanced(self, point: CurvePoint, rows: Sequence[int], tolerance: float) -> bool:
        """Whether a step shorter than `tolerance` can be trusted to mean that `rows` hold."""
        return True


# At a position: the point, its residual and Jacobian, and the unit of each entry of the position.
Linearise = Callable[[Floats], tuple[CurvePoint, Floats, Floats, Floats]]


def solve(matrix: Floats, right: Floats) -> Floats:
    """With rows of like size, as the conditions have unrelated units. Raises `Lost` if singular."""
    sizes = np.abs(matrix).max(axis=1, initial=0.0)
    if not (math.isfinite(sizes.sum() + right.sum()) and sizes.all()):
        raise Lost
    try:
        return np.linalg.solve(matrix / sizes[:, None], (right.T / sizes).T)
    except np.linalg.LinAlgError:
        raise Lost from None


def _least_norm(matrix: Floats, right: Floats) -> tuple[Floats, float]:
    """The shortest of the best solutions, and the size of `right` in units of the matrix's rows."""
    if not np.isfinite(matrix.sum() + right.sum()):
        raise Lost
    sizes = np.abs(matrix).max(axis=1, initial=ABSENT)
    step = np.linalg.lstsq(matrix / sizes[:, None], right / sizes, rcond=1e-13)[0]
    return step, np.abs(right / sizes).max(initial=0.0)


def newton(
    equations: Equations,
    linearise: Linearise,
    position: Floats,
    free: Sequence[int],
    *,
    tolerance: float,
    iterations: int,
    balanced: Sequence[int] = (),
    positive: Sequence[int] | None = None,
) -> tuple[CurvePoint, Floats]:
    """The last point evaluated, and the solution, which is within the relative `tolerance` of it.

    Where the entries `free` leave a choice, it takes the shortest step. It gives up as soon as steps grow, unless
    `positive` is given: then it starts from afar, and damps its steps so that those entries keep their sign.
    The rows `balanced` must also pass `equations.is_balanced`.
    """
    previous, free = np.inf, list(free)
    for _ in range(iterations):
        point, residual, jacobian, scale = linearise(position)
        matrix, step, misfit = (jacobian * scale).take(free, 1), np.zeros(len(position)), 0.0
        if positive is None and len(residual) == len(free):
            step[free] = solve(matrix, -residual)
        else:
            step[free], misfit = _least_norm(matrix, -residual)
        size = np.abs(step).max()
        if positive is not None:
            fall = max([-step[index] for index in positive if position[index] > ABSENT], default=0.0)
            step *= min(1.0, 0.9 / max(fall, ABSENT), 100 / max(size, ABSENT))
        elif size > max(min(2 * previous, 10.0), _NOISE):
            break
        position, previous = point.position + step * scale, size
        position[equations.idle(point, free)] = 0.0
        if size <= tolerance and equations.is_balanced(point, balanced, tolerance):
            if misfit > 1e3 * tolerance:  # a least-squares compromise
                break
            return point, position
    raise Lost
