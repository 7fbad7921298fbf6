"""The noise's scales need no solve, so every evaluation sets them to their best values."""

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.problem.noise import GAUSSIAN, log_probability, residual
from jaxebt.calibration.problem.problem import FitProblem

Box = tuple[Floats, Floats]
_NUDGE = 1e-3  # of a scale's logarithm, for differences


def with_best_scales(
    problem: FitProblem, position: Floats, means: Floats, rows: np.ndarray, box: Box
) -> tuple[Floats, Floats]:
    """The position with the most probable scales, and the information that the data hold on each."""
    position, information = position.copy(), np.zeros(len(position))
    for part in problem.likelihood.parts:
        for index in np.unique(part.scale_place[rows[part.rows] & (part.scale_place >= 0)]):
            own = rows[part.rows] & (part.scale_place == index)
            entries = (part.kind, part.observed[own], means[part.rows[own]], part.weight[own] ** -0.5)
            ends = float(box[0][index]), float(box[1][index])
            if part.kind in GAUSSIAN and problem.unknowns[index].prior is None:
                squares = residual(*entries, part.trials[own]) ** 2
                position[index] = min(max(np.log(squares.mean()) / 2, ends[0]), ends[1])
                information[index] = 2 * squares.sum() / np.exp(2 * position[index])
            else:
                position[index], information[index] = _searched(problem, position, index, entries, ends)
    return position, information


def _searched(
    problem: FitProblem,
    position: Floats,
    index: int,
    entries: tuple[str, Floats, Floats, Floats],
    ends: tuple[float, float],
) -> tuple[float, float]:
    from scipy.optimize import brentq

    axes, nudges = problem.coordinates, _NUDGE * np.array([[-1], [0], [1]])

    def misfits(log_scale: float) -> Floats:
        return -log_probability(*entries[:3], entries[3] * np.exp(log_scale + nudges), np.zeros(1)).sum(axis=1)

    def slope(log_scale: float) -> float:
        below, _, above = misfits(log_scale)
        at = np.where(np.arange(len(position)) == index, log_scale, position)
        return (above - below) / (2 * _NUDGE) + (axes.prior_scores(axes.unbounded(at)) * axes.prior_slopes(at))[index]

    best = ends[0] if not slope(ends[0]) < 0 else ends[1] if not slope(ends[1]) > 0 else brentq(slope, *ends, xtol=1e-7)
    return best, max(float(misfits(best) @ [1, -2, 1]) / _NUDGE**2, 0)
