"""From a problem to a fit."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from tqdm.auto import tqdm

from jaxebt.calibration.controls import after_controls, of_controls
from jaxebt.calibration.estimates.accuracy import solver_error
from jaxebt.calibration.estimates.diagnostics import announce, no_derivative, reasons_to_doubt
from jaxebt.calibration.estimates.profiles import with_checked_intervals
from jaxebt.calibration.estimates.results import AGREEMENT, Fit, Settings, assembled
from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.optimise.screening import screened_starts
from jaxebt.calibration.optimise.search import BAR, Start, draw_starts, search, settle
from jaxebt.calibration.optimise.workers import batch_size
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.status import message
from jaxebt.errors import ComputationError, InputError, as_count
from jaxebt.modelling.parameters import Parameter, as_float

if TYPE_CHECKING:
    from optax import GradientTransformation

_RESTARTS = 5  # from better points that the check of the intervals finds
_REFINEMENTS = 3  # of a cycle that the user left open


def fit(
    problem: FitProblem,
    *,
    starts: int = 8,
    spread: float = 2.0,
    seed: int = 0,
    optimiser: "GradientTransformation | None" = None,
    steps: int = 5,
    horizons: int = 4,
    polish_steps: int = 60,
    check_intervals: bool = True,
    progress: bool = False,
) -> Fit:
    """Find the most likely values, or with priors the most probable. Ctrl-C returns the best point so far.

    The solver's error is checked at the estimate. If it matters, the fit is repeated with a shorter cohort cycle,
    or, if you gave the cycle, there is an `AccuracyWarning`.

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

    Returns:
        The estimates with their intervals. Each of its `warnings` is also issued, as a `FitWarning`.

    Raises:
        InputError: If a setting is out of range.
        ComputationError: If the model could not be solved, or differentiated, at any start.

    Example:
        >>> problem = jaxebt.fit_problem(
        ...     jaxebt.example("fit_demo"),
        ...     {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]},
        ...     observe={"total": "lognormal"},
        ...     free={"death_rate": 0.1},
        ... )
        >>> round(jaxebt.fit(problem, starts=1).estimates["death_rate"], 2)
        0.05
    """
    if not isinstance(problem, FitProblem):
        raise InputError("jaxebt.fit takes a problem. Make one with jaxebt.fit_problem or jaxebt.load_fit_problem.")
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise InputError(f"{optimiser!r} is not an optax optimiser. Pass one such as optax.adam(0.05).")
    settings = Settings(
        starts=as_count("starts", starts, 1, 1000),
        steps=as_count("steps", steps, 0, 100_000),
        horizons=as_count("horizons", horizons, 1, 20),
        polish_steps=as_count("polish_steps", polish_steps, 0, 10_000),
        spread=as_float("spread", spread, Parameter(low=1)),
        seed=as_count("seed", seed, 0, 2**32 - 1),
        check_intervals=bool(check_intervals),
        optimiser="the default" if optimiser is None else "the user's own",
    )
    problem, controls = problem.whole(), None
    if problem.controls:
        problem.predictions.compile(batch_size())
        controls = _fitted(of_controls(problem, settings), settings, optimiser, progress)
    if controls is not None and controls.interrupted:
        result = controls
    else:
        result = _fitted(after_controls(controls) if controls else problem, settings, optimiser, progress, controls)
    result = dataclasses.replace(result, warnings=reasons_to_doubt(result))
    announce(result.warnings)
    return result


def _fitted(
    problem: FitProblem,
    settings: Settings,
    optimiser: "GradientTransformation | None",
    progress: bool,
    controls: Fit | None = None,
    refinements: int = _REFINEMENTS,
) -> Fit:
    objective, result = Objective.of(problem), None
    problem.predictions.compile(objective.workers.size)
    drawing = settings["starts"], settings["spread"], settings["seed"]
    starts = screened_starts(objective, *drawing) if problem.start_ranges else draw_starts(problem, *drawing)
    try:
        _search(objective, starts, settings, optimiser, progress)
        for restarts in range(_RESTARTS + 1):
            best = _best(objective, starts)
            error = solver_error(objective, best) if problem.checks_accuracy else None
            result = assembled(objective, best, error, starts, settings, controls)
            if refinements and error and (finer := problem.refined([*result.estimates.values()], error.halvings)):
                return _fitted(finer, settings, optimiser, progress, controls, refinements - 1)
            if not (settings["check_intervals"] and result.converged):
                break
            to_beat = best.loss - AGREEMENT if restarts < _RESTARTS else -np.inf
            objective.record.best = best
            result = with_checked_intervals(result, objective, to_beat, progress)
            if objective.record.loss >= to_beat:
                break
            # As a further start, so that the optimum it replaces still counts as an alternative.
            better = objective.record.best
            starts.append(Start(better.position, better.position, better, [better.loss]))
            settle(objective, starts[-1], settings["polish_steps"])
    except KeyboardInterrupt:
        found = objective.record.best
        if result is not None and objective.record.loss >= result._curvature.optimum.loss - AGREEMENT:
            return dataclasses.replace(result, interrupted=True)
        if found is None or (best := objective.at(found.position)).status:
            raise
        result = assembled(objective, best, None, starts, settings, controls)
        return dataclasses.replace(result, converged=False, interrupted=True)
    assert result is not None
    return result


def _search(
    objective: Objective,
    starts: list[Start],
    settings: Settings,
    optimiser: "GradientTransformation | None",
    progress: bool,
) -> None:
    # A polish takes about as many solves as two steps of the whole batch.
    total = settings["steps"] + 2 * len(starts) + 1
    with tqdm(total=total, desc="Fitting", disable=not progress, bar_format=BAR, leave=False) as bar:

        def tick(amount: int) -> None:
            if objective.record.best is not None:
                bar.set_postfix_str(f"best log-likelihood {-objective.record.loss:.2f}", refresh=False)
            bar.update(amount)

        keys = (settings["steps"], settings["horizons"], settings["polish_steps"])
        search(objective, starts, optimiser, *keys, tick)


def _best(objective: Objective, starts: list[Start]) -> Candidate:
    best = min((start.best for start in starts if start.best is not None), key=lambda each: each.loss)
    if best.status and best.singular:
        raise ComputationError(f"{no_derivative(objective.problem, best)} Start it elsewhere, or do not free it.")
    if best.status:
        raise ComputationError(f"The solve failed at every start. {message(best.status)}")
    return best
