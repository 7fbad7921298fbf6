"""The walk along one side of a profile: an unknown is held further and further out, and the rest are fitted again."""

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.estimates.uncertainty import Curvature
from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.optimise.polish import Tolerance, corrected, polish

_MOST_POINTS = 16
_LONGEST_STEP = 0.5
_FURTHEST = np.log(100)
_PRECISION = 0.03  # in log-likelihood, at the ends of the interval


def deviance_of(fit: Fit, candidate: Candidate) -> float:
    return 2 * (candidate.loss - fit._curvature.optimum.loss)


def direction_of(curvature: Curvature, index: int) -> Floats:
    """How all unknowns follow one of them, by their covariance."""
    return curvature.factor @ curvature.factor[index] / curvature.errors[index] ** 2


def conditional_optimum(
    objective: Objective, neighbour: Candidate, guess: Floats, index: int, steps: int, tolerance: Tolerance
) -> Candidate:
    """The best fit near `guess` that keeps its value of one unknown. It begins with the neighbour's Jacobian."""
    objective = objective.holding(index, np.clip(guess, *objective.box)[index])
    found = corrected(objective, neighbour, objective.near(neighbour, guess), 4 * _PRECISION)
    if found.status or tolerance(found.loss) == np.inf:
        return found
    return polish(objective, objective.refreshed(found), steps, tolerance)[-1]


def alternatives_of(fit: Fit) -> list[Floats]:
    """The known positions that fit about as well as the estimate, which is among them."""
    curvature, axes = fit._curvature, fit.problem.coordinates
    ends = [np.array([*start.last.values()]) for start in fit.starts if 2 * start.shortfall < curvature.threshold]
    return [curvature.optimum.position, *map(axes.position, ends), *fit._alternatives]


def furthest_alternative(fit: Fit, index: int, side: int) -> Floats | None:
    """Another optimum that fits about as well, on one side. A walk from the best might not reach it."""
    curvature, furthest = fit._curvature, max(alternatives_of(fit), key=lambda end: side * end[index])
    return furthest if side * (furthest - curvature.optimum.position)[index] > curvature.errors[index] else None


def walk(fit: Fit, objective: Objective, to_beat: float, index: int, side: int) -> list[Candidate]:
    """The points of a profile, outward from the estimate, or up to one whose loss is below `to_beat`.

    A second optimum can lie behind a ridge. So past the threshold it leaps as far again, and goes on if that is lower.
    """
    curvature = fit._curvature
    last, bound = curvature.optimum, objective.box[side > 0][index]
    path, limit = [last], last.loss + curvature.threshold / 2

    def tolerance(loss: float) -> float:
        return max(_PRECISION, (limit - loss) / 10, (loss - limit) / 200)

    if (other := furthest_alternative(fit, index, side)) is not None and not (there := objective.at(other)).status:
        last = polish(objective.holding(index, other[index]), there, 30, tolerance)[-1]
        path.append(last.light())
    step = min(0.7 * curvature.errors[index], _LONGEST_STEP)
    direction = direction_of(curvature, index)
    for _ in range(_MOST_POINTS):
        here, deviance = last.position[index], deviance_of(fit, last)
        walked, leaps = abs(here - path[0].position[index]), last.loss > limit
        if last.loss < to_beat or abs(bound - here) < 1e-6 or walked > _FURTHEST:
            break
        step = min(walked, _LONGEST_STEP) if leaps else step
        guess = np.clip(last.position + side * step * np.clip(direction, -2 / step, 2 / step), *objective.box)
        guess[index] = np.clip(here + side * step, *(end[index] for end in objective.box))
        found = conditional_optimum(objective, last, guess, index, 30, tolerance)
        blocked = objective.problem.coordinates.on_bound(found.position) & curvature.unidentified
        if curvature.unidentified[index] and np.delete(blocked, index).any():
            break  # from here on another's bound would close the profile, and not the data
        rise = np.sqrt(max(deviance_of(fit, found), 0)) - np.sqrt(max(deviance, 0))
        if leaps and rise > 0:
            break
        if rise > 1.5:  # too coarse to interpolate, or the solve failed
            step /= 3
            continue
        direction, last = (found.position - last.position) / (guess[index] - here), found
        path.append(found.light())
        step = min(step * 0.7 / max(rise, 0.35), _LONGEST_STEP)
    return path


def crossing(path: np.ndarray, threshold: float) -> float:
    """The root of the deviance is nearly a straight line. NaN if it ends below the threshold."""
    inside = np.flatnonzero(path[:, 1] <= threshold)[-1]
    if inside == len(path) - 1:
        return np.nan
    positions, deviance = path[inside : inside + 2].T
    return float(np.interp(np.sqrt(threshold), np.sqrt(np.maximum(deviance, 0)), positions))
