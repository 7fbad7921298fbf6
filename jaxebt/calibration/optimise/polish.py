"""Levenberg-Marquardt steps within bounds, on the Fisher information: least squares for any of the noises."""

from typing import Any

import numpy as np

from jaxebt.calibration.optimise.objective import Box, Objective, Point

# In log-likelihood: 1e-4 is a seventieth of a standard error, and 0.05 a third.
FINISHED, CONVERGED = 1e-4, 0.05
_LONGEST_STEP = 0.7  # a factor of two
_LEAST_DAMPING = 1e-2  # a direction that the data leave uncertain by a factor of e^10 is not worth following


def polish(
    objective: Objective,
    point: Point,
    *,
    steps: int,
    rows: np.ndarray | None = None,
    box: Box | None = None,
    tolerance: float = FINISHED,
) -> list[Point]:
    """The accepted points, from `point` on. Only the last keeps its large arrays."""
    box = box or objective.box
    path, damping, growth = [point], _LEAST_DAMPING, 2.0
    for _ in range(steps if np.isfinite(point.loss) else 0):
        step, gain = _step(objective, point, box, damping)
        while np.abs(step).max() > _LONGEST_STEP:
            damping *= 2
            step, gain = _step(objective, point, box, damping)
        if gain < tolerance:
            break
        trial = objective(np.clip(point.position + step, *box), rows, box)
        achieved = (point.loss - trial.loss) / gain
        bends = _learnt(point, trial, step, achieved)
        if achieved > 0:
            path[-1], point = point.light(), trial
            path.append(point)
        path[-1] = point = point._replace(bends=bends)
        if achieved > 0.25:
            damping, growth = max(damping / (5 if achieved > 0.75 else 1), _LEAST_DAMPING), 2.0
        else:
            # Damping far below the curvature along the step would only repeat that step.
            damping, growth = max(damping * growth, gain / (step @ step) / 4), growth * 1.5
    return path


def remaining_gain(objective: Objective, point: Point) -> float:
    """The log-likelihood that a further step promises."""
    return _step(objective, point, objective.box, 1.0)[1]


def _step(objective: Objective, point: Point, box: Box, damping: float) -> tuple[np.ndarray, float]:
    """The best step of the damped quadratic model that stays in the box, and what it should gain."""
    from scipy.optimize import lsq_linear

    moving = ~objective.problem.coordinates.is_noise & (box[0] < box[1])
    step, information = np.zeros(len(moving)), point.information + point.bends
    if moving.any():
        curvatures, directions = np.linalg.eigh(information[np.ix_(moving, moving)])
        roots = np.sqrt(np.maximum(curvatures, 0) + damping)
        room = [(end - point.position)[moving] for end in box]
        target = -(directions.T @ point.gradient[moving]) / roots
        step[moving] = lsq_linear(roots[:, None] * directions.T, target, room, method="bvls").x
    return step, float(-point.gradient @ step - step @ information @ step / 2)


def _learnt(point: Point, trial: Point, step: np.ndarray, achieved: float) -> Any:
    """A secant update after a poor step. It lets the next slide along a kink, such as a first birth on a census day."""
    if achieved > 0.5 or trial.status:
        return point.bends / 3
    surprise = trial.gradient - point.gradient - (point.information + point.bends) @ step
    if surprise @ step <= 1e-3 * np.linalg.norm(surprise) * np.linalg.norm(step):
        return point.bends
    return point.bends + np.outer(surprise, surprise) / (surprise @ step)
