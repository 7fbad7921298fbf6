"""What a fit found."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from jaxebt.calibration.estimates.accuracy import SolverError
from jaxebt.calibration.estimates.bands import Band
from jaxebt.calibration.estimates.scores import Score, compared_columns, final_survival_errors, score_of, sppe_lines
from jaxebt.calibration.estimates.uncertainty import Curvature
from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.optimise.polish import CONVERGED, remaining_gain
from jaxebt.calibration.optimise.search import Start
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.status import cause
from jaxebt.errors import InputError
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import ErrorEstimate

if TYPE_CHECKING:
    import pandas

AGREEMENT = 0.5  # in log-likelihood


class Settings(TypedDict):
    """The arguments of `jaxebt.fit`."""

    starts: int
    steps: int
    horizons: int
    polish_steps: int
    spread: float
    seed: int
    check_intervals: bool
    optimiser: str


class Outcome(NamedTuple):
    """Where one start began and ended. `shortfall` is its distance from the best, in log-likelihood."""

    first: dict[str, float]
    last: dict[str, float]
    shortfall: float
    status: str  # "converged", "not converged", "interrupted", or why its solve failed
    trace: np.ndarray  # the shortfall after each step


class Profile(NamedTuple):
    """Twice the drop in log-likelihood when one unknown is held at each of `values` and the rest are fitted again."""

    values: np.ndarray
    deviance: np.ndarray
    threshold: float  # at the ends of the 95% interval


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What `jaxebt.fit` found. Read `warnings` before using it; print it for a summary.

    Attributes:
        problem: What was fitted, with the cohort cycle that was used.
        estimates: By name.
        intervals: By name, the 95% interval.
        notes: By name, why the interval is not an ordinary one, or "".
        correlations: Of the estimates, in their order.
        log_likelihood: Without the priors.
        converged: Whether a further step promises less than 0.05 in log-likelihood.
        interrupted: Whether Ctrl-C ended it.
        starts: Where each search began and ended.
        solves: How often the search solved the model, with or without derivatives.
        predicted: For each observation.
        residuals: For each observation, in standard deviations of the noise.
        bands: By treatment and observable, the fitted series with its 95% limits.
        settings: Of the search.
        profiles: By name, the profile likelihoods that were computed.
        warnings: Reasons to doubt the fit, each with its remedy.
        scatter: What `with_scatter` added to the bands, if anything.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> fit = jaxebt.fit(problem, starts=1)
        >>> fit.converged, round(fit.estimates["death_rate"], 2), fit.warnings
        (True, 0.05, ())
    """

    problem: FitProblem
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    notes: dict[str, str]
    correlations: np.ndarray
    log_likelihood: float
    converged: bool
    interrupted: bool
    starts: tuple[Outcome, ...]
    solves: int
    predicted: np.ndarray
    residuals: np.ndarray
    bands: dict[tuple[str, str], Band]
    settings: Settings
    _curvature: Curvature
    _solver_error: SolverError | None
    _coarse_grid: int  # that which served the best start
    profiles: dict[str, Profile] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    scatter: str = ""
    _controls: "Fit | None" = None  # that of the controls alone, if they came first
    _coarse_ends: tuple[str, ...] = ()  # the unknowns at an end of whose profile the cycle is too long
    _alternatives: tuple[np.ndarray, ...] = ()  # positions that fit well, which profiles found outside an interval

    @property
    def error(self) -> ErrorEstimate | None:
        """The solver's relative error in what was measured, at the estimate. None if it was not checked."""
        return self._solver_error and self._solver_error.estimate

    @property
    def cycle_effect(self) -> float:
        """The change in log-likelihood when the cohort cycle is halved; extrapolated if small. NaN if unchecked."""
        return np.nan if self._solver_error is None else self._solver_error.effect

    @property
    def aic(self) -> float:
        """Akaike's information criterion, which counts the noise's scales and leaves out the priors."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def agreed(self) -> int:
        """How many starts ended at the best log-likelihood."""
        return sum(start.shortfall < AGREEMENT for start in self.starts)

    @property
    def explained(self) -> dict[str, float]:
        """The share of each observable's variance that the fit explains; of its logarithm under log-normal noise."""
        return self._explained(self.problem.used)

    @property
    def explained_held_out(self) -> dict[str, float]:
        """The same for data after `until`. It is negative if their own mean predicts them better than the model."""
        return self._explained(self.problem.held_out)

    @property
    def scores(self) -> dict[str, Score]:
        """By observable, its `rmse`, `nrmse` and `factor` over all the data. Survivors' first count is left out."""
        compared = compared_columns(self.problem.data, self.bands, self.problem.observe)
        return {name: score_of(compared, name) for name in self.problem.observe}

    @property
    def sppe(self) -> dict[str, float]:
        """By treatment, the survivors at the end less those predicted, in per cent of those at the outset."""
        return final_survival_errors(self.problem.data, self.bands, self.problem.observe)

    @property
    def scenarios(self) -> dict[str, Scenario]:
        """The fitted scenario of each treatment."""
        return {label: self.problem.scenario_at(label, [*self.estimates.values()]) for label in self.problem.scenarios}

    @property
    def scenario(self) -> Scenario:
        """The fitted scenario, if there is only one."""
        if len(self.problem.scenarios) > 1:
            raise InputError(f"Each treatment has its own: use fit.scenarios[{next(iter(self.problem.scenarios))!r}].")
        return next(iter(self.scenarios.values()))

    def to_pandas(self) -> "pandas.DataFrame":
        """The estimates, as in estimates.csv."""
        import pandas

        return pandas.DataFrame(estimate_columns(self)).set_index("parameter")

    def predictions(self) -> "pandas.DataFrame":
        """Each observation beside its prediction, as in predictions.csv."""
        import pandas

        return pandas.DataFrame(prediction_columns(self))

    def __repr__(self) -> str:
        width = max(map(len, self.estimates))
        lines = [f"{'':{width}}  {'estimate':>10}  95% interval"]
        for each in self.problem.unknowns:
            name, (lower, upper) = each.label, self.intervals[each.label]
            interval = "" if np.isnan(lower) else f"{lower:.4g} to {upper:.4g} "
            note = f" ({self.notes[name]})" if self.notes[name] else ""
            lines.append(f"{name:{width}}  {self.estimates[name]:10.4g}  {interval}{each.declared.unit}{note}".rstrip())
        return "\n".join([*lines, *verdict(self)])

    def _explained(self, rows: np.ndarray) -> dict[str, float]:
        shares = {}
        for name, noise in self.problem.observe.items():
            own = rows & (self.problem.data.observable == name)
            observed, predicted = self.problem.data.value[own], self.predicted[own]
            if noise.kind == "lognormal":
                observed, predicted = np.log(np.maximum([observed + noise.offset, predicted + noise.offset], 1e-100))
            if own.any():
                shares[name] = float(1 - np.mean((observed - predicted) ** 2) / (observed.var() or np.nan))
        return shares


def assembled(
    objective: Objective,
    best: Candidate,
    error: SolverError | None,
    starts: list[Start],
    settings: Settings,
    controls: Fit | None,
) -> Fit:
    problem, curvature = (
        objective.problem,
        Curvature(objective.problem, best, controls._curvature if controls else None),
    )
    values = problem.coordinates.values(best.position)
    residuals = problem.likelihood.residuals(problem.likelihood.means(best.predicted), values)
    fit = Fit(
        problem=problem,
        estimates=_named(problem, best.position),
        intervals=dict(zip(problem.start, curvature.intervals(), strict=True)),
        notes=dict(zip(problem.start, curvature.notes(), strict=True)),
        correlations=curvature.correlations(),
        log_likelihood=float(problem.log_likelihood_of(best.predicted, values)),
        converged=remaining_gain(objective, best) < CONVERGED,
        interrupted=False,
        starts=tuple(_outcome(objective, start, best) for start in starts),
        solves=objective.workers.solves,
        predicted=best.predicted[problem.places] * animals_at_outset(problem, best.predicted),
        residuals=np.where(problem.used | problem.held_out, residuals, np.nan),
        bands=curvature.bands(),
        settings=settings,
        _curvature=curvature,
        _solver_error=error,
        _coarse_grid=next((start.grid for start in starts if start.best is best), 0),
    )
    return fit if controls is None else with_controls(fit, controls)


def with_controls(fit: Fit, controls: Fit) -> Fit:
    """With the intervals that the controls gave."""
    return dataclasses.replace(
        fit,
        intervals=fit.intervals | {name: controls.intervals[name] for name in held_names(fit.problem)},
        notes=fit.notes | {name: controls.notes[name] for name in held_names(fit.problem)},
        profiles=fit.profiles | controls.profiles,
        _controls=controls,
        _coarse_ends=(*fit._coarse_ends, *controls._coarse_ends),
    )


def held_names(problem: FitProblem) -> list[str]:
    return [name for name, held in zip(problem.start, problem.held, strict=True) if held]


def _named(problem: FitProblem, position: np.ndarray) -> dict[str, float]:
    return dict(zip(problem.start, problem.coordinates.values(position).tolist(), strict=True))


def _outcome(objective: Objective, start: Start, best: Candidate) -> Outcome:
    first, trace, end = _named(objective.problem, start.first), np.array(start.trace) - best.loss, start.best
    if end is None:
        return Outcome(first, first, np.inf, "interrupted", trace)
    if not start.finished:
        status = "interrupted"
    elif end.status:
        status = f"failed ({'no derivative' if end.singular else cause(end.status)})"
    else:
        status = "converged" if remaining_gain(objective, end) < CONVERGED else "not converged"
    return Outcome(first, _named(objective.problem, end.position), end.loss - best.loss, status, trace)


def verdict(fit: Fit) -> list[str]:
    """How the search went and how well the model does, in sentences."""

    def shares(explained: dict[str, float]) -> str:
        logged = {name for name, noise in fit.problem.observe.items() if noise.kind == "lognormal"}
        return ", ".join(f"{share:.1%} of {'log ' * (name in logged)}{name}" for name, share in explained.items())

    state = "Interrupted" if fit.interrupted else "Converged" if fit.converged else "Not converged"
    lines = [
        f"{state}; {fit.agreed} of {len(fit.starts)} starts reached the best fit.",
        f"{fit.problem.used.sum()} observations; log-likelihood {fit.log_likelihood:.2f}; AIC {fit.aic:.2f}.",
        f"Variance explained: {shares(fit.explained)}.",
    ]
    if fit.explained_held_out:
        lines.append(f"Of the {fit.problem.held_out.sum()} observations held out: {shares(fit.explained_held_out)}.")
    for name in (name for name, noise in fit.problem.observe.items() if noise.kind == "binomial"):
        lines.append(f"Error in {name}, over its mean (NRMSE): {fit.scores[name].nrmse:.1%}.")
    lines += sppe_lines(fit.sppe)
    if fit._controls is not None:
        lines.append(f"From the controls alone, and taken as known for the rest: {', '.join(held_names(fit.problem))}.")
    if fit.problem.predictions.derivatives == "differences":
        lines.append("Derivatives are by finite differences.")
    lines += filter(None, [fit.scatter])
    return lines if fit.error is None else [*lines, f"{fit.error}."]


def estimate_columns(fit: Fit) -> dict[str, list[str] | list[float]]:
    lower, upper = zip(*fit.intervals.values(), strict=True)
    return {
        "parameter": list(fit.estimates),
        "estimate": list(fit.estimates.values()),
        "lower": list(lower),
        "upper": list(upper),
        "unit": [each.declared.unit for each in fit.problem.unknowns],
        "method": ["profile" if name in fit.profiles else "curvature" for name in fit.estimates],
        "note": list(fit.notes.values()),
    }


def prediction_columns(fit: Fit) -> dict[str, np.ndarray]:
    problem, data = fit.problem, fit.problem.data
    limits = np.empty((2, len(data)))
    for (label, name), band in fit.bands.items():
        rows = (data.treatment == label) & (data.observable == name)
        limits[:, rows] = np.array([band.lower, band.upper])[:, np.searchsorted(band.time, data.time[rows])]
    # An observation with a weight scatters less than the band, which is for a weight of 1.
    for row in () if data.weight is None else np.flatnonzero(data.weight != 1):
        limits[:, row] = fit._curvature.limits_of(int(row))
    lower, upper = limits * animals_at_outset(problem, fit._curvature.optimum.predicted)
    labels = {"treatment": data.treatment, "replicate": data.replicate}
    return {
        "time": data.time,
        "observable": data.observable,
        "observed": data.value,
        "predicted": fit.predicted,
        **{name: values for name, values in labels.items() if (values != "").any()},
        "lower": lower,
        "upper": upper,
        "residual": fit.residuals,
        **({"held_out": problem.held_out} if problem.held_out.any() else {}),
    }


def animals_at_outset(problem: FitProblem, predicted: np.ndarray) -> np.ndarray:
    """For each entry, what turns the model's survival into a number of survivors; 1 for other data."""
    counted = [name for name, noise in problem.observe.items() if noise.kind == "binomial"]
    rows, first = np.isin(problem.data.observable, counted), problem.first_count
    animals = np.ones(len(rows))
    animals[rows] = problem.data.value[first[rows]] / np.maximum(predicted[problem.places[first[rows]]], 1e-100)
    return animals
