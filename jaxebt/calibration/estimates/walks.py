"""The walk along one side of a profile: an unknown is held further and further out, and the rest are fitted again."""

import functools

import numpy as np

from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.estimates.uncertainty import Curvature
from jaxebt.calibration.optimise.objective import Objective, Point
from jaxebt.calibration.optimise.polish import polish

_MOST_POINTS = 16
_LONGEST_STEP = 0.5
_FURTHEST = np.log(100)


class Surpassed(Exception):
    """A point turned up that fits better than the estimate."""

    def __init__(self, point: Point) -> None:
        self.point = point


def deviance_of(fit: Fit, point: Point) -> float:
    return 2 * (point.loss - fit._curvature.point.loss)


def drift_of(curvature: Curvature, index: int) -> np.ndarray:
    """How all unknowns follow one of them, by their covariance."""
    return curvature.factor @ curvature.factor[index] / curvature.errors[index] ** 2


def held(objective: Objective, guess: np.ndarray, index: int, to_beat: float, *, steps: int, tolerance: float) -> Point:
    """The best point near `guess` that keeps its value of one unknown."""
    guess = np.clip(guess, *objective.box)
    low, high = (np.where(np.arange(len(guess)) == index, guess, end) for end in objective.box)
    found = polish(objective, objective(guess, box=(low, high)), box=(low, high), steps=steps, tolerance=tolerance)[-1]
    if found.loss < to_beat:
        raise Surpassed(found)
    return found


def rivals_of(fit: Fit) -> list[np.ndarray]:
    """The known positions that fit about as well as the estimate, which is among them."""
    curvature, axes = fit._curvature, fit.problem.coordinates
    ends = [np.array([*start.last.values()]) for start in fit.starts if 2 * start.shortfall < curvature.threshold]
    return [curvature.point.position, *map(axes.position, ends), *fit._rivals]


def furthest_rival(fit: Fit, index: int, side: int) -> np.ndarray | None:
    """Another optimum that fits about as well, on one side. A walk from the best might not reach it."""
    curvature, furthest = fit._curvature, max(rivals_of(fit), key=lambda end: side * end[index])
    return furthest if side * (furthest - curvature.point.position)[index] > curvature.errors[index] else None


def walk(fit: Fit, objective: Objective, to_beat: float, index: int, side: int) -> list[Point]:
    """The points of a profile, outward from the estimate.

    It ends one point after the deviance has passed the threshold, as a second optimum can lie behind a low ridge.
    """
    curvature = fit._curvature
    path, bound = [curvature.point], objective.box[side > 0][index]
    refitted = functools.partial(held, objective, index=index, to_beat=to_beat, steps=30, tolerance=2e-3)
    if (rival := furthest_rival(fit, index, side)) is not None:
        path.append(refitted(rival).light())
    step = min(0.7 * curvature.errors[index], _LONGEST_STEP)
    drift = drift_of(curvature, index)
    for _ in range(_MOST_POINTS):
        point = path[-1]
        here, deviance = point.position[index], deviance_of(fit, point)
        outside = all(deviance_of(fit, each) > curvature.threshold for each in path[-2:])
        if outside or abs(bound - here) < 1e-6 or abs(here - path[0].position[index]) > _FURTHEST:
            break
        guess = np.clip(point.position + side * step * np.clip(drift, -2 / step, 2 / step), *objective.box)
        guess[index] = np.clip(here + side * step, *(end[index] for end in objective.box))
        found = refitted(guess)
        blocked = objective.problem.coordinates.on_bound(found.position) & curvature.unidentified
        if curvature.unidentified[index] and np.delete(blocked, index).any():
            break  # from here on another's bound would close the profile, and not the data
        rise = np.sqrt(max(deviance_of(fit, found), 0)) - np.sqrt(max(deviance, 0))
        if rise > 1.5:  # too coarse to interpolate, or the solve failed
            if deviance > curvature.threshold:
                break
            step /= 3
            continue
        drift = (found.position - point.position) / (guess[index] - here)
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
