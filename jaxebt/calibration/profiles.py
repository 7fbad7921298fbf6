"""Profile likelihoods: intervals that do not assume a quadratic likelihood."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from jaxebt.calibration.diagnostics import announce, doubts
from jaxebt.calibration.objective import Objective, Point
from jaxebt.calibration.polish import polish
from jaxebt.calibration.problem import FitProblem
from jaxebt.calibration.results import AGREEMENT, Fit, Profile
from jaxebt.calibration.search import BAR
from jaxebt.calibration.uncertainty import FROM_PRIORS, UNIDENTIFIED, Curvature
from jaxebt.errors import unknown

_MOST_POINTS = 16
_MOST_ROUNDS = 4
_LONGEST_STEP = 0.5
_FURTHEST = np.log(100)
_ENOUGH = 0.8  # of the threshold: an end with less is that of a 92% interval at best


class Surpassed(Exception):
    """A point turned up that fits better than the estimate."""

    def __init__(self, point: Point) -> None:
        self.point = point


def profile(fit: Fit, names: str | Iterable[str] | None = None, *, progress: bool = False) -> Fit:
    """A copy of `fit` with `profiles` of `names` (by default all but the noise's scales), and their intervals.

    A side on which the likelihood does not drop far enough, before a bound or within a factor of 100, is left
    open: the interval then reaches the end of the parameter's valid range. If a profile passes through a good
    fit outside another parameter's interval, that parameter is profiled too.
    """
    result = _with_profiles(fit, Objective(fit.problem), profiled_names(fit.problem, names), progress)
    result = dataclasses.replace(result, warnings=doubts(result))
    announce(message for message in result.warnings if message not in fit.warnings)
    return result


def with_checked_intervals(fit: Fit, objective: Objective, progress: bool, *, final: bool) -> Fit:
    """Profiles the intervals that are too narrow. Unless the fit is `final`, a better point raises `Surpassed`."""
    to_beat = -np.inf if final else fit._curvature.point.loss - AGREEMENT
    return _with_profiles(fit, objective, _too_narrow(fit, objective, progress, to_beat), progress, to_beat)


def _too_narrow(fit: Fit, objective: Objective, progress: bool, to_beat: float) -> list[str]:
    """The unknowns that still fit well at an end of their interval, as in a curved valley or at a second optimum."""
    curvature = fit._curvature

    def is_inside(index: int, side: int) -> bool:
        if _furthest_rival(fit, index, side) is not None:
            return True
        step = side * curvature.quantile * curvature.errors[index]
        guess = curvature.point.position + step * _drift(curvature, index)
        if not objective.box[0][index] < guess[index] < objective.box[1][index]:
            return False
        found = _held(objective, guess, index, to_beat, steps=10, tolerance=0.05)
        return _deviance(fit, found) < _ENOUGH * curvature.threshold

    names = [name for name in profiled_names(fit.problem, None) if fit.notes[name] in ("", FROM_PRIORS)]
    inside = _on_both_sides(objective, names, is_inside, "Checking intervals", progress)
    return [name for name in names if inside[name, -1] or inside[name, 1]]


def _with_profiles(fit: Fit, objective: Objective, chosen: list[str], progress: bool, to_beat: float = -np.inf) -> Fit:
    """One unknown's profile can lead to a second optimum outside the intervals of others, which are profiled next."""
    for _ in range(_MOST_ROUNDS):
        walk = functools.partial(_walk, fit, objective, to_beat)
        paths = _on_both_sides(objective, chosen, walk, "Profiling", progress)
        fit = _with_paths(fit, paths)
        excluded = _excluded(fit, [point for path in paths.values() for point in path])
        if not excluded:
            break
        fit = dataclasses.replace(fit, _rivals=(*fit._rivals, *excluded.values()))
        chosen = list(dict.fromkeys(name for name, _ in excluded))
    return fit


def _excluded(fit: Fit, points: list[Point]) -> dict[tuple[str, int], np.ndarray]:
    """For each end of an interval, the best position beyond it, if that fits well."""
    curvature, names, found = fit._curvature, profiled_names(fit.problem, None), {}
    for point in sorted(points, key=lambda point: -point.loss):
        if _deviance(fit, point) < _ENOUGH * curvature.threshold:
            values = dict(zip(fit.estimates, fit.problem.coordinates.values(point.position), strict=True))
            for name in names:
                for side, end in zip((-1, 1), fit.intervals[name], strict=True):
                    if side * values[name] > side * end:
                        found[name, side] = point.position
    return found


def _deviance(fit: Fit, point: Point) -> float:
    return 2 * (point.loss - fit._curvature.point.loss)


def _with_paths(fit: Fit, paths: dict[tuple[str, int], list[Point]]) -> Fit:
    problem, curvature = fit.problem, fit._curvature
    profiles, intervals, notes = dict(fit.profiles), dict(fit.intervals), dict(fit.notes)
    for index, each in enumerate(problem.unknowns):
        if (each.label, 1) not in paths:
            continue
        down, up = (
            np.array([(point.position[index], _deviance(fit, point)) for point in paths[each.label, side]])
            for side in (-1, 1)
        )
        positions, deviance = np.concatenate([down[:0:-1], up]).T
        ends = np.array([_crossing(path, curvature.threshold) for path in (down, up)])
        values, limits = (problem.coordinates.unbounded(at[:, None])[:, index] for at in (positions, ends))
        lower, upper = np.where(np.isnan(ends), (each.declared.low, each.declared.high), limits).tolist()
        profiles[each.label], intervals[each.label] = Profile(values, deviance, curvature.threshold), (lower, upper)
        if np.isnan(ends).all():
            notes[each.label] = UNIDENTIFIED
        elif notes[each.label] in ("", UNIDENTIFIED):
            notes[each.label] = "limited on one side only" if np.isnan(ends).any() else ""
    return dataclasses.replace(fit, profiles=profiles, intervals=intervals, notes=notes)


def profiled_names(problem: FitProblem, names: str | Iterable[str] | None) -> list[str]:
    """A name that is free for each treatment stands for all of them."""
    if names is None:
        return [each.label for each in problem.unknowns if not each.is_noise]
    chosen = []
    for name in [names] if isinstance(names, str) else names:
        found = [each.label for each in problem.unknowns if name in (each.name, each.label)]
        if not found:
            raise unknown("free parameter", name, problem.start)
        chosen += found
    return list(dict.fromkeys(chosen))


def _on_both_sides(
    objective: Objective, names: list[str], task: Callable[[int, int], Any], title: str, progress: bool
) -> dict[tuple[str, int], Any]:
    sides = [(name, side) for name in names for side in (-1, 1)]
    with tqdm(total=len(sides), desc=title, disable=not (progress and sides), bar_format=BAR, leave=False) as bar:

        def one(key: tuple[str, int]) -> Any:
            found = task(list(objective.problem.start).index(key[0]), key[1])
            bar.update()
            return found

        return dict(zip(sides, objective.map(one, sides), strict=True))


def _drift(curvature: Curvature, index: int) -> np.ndarray:
    """How all unknowns follow one of them, by their covariance."""
    return curvature.factor @ curvature.factor[index] / curvature.errors[index] ** 2


def _held(
    objective: Objective, guess: np.ndarray, index: int, to_beat: float, *, steps: int, tolerance: float
) -> Point:
    """The best point near `guess` that keeps its value of one unknown."""
    guess = np.clip(guess, *objective.box)
    low, high = (np.where(np.arange(len(guess)) == index, guess, end) for end in objective.box)
    found = polish(objective, objective(guess, box=(low, high)), box=(low, high), steps=steps, tolerance=tolerance)[-1]
    if found.loss < to_beat:
        raise Surpassed(found)
    return found


def _furthest_rival(fit: Fit, index: int, side: int) -> np.ndarray | None:
    """Another optimum that fits about as well, on one side. A walk from the best might not reach it."""
    curvature, axes = fit._curvature, fit.problem.coordinates
    ends = [np.array([*start.last.values()]) for start in fit.starts if 2 * start.shortfall < curvature.threshold]
    rivals = [curvature.point.position, *map(axes.position, ends), *fit._rivals]
    furthest = max(rivals, key=lambda end: side * end[index])
    return furthest if side * (furthest - curvature.point.position)[index] > curvature.errors[index] else None


def _walk(fit: Fit, objective: Objective, to_beat: float, index: int, side: int) -> list[Point]:
    """The points of a profile, outward from the estimate.

    It ends one point after the deviance has passed the threshold, as a second optimum can lie behind a low ridge.
    """
    curvature = fit._curvature
    path, bound = [curvature.point], objective.box[side > 0][index]
    held = functools.partial(_held, objective, index=index, to_beat=to_beat, steps=30, tolerance=2e-3)
    if (rival := _furthest_rival(fit, index, side)) is not None:
        path.append(held(rival).light())
    step = min(0.7 * curvature.errors[index], _LONGEST_STEP)
    drift = _drift(curvature, index)
    for _ in range(_MOST_POINTS):
        point = path[-1]
        here, deviance = point.position[index], _deviance(fit, point)
        outside = all(_deviance(fit, each) > curvature.threshold for each in path[-2:])
        if outside or abs(bound - here) < 1e-6 or abs(here - path[0].position[index]) > _FURTHEST:
            break
        guess = np.clip(point.position + side * step * np.clip(drift, -2 / step, 2 / step), *objective.box)
        guess[index] = np.clip(here + side * step, *(end[index] for end in objective.box))
        found = held(guess)
        blocked = objective.problem.coordinates.on_bound(found.position) & curvature.unidentified
        if curvature.unidentified[index] and np.delete(blocked, index).any():
            break  # from here on another's bound would close the profile, and not the data
        rise = np.sqrt(max(_deviance(fit, found), 0)) - np.sqrt(max(deviance, 0))
        if rise > 1.5:  # too coarse to interpolate, or the solve failed
            if deviance > curvature.threshold:
                break
            step /= 3
            continue
        drift = (found.position - point.position) / (guess[index] - here)
        path.append(found.light())
        step = min(step * 0.7 / max(rise, 0.35), _LONGEST_STEP)
    return path


def _crossing(path: np.ndarray, threshold: float) -> float:
    """The root of the deviance is nearly a straight line. NaN if it ends below the threshold."""
    inside = np.flatnonzero(path[:, 1] <= threshold)[-1]
    if inside == len(path) - 1:
        return np.nan
    positions, deviance = path[inside : inside + 2].T
    return float(np.interp(np.sqrt(threshold), np.sqrt(np.maximum(deviance, 0)), positions))
