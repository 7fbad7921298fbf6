"""Levenberg-Marquardt steps within bounds, on the Fisher information: least squares for any of the noises.

A Jacobian costs several plain solves, so a step is tried, and corrected, before one is spent on it.
"""

from collections.abc import Callable

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.optimise.objective import Candidate, Objective

# In log-likelihood: 1e-3 is a twentieth of a standard error, and 0.05 a third.
FINISHED, CONVERGED = 1e-3, 0.05
_FURTHER_STEPS = 6  # on one Jacobian
_CONTRACTION = 4
_LONGEST_STEP = 0.7  # a factor of two
_LEAST_DAMPING = 1e-2  # a direction that the data leave uncertain by a factor of e^10 is not worth following

Tolerance = Callable[[float], float]
"""Given the loss, the gain that is not worth another Jacobian."""


def polish(objective: Objective, current: Candidate, steps: int, tolerance: Tolerance) -> list[Candidate]:
    """The accepted candidates, from `current` on. Only the last keeps its large arrays."""
    path, damping, growth, rejected = [current], _LEAST_DAMPING, 2.0, False
    for _ in range(steps):
        if current.status or (enough := tolerance(current.loss)) == np.inf:
            break
        step, gain, damping = _short_step(objective, current, damping)
        if gain < enough / 10:
            break
        trial = objective.near(current, current.position + step)
        onward = _onward(objective, current, trial, damping, enough)
        trial = onward if onward.loss < min(trial.loss, current.loss) else _stretched(objective, current, trial, enough)
        gained = current.loss - trial.loss
        # A step that gains about what it promised leaves a small part of that for the next.
        left = max(gain, gained) / (_CONTRACTION if gain / 2 < gained < 2 * gain else 1)
        finished = left < enough or tolerance(trial.loss) == np.inf
        secant = current.secant
        if not (finished or trial.status) and (trial.loss < current.loss or rejected):
            trial = objective.refreshed(trial)
            secant = _learnt(objective, current, trial, (current.loss - trial.loss) / gain)
        achieved = (current.loss - trial.loss) / gain
        if not (rejected := achieved <= 0):
            path[-1], current = current.light(), trial
            path.append(current)
        path[-1] = current = current._replace(secant=secant)
        if finished:
            break
        if achieved > 0.25:
            damping, growth = max(damping / (5 if achieved > 0.75 else 1), _LEAST_DAMPING), 2.0
        else:
            # Damping far below the curvature along the step would only repeat that step.
            damping, growth = max(damping * growth, gain / float(step @ step) / 4), growth * 1.5
    return path


def corrected(objective: Objective, lender: Candidate, candidate: Candidate, enough: float) -> Candidate:
    """After the steps that the Jacobian borrowed from `lender` allows."""
    return _onward(objective, lender, candidate, 1.0, enough)


def remaining_gain(objective: Objective, candidate: Candidate) -> float:
    """The log-likelihood that a further step promises."""
    return _step(objective, candidate, 1.0)[1]


def _onward(objective: Objective, origin: Candidate, trial: Candidate, damping: float, enough: float) -> Candidate:
    """Further steps with Broyden's updates of the Jacobian. They follow a curved valley, at one solve each."""
    before, last = origin, trial
    for count in range(_FURTHER_STEPS):
        # The origin's slope is exact, and that at the step's end differs from it twice as much as the mean slope.
        if last.status or (updated := objective.updated(before, last, 1 if count else 2)).status:
            break
        step, gain, _ = _short_step(objective, updated, damping)
        if gain < max(enough / 2, (origin.loss - last.loss) / 20):
            break
        found = objective.near(updated, updated.position + step)
        if found.loss >= last.loss:
            break
        before, last = updated, found
        if before.loss - last.loss < gain / 10:
            break
    return last


def _stretched(objective: Objective, origin: Candidate, trial: Candidate, enough: float) -> Candidate:
    """The lowest point of a parabola along the whole step, if that promises much more."""
    step = (trial.position - origin.position) * _moving(objective)
    slope, gained = origin.gradient @ step, origin.loss - trial.loss
    if trial.status or slope >= 0:
        return trial
    curvature = -gained - slope
    longest = min(4, _LONGEST_STEP / np.abs(step).max())
    length = np.clip(-slope / (2 * curvature), 0.1, longest) if curvature > 0 else longest
    if -slope * length - curvature * length**2 < max(gained, 0) + max(gained / 4, enough / 2):
        return trial
    return min(trial, objective.near(trial, origin.position + length * step), key=lambda each: each.loss)


def _moving(objective: Objective) -> np.ndarray:
    return ~objective.problem.coordinates.is_noise & (objective.box[0] < objective.box[1])


def _short_step(objective: Objective, candidate: Candidate, damping: float) -> tuple[Floats, float, float]:
    """With as much more damping as keeps it short."""
    step, gain = _step(objective, candidate, damping)
    while (excess := np.abs(step).max() / _LONGEST_STEP) > 1:
        damping *= max(2, excess)
        step, gain = _step(objective, candidate, damping)
    return step, gain, damping


def _step(objective: Objective, candidate: Candidate, damping: float) -> tuple[Floats, float]:
    """The best step of the damped quadratic model that stays in the box, and what it should gain."""
    moving = _moving(objective)
    step, hessian = np.zeros(len(moving)), candidate.information + candidate.secant
    if moving.any():
        curvatures, directions = np.linalg.eigh(hessian[moving][:, moving])
        roots = np.sqrt(np.maximum(curvatures, 0) + damping)
        low, high = ((end - candidate.position)[moving] for end in objective.box)
        target = -(directions.T @ candidate.gradient[moving]) / roots
        step[moving] = free = directions @ (target / roots)
        if (free < low).any() or (free > high).any():
            from scipy.optimize import lsq_linear

            step[moving] = lsq_linear(roots[:, None] * directions.T, target, (low, high), method="bvls").x
    return step, float(-candidate.gradient @ step - step @ hessian @ step / 2)


def _learnt(objective: Objective, current: Candidate, trial: Candidate, achieved: float) -> Floats | float:
    """A secant update after a poor step. It lets the next slide along a kink, such as a first birth on a census day."""
    step = (trial.position - current.position) * _moving(objective)
    if achieved > 0.5 or trial.status:
        return current.secant / 3
    surprise = trial.gradient - current.gradient - (current.information + current.secant) @ step
    if surprise @ step <= 1e-3 * np.linalg.norm(surprise) * np.linalg.norm(step):
        return current.secant
    return current.secant + np.outer(surprise, surprise) / (surprise @ step)
