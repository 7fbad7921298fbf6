"""Profile likelihoods: intervals that do not assume a quadratic likelihood."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from tqdm.auto import tqdm

from jaxebt.calibration.estimates.accuracy import coarse_at
from jaxebt.calibration.estimates.diagnostics import announce, reasons_to_doubt
from jaxebt.calibration.estimates.results import Fit, Profile, held_names, with_controls
from jaxebt.calibration.estimates.uncertainty import FROM_PRIORS, UNIDENTIFIED, Curvature
from jaxebt.calibration.estimates.walks import (
    alternatives_of,
    conditional_optimum,
    crossing,
    deviance_of,
    direction_of,
    furthest_alternative,
    walk,
)
from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.optimise.polish import CONVERGED, remaining_gain
from jaxebt.calibration.optimise.search import BAR
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.errors import InputError, unknown

Side = tuple[str, int]  # an unknown, and -1 or 1 for an end of its interval
Found = TypeVar("Found")

_MOST_ROUNDS = 4
_ENOUGH = 0.8  # of the threshold: an end with less is that of a 92% interval at best
_NEGLIGIBLE = 0.005  # in log-likelihood


def profile(fit: Fit, names: str | Iterable[str] | None = None, *, progress: bool = False) -> Fit:
    """Take intervals from profile likelihoods, which do not assume that the likelihood is quadratic.

    A side on which the likelihood does not drop far enough, before a bound or within a factor of 100, is left
    open: the interval then reaches the end of the parameter's valid range. If a profile passes through a good
    fit outside another parameter's interval, that parameter is profiled too.

    Args:
        fit: From `jaxebt.fit`.
        names: The free parameters to profile. By default all but the noise's scales.
        progress: Show a progress bar.

    Returns:
        A copy of `fit` with those `profiles`, and their `intervals`.

    Raises:
        InputError: If a name is not free in the fit.

    Example:
        >>> problem = jaxebt.fit_problem(
        ...     jaxebt.example("fit_demo"),
        ...     {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]},
        ...     observe={"total": "lognormal"},
        ...     free={"death_rate": 0.1},
        ... )
        >>> fit = jaxebt.profile(jaxebt.fit(problem, starts=1), "death_rate")
        >>> np.round(fit.intervals["death_rate"], 3)
        array([0.046, 0.055])
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Give the result of jaxebt.fit, not a {type(fit).__name__}.")
    result = _profiled(fit, profiled_names(fit.problem.whole(), names), progress)
    result = dataclasses.replace(result, warnings=reasons_to_doubt(result))
    announce(message for message in result.warnings if message not in fit.warnings)
    return result


def _profiled(fit: Fit, names: list[str], progress: bool) -> Fit:
    held = [name for name in names if name in held_names(fit.problem)]
    if held and fit._controls is not None:
        fit = with_controls(fit, _profiled(fit._controls, held, progress))
    objective = _economical(fit, Objective.of(fit.problem))
    return _with_profiles(fit, objective, [name for name in names if name not in held], -np.inf, progress)


def with_checked_intervals(fit: Fit, objective: Objective, to_beat: float, progress: bool) -> Fit:
    """Profiles the intervals that are too narrow. It stops early once the objective's record is below `to_beat`."""
    objective = _economical(fit, objective)
    return _with_profiles(fit, objective, _too_narrow(fit, objective, progress), to_beat, progress)


def _economical(fit: Fit, objective: Objective) -> Objective:
    """With Jacobians from the search's coarse grid, if they lead to the same optimum. Deviances stay exact."""
    mixed, optimum = objective.on_grids(0, fit._coarse_grid), fit._curvature.optimum
    if not fit._coarse_grid or (rough := mixed.refreshed(optimum)).status:
        return objective
    misled = remaining_gain(objective, optimum._replace(gradient=rough.gradient - optimum.gradient))
    return mixed if misled < _NEGLIGIBLE else objective


def _too_narrow(fit: Fit, objective: Objective, progress: bool) -> list[str]:
    """The unknowns that still fit well at an end of their interval, as in a curved valley or at a second optimum."""
    curvature = fit._curvature

    def is_inside(index: int, side: int) -> bool:
        if furthest_alternative(fit, index, side) is not None:
            return True
        step = side * curvature.quantile * curvature.errors[index]
        return _good_fit(fit, objective, curvature, index, step) is not None

    names = [name for name in profiled_names(fit.problem, None) if fit.notes[name] in ("", FROM_PRIORS)]
    passed = names
    for side in (1, -1):
        inside = _on_each(objective, [(name, side) for name in passed], is_inside, "Checking intervals", progress)
        passed = [name for name in passed if not inside[name, side]]
    return [name for name in names if name not in passed]


def _good_fit(fit: Fit, objective: Objective, around: Curvature, index: int, step: float) -> Candidate | None:
    """One that lies well within the threshold, with an unknown held `step` away from an optimum."""
    guess = around.optimum.position + step * direction_of(around, index)
    if not objective.box[0][index] < guess[index] < objective.box[1][index]:
        return None
    goal = fit._curvature.optimum.loss + _ENOUGH * fit._curvature.threshold / 2
    found = conditional_optimum(
        objective,
        around.optimum,
        guess,
        index,
        15,
        lambda loss: np.inf if loss < goal else max(CONVERGED, (loss - goal) / 40),
    )
    return found if found.loss < goal else None


def _with_profiles(fit: Fit, objective: Objective, chosen: list[str], to_beat: float, progress: bool) -> Fit:
    """One unknown's profile can lead to a second optimum outside the intervals of others, which are profiled next."""
    paths: dict[Side, list[Candidate]] = {}
    sides = _sides(chosen)
    for turn in range(_MOST_ROUNDS):
        if objective.record.loss < to_beat:
            return fit
        paths |= _on_each(objective, sides, functools.partial(walk, fit, objective, to_beat), "Profiling", progress)
        fit = _with_paths(fit, paths)
        excluded = _excluded(fit, [point for path in paths.values() for point in path])
        if turn == 0 and objective.record.loss >= to_beat:
            others = [*alternatives_of(fit), *excluded.values(), *_dips(fit, paths.values())]
            excluded = _excluded(fit, _probes(fit, objective, others, progress)) | excluded
        if not excluded:
            break
        fit = dataclasses.replace(fit, _alternatives=(*fit._alternatives, *excluded.values()))
        sides = [side for side in _sides(name for name, _ in excluded) if side in excluded or side not in paths]
    coarse = [name for (name, _), path in paths.items() if _is_too_coarse(fit, objective, path[-1])]
    return dataclasses.replace(fit, _coarse_ends=(*fit._coarse_ends, *coarse))


def _is_too_coarse(fit: Fit, objective: Objective, end: Candidate) -> bool:
    """Whether a profile may have been closed by the solver's error, and not by the data."""
    closed = deviance_of(fit, end) > fit._curvature.threshold
    return closed and coarse_at(objective, fit._curvature.optimum, fit._solver_error, end.position)


def _dips(fit: Fit, paths: Iterable[list[Candidate]]) -> list[np.ndarray]:
    """Where a profile falls again and fits well, as at a second optimum."""
    falling = (point for path in paths for before, point in itertools.pairwise(path) if point.loss < before.loss)
    return [point.position for point in falling if deviance_of(fit, point) < _ENOUGH * fit._curvature.threshold]


def _probes(fit: Fit, objective: Objective, others: list[np.ndarray], progress: bool) -> list[Candidate]:
    """Good fits just beyond the intervals, sought from the best of the `others`, whose valley may reach that far."""
    own = fit._curvature
    distant = [each for each in others if (np.abs(each - own.optimum.position) > own.errors).any()]
    if not distant or (best := objective.at(min(distant, key=lambda at: objective.without_jacobian(at).loss))).status:
        return []
    other = Curvature(fit.problem, best)

    def probe(index: int, side: int) -> Candidate | None:
        ends = np.array([*fit.intervals.values()])[:, int(side > 0)]
        step = fit.problem.coordinates.position(ends)[index] + side * 0.01 * own.errors[index] - best.position[index]
        within_reach = 0 < side * step < other.quantile * other.errors[index]
        return _good_fit(fit, objective, other, index, step) if within_reach else None

    found = _on_each(objective, _sides(profiled_names(fit.problem, None)), probe, "Checking intervals", progress)
    return [point for point in found.values() if point is not None]


def _excluded(fit: Fit, points: list[Candidate]) -> dict[Side, np.ndarray]:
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


def _with_paths(fit: Fit, paths: dict[Side, list[Candidate]]) -> Fit:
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
        return [each.label for each in problem.unknowns if not (each.is_noise or each.label in held_names(problem))]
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
    objective: Objective, sides: list[Side], task: Callable[[int, int], Found], title: str, progress: bool
) -> dict[Side, Found]:
    with tqdm(total=len(sides), desc=title, disable=not (progress and sides), bar_format=BAR, leave=False) as bar:

        def one(key: Side) -> Found:
            found = task(list(objective.problem.start).index(key[0]), key[1])
            bar.update()
            return found

        return dict(zip(sides, objective.workers.map(one, sides), strict=True))
