"""From a problem to a fit."""

import dataclasses
import numbers
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from jaxebt.calibration.estimates.diagnostics import announce, doubts
from jaxebt.calibration.estimates.profiles import with_checked_intervals
from jaxebt.calibration.estimates.results import Fit, Outcome, animals_at_outset
from jaxebt.calibration.estimates.uncertainty import Curvature
from jaxebt.calibration.estimates.walks import Surpassed
from jaxebt.calibration.optimise.objective import Objective, Point
from jaxebt.calibration.optimise.polish import CONVERGED, remaining_gain
from jaxebt.calibration.optimise.search import BAR, Start, descend, draw_starts, finish, horizons_of
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.status import cause, message
from jaxebt.errors import ComputationError, InputError
from jaxebt.modelling.parameters import Parameter, as_float

_LIMITS = {"starts": (1, 1000), "steps": (0, 100_000), "polish_steps": (0, 10_000), "horizons": (1, 20)}
_RESTARTS = 5  # from better points that the check of the intervals finds


def fit(
    problem: FitProblem,
    *,
    starts: int = 8,
    spread: float = 2.0,
    seed: int = 0,
    optimiser: Any = None,
    steps: int = 15,
    horizons: int = 4,
    polish_steps: int = 60,
    check_intervals: bool = True,
    progress: bool = False,
) -> Fit:
    """Find the most likely values, or with priors the most probable. Ctrl-C returns the best point so far.

    Args:
        problem: From `jaxebt.fit_problem` or `jaxebt.load_fit_problem`.
        starts: The searches: one from the problem's start, and the rest from random points around it.
        spread: The factor within which those lie.
        seed: Of the random points.
        optimiser: Any optax optimiser; Adam by default. It works on the logarithms of positive parameters.
        steps: Of that optimiser.
        horizons: The stages in which the fitted part of a population's series doubles. 1 fits it whole at once.
        polish_steps: The most least-squares steps on the whole series.
        check_intervals: Test the ends of each interval against the likelihood, and profile any that is too narrow.
            A better point that this finds becomes a further start.
        progress: Show a progress bar.
    """
    if not isinstance(problem, FitProblem):
        raise InputError("jaxebt.fit takes a problem. Make one with jaxebt.fit_problem or jaxebt.load_fit_problem.")
    settings: dict[str, Any] = {"starts": starts, "steps": steps, "horizons": horizons, "polish_steps": polish_steps}
    for name, value in settings.items():
        require_count(name, value, *_LIMITS[name])
    require_count("seed", seed, 0, 2**32 - 1)
    settings |= {
        "spread": as_float("spread", spread, Parameter(low=1)),
        "seed": seed,
        "check_intervals": check_intervals,
    }
    settings["optimiser"] = "the default" if optimiser is None else "the user's own"
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise InputError(f"{optimiser!r} is not an optax optimiser. Pass one such as optax.adam(0.05).")
    objective, searches = Objective(problem), draw_starts(problem, starts, spread, seed)
    stages, finished, fine = horizons_of(problem, horizons), set(), None
    # A polish takes about as many solves as two steps of the whole batch.
    with tqdm(total=steps + 2 * starts + 1, desc="Fitting", disable=not progress, bar_format=BAR, leave=False) as bar:

        def tick(amount: int = 1) -> None:
            if objective.best is not None:
                bar.set_postfix_str(f"best log-likelihood {-objective.best.loss:.2f}", refresh=False)
            bar.update(amount)

        def complete(index: int) -> None:
            finish(objective, searches[index], stages, polish_steps)
            finished.add(index)
            tick(2)

        try:
            descend(objective, searches, optimiser, steps, stages[0], tick)
            objective.map(complete, range(starts))
            best = _best(objective, searches, polish_steps)
            fine = _halved(objective, best)
        except KeyboardInterrupt:
            if objective.best is None:
                raise
            best = objective.best

    def assembled(best: Point, fine: Point | None) -> Fit:
        outcomes = tuple(_outcome(objective, each, best, index in finished) for index, each in enumerate(searches))
        return _assemble(objective, best, fine, outcomes, settings)

    result = assembled(best, fine)
    try:
        for restarts in range(_RESTARTS + 1):
            if not (check_intervals and result.converged):
                break
            try:
                result = with_checked_intervals(result, Objective(problem), progress, final=restarts == _RESTARTS)
                break
            except Surpassed as better:
                # As a further start, so that the optimum it replaces still counts as a rival.
                point = objective(better.point.position)
                searches.append(Start(point.position, point, [point.loss]))
                finish(objective, searches[-1], [], polish_steps)
                finished.add(len(searches) - 1)
                best = _best(objective, searches, polish_steps)
                result = assembled(best, _halved(objective, best))
    except KeyboardInterrupt:
        result = dataclasses.replace(result, interrupted=True)
        if len(searches) > len(result.starts) and objective.best is not None:
            result = assembled(objective.best, None)
    result = dataclasses.replace(result, warnings=doubts(result))
    announce(result.warnings)
    return result


def require_count(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"'{name}' is {value!r}, but must be a whole number from {least} to {most:,}.")


def _best(objective: Objective, searches: list[Start], polish_steps: int) -> Point:
    ends = [search.point for search in searches if search.point is not None]
    if objective.best is None:
        raise ComputationError(f"The solve failed at every start. {message(ends[0].status)}")
    best = min(ends, key=lambda point: point.loss)
    if best.loss <= objective.best.loss + CONVERGED:
        return best
    # A search passed a better point on its way than any that the searches ended at.
    again = Start(objective.best.position, objective.best)
    finish(objective, again, [], polish_steps)
    return again.point or best


def _halved(objective: Objective, best: Point) -> Point:
    """The best point, solved with half the cohort cycle."""
    curves, status = objective.problem.curves.at(objective.problem.coordinates.values(best.position), refine=2)
    return objective.judged(best._replace(curves=np.asarray(curves), status=int(status), loss=np.inf))


def _named(problem: FitProblem, position: np.ndarray) -> dict[str, float]:
    return dict(zip(problem.start, problem.coordinates.values(position).tolist(), strict=True))


def _outcome(objective: Objective, search: Start, best: Point, finished: bool) -> Outcome:
    first, trace = _named(objective.problem, search.first), np.array(search.trace) - best.loss
    if search.point is None:
        return Outcome(first, first, np.inf, "interrupted", trace)
    point = objective.judged(search.point)
    if point.status:
        status = f"failed ({cause(point.status)})"
    elif finished:
        status = "converged" if remaining_gain(objective, search.point) < CONVERGED else "not converged"
    else:
        status = "interrupted"
    return Outcome(first, _named(objective.problem, point.position), point.loss - best.loss, status, trace)


def _assemble(
    objective: Objective, best: Point, fine: Point | None, starts: tuple[Outcome, ...], settings: dict[str, Any]
) -> Fit:
    problem, curvature = objective.problem, Curvature(objective.problem, best)
    values = problem.coordinates.values(best.position)
    residuals = np.asarray(problem.likelihood.residuals(problem.likelihood.means(best.curves), values))
    return Fit(
        problem=problem,
        estimates=_named(problem, best.position),
        intervals=dict(zip(problem.start, curvature.intervals(), strict=True)),
        notes=dict(zip(problem.start, curvature.notes(), strict=True)),
        correlations=curvature.correlations(),
        log_likelihood=float(problem.log_likelihood_of(best.curves, values)),
        converged=fine is not None and remaining_gain(objective, best) < CONVERGED,
        interrupted=fine is None,
        starts=starts,
        solves=objective.solves,
        cycle_effect=np.nan if fine is None else best.loss - fine.loss,
        predicted=best.curves[problem.places] * animals_at_outset(problem, best.curves),
        residuals=np.where(problem.used | problem.held_out, residuals, np.nan),
        bands=curvature.bands(),
        settings=settings,
        _curvature=curvature,
    )
