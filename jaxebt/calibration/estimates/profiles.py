"""Profile likelihoods: intervals that do not assume a quadratic likelihood."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from jaxebt.calibration.estimates.diagnostics import announce, doubts
from jaxebt.calibration.estimates.results import AGREEMENT, Fit, Profile
from jaxebt.calibration.estimates.uncertainty import FROM_PRIORS, UNIDENTIFIED, Curvature
from jaxebt.calibration.estimates.walks import crossing, deviance_of, drift_of, furthest_rival, held, rivals_of, walk
from jaxebt.calibration.optimise.objective import Objective, Point
from jaxebt.calibration.optimise.search import BAR
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.errors import unknown

Side = tuple[str, int]  # an unknown, and -1 or 1 for an end of its interval

_MOST_ROUNDS = 4
_ENOUGH = 0.8  # of the threshold: an end with less is that of a 92% interval at best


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
        if furthest_rival(fit, index, side) is not None:
            return True
        step = side * curvature.quantile * curvature.errors[index]
        guess = curvature.point.position + step * drift_of(curvature, index)
        if not objective.box[0][index] < guess[index] < objective.box[1][index]:
            return False
        found = held(objective, guess, index, to_beat, steps=10, tolerance=0.05)
        return deviance_of(fit, found) < _ENOUGH * curvature.threshold

    names = [name for name in profiled_names(fit.problem, None) if fit.notes[name] in ("", FROM_PRIORS)]
    inside = _on_each(objective, _sides(names), is_inside, "Checking intervals", progress)
    return [name for name in names if inside[name, -1] or inside[name, 1]]


def _with_profiles(fit: Fit, objective: Objective, chosen: list[str], progress: bool, to_beat: float = -np.inf) -> Fit:
    """One unknown's profile can lead to a second optimum outside the intervals of others, which are profiled next."""
    paths: dict[Side, list[Point]] = {}
    sides = _sides(chosen)
    for turn in range(_MOST_ROUNDS):
        paths |= _on_each(objective, sides, functools.partial(walk, fit, objective, to_beat), "Profiling", progress)
        fit = _with_paths(fit, paths)
        excluded = _excluded(fit, [point for path in paths.values() for point in path])
        if turn == 0:
            rivals = [*rivals_of(fit), *excluded.values()]
            excluded = _excluded(fit, _probes(fit, objective, rivals, progress, to_beat)) | excluded
        if not excluded:
            break
        fit = dataclasses.replace(fit, _rivals=(*fit._rivals, *excluded.values()))
        sides = [side for side in _sides(name for name, _ in excluded) if side in excluded or side not in paths]
    return fit


def _probes(fit: Fit, objective: Objective, rivals: list[np.ndarray], progress: bool, to_beat: float) -> list[Point]:
    """Points just beyond the intervals, sought from the best of the `rivals`, whose own valley may reach that far."""
    own = fit._curvature
    distant = [objective(each) for each in rivals if (np.abs(each - own.point.position) > own.errors).any()]
    if not distant:
        return []
    rival = Curvature(fit.problem, min(distant, key=lambda point: point.loss))

    def probe(index: int, side: int) -> Point | None:
        ends = np.array([*fit.intervals.values()])[:, int(side > 0)]
        beyond = fit.problem.coordinates.position(ends)[index] + side * 0.01 * own.errors[index]
        step = beyond - rival.point.position[index]
        within_reach = 0 < side * step < rival.quantile * rival.errors[index]
        if not (within_reach and objective.box[0][index] < beyond < objective.box[1][index]):
            return None
        guess = rival.point.position + step * drift_of(rival, index)
        return held(objective, guess, index, to_beat, steps=10, tolerance=0.05)

    found = _on_each(objective, _sides(profiled_names(fit.problem, None)), probe, "Checking intervals", progress)
    return [point for point in found.values() if point is not None]


def _excluded(fit: Fit, points: list[Point]) -> dict[Side, np.ndarray]:
    """For each end of an interval, the best position beyond it, if that fits well."""
    curvature, names, found = fit._curvature, profiled_names(fit.problem, None), {}
    for point in sorted(points, key=lambda point: -point.loss):
        if deviance_of(fit, point) < _ENOUGH * curvature.threshold:
            values = dict(zip(fit.estimates, fit.problem.coordinates.values(point.position), strict=True))
            for name in names:
                for side, end in zip((-1, 1), fit.intervals[name], strict=True):
                    if side * values[name] > side * end:
                        found[name, side] = point.position
    return found


def _with_paths(fit: Fit, paths: dict[Side, list[Point]]) -> Fit:
    problem, curvature = fit.problem, fit._curvature
    profiles, intervals, notes = dict(fit.profiles), dict(fit.intervals), dict(fit.notes)
    for index, each in enumerate(problem.unknowns):
        if (each.label, 1) not in paths:
            continue
        down, up = (
            np.array([(point.position[index], deviance_of(fit, point)) for point in paths[each.label, side]])
            for side in (-1, 1)
        )
        positions, deviance = np.concatenate([down[:0:-1], up]).T
        ends = np.array([crossing(path, curvature.threshold) for path in (down, up)])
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


def _sides(names: Iterable[str]) -> list[Side]:
    return [(name, side) for name in dict.fromkeys(names) for side in (-1, 1)]


def _on_each(
    objective: Objective, sides: list[Side], task: Callable[[int, int], Any], title: str, progress: bool
) -> dict[Side, Any]:
    with tqdm(total=len(sides), desc=title, disable=not (progress and sides), bar_format=BAR, leave=False) as bar:

        def one(key: Side) -> Any:
            found = task(list(objective.problem.start).index(key[0]), key[1])
            bar.update()
            return found

        return dict(zip(sides, objective.map(one, sides), strict=True))
