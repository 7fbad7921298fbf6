"""Reasons to doubt a fit, each with its remedy."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from jaxebt.calibration.estimates.accuracy import MATERIAL, coarse_message
from jaxebt.calibration.estimates.results import AGREEMENT, Fit
from jaxebt.calibration.estimates.uncertainty import FROM_PRIORS, ON_BOUND, UNIDENTIFIED
from jaxebt.calibration.optimise.objective import Candidate
from jaxebt.calibration.problem.noise import SCALED, TINY
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.errors import AccuracyWarning
from jaxebt.scenario.scenario import Scenario

_ADVICE = {
    ON_BOUND: "On a bound, where curvature gives no interval: {}. Widen the bound, or ask for a profile.",
    UNIDENTIFIED: (
        "The data do not identify {}: other values fit about as well, perhaps in combination (see the "
        "correlations). Fix one of them, give priors, or measure something more."
    ),
    FROM_PRIORS: "Only the priors identify {}. Those intervals reflect what you assumed, not the data alone.",
}


class FitWarning(UserWarning):
    """A reason to doubt a fit: one of `Fit.warnings`.

    Example:
        To stop a script at a doubtful fit:

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jaxebt.FitWarning)
    """


class Inaccuracy(str):
    """A message that is issued as an `AccuracyWarning`."""


def announce(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, AccuracyWarning if isinstance(message, Inaccuracy) else FitWarning, stacklevel=3)


def scheme_warnings(scenarios: Iterable[Scenario]) -> list[str]:
    textbook = any(scenario.solver.scheme == "textbook" for scenario in scenarios)
    return ["The textbook scheme's derivatives miss every effect of a threshold. Use the default scheme."] * textbook


def no_derivative(problem: FitProblem, candidate: Candidate) -> str:
    (index, treatment), values = candidate.singular[0], problem.coordinates.values(candidate.position)
    name, where = problem.unknowns[index].label, f" in the treatment '{treatment}'" * bool(treatment)
    return (
        f"The predictions{where} have no derivative with respect to '{name}' at {name} = {values[index]:.4g}: "
        "their slope is infinite or undefined there, as a root's is at zero."
    )


def reasons_to_doubt(fit: Fit) -> tuple[str, ...]:
    noted = [
        advice.format(", ".join(name for name in fit.notes if fit.notes[name] == note))
        for note, advice in _ADVICE.items()
        if note in fit.notes.values()
    ]
    first = [f"In the controls: {each}" for each in _search(fit._controls)] if fit._controls else []
    scheme = scheme_warnings(fit.problem.scenarios.values())
    return (*first, *_search(fit), *noted, *_solver(fit), *scheme, *_residuals(fit))


def _search(fit: Fit) -> Iterator[str]:
    if fit.interrupted:
        yield "The fit was interrupted. This is its best point so far: go on from it, and ignore the intervals."
        return
    if not fit.converged:
        yield (
            "The search stopped short of an optimum, so the intervals are unreliable. Raise 'polish_steps', or "
            "smooth the likelihood with a shorter solver 'cycle' or a smaller 'rtol'."
        )
    if fit._curvature.optimum.singular:
        yield no_derivative(fit.problem, fit._curvature.optimum) + " Take its interval from a profile."
    if failed := [start.status for start in fit.starts if start.status.startswith("failed")]:
        yield (
            f"{len(failed)} of {len(fit.starts)} starts {', '.join(dict.fromkeys(failed))}, so a better fit may lie "
            "where the model could not be solved. Narrow the bounds or the 'spread' to where it can."
        )
    if fit.agreed == 1 < len(fit.starts):
        yield "Only one start reached the best fit, so a better one may exist. Raise 'starts', or start from this fit."
    outside = {
        name: start.last[name]
        for start in fit.starts
        for name, (lower, upper) in fit.intervals.items()
        if 2 * start.shortfall < fit._curvature.threshold - 2 * AGREEMENT
        and (start.last[name] < lower or start.last[name] > upper)
    }
    if outside:
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in outside.items())
        yield f"Another start fits almost as well outside the intervals, at {listed}. Those intervals are too narrow."
    if any(profile.deviance.min() < -2 * AGREEMENT for profile in fit.profiles.values()):
        name, profile = min(fit.profiles.items(), key=lambda item: item[1].deviance.min())
        yield f"A profile found a better fit, at {name} = {profile.values[profile.deviance.argmin()]:.4g}. Start there."


def _solver(fit: Fit) -> Iterator[str]:
    error = fit._solver_error
    if names := ", ".join(dict.fromkeys(fit._coarse_ends)):
        yield coarse_message(f"the end of the interval of {names}", fit.problem)
    if error is None or not (error.matters or abs(error.effect) > MATERIAL):
        return
    effect = f"moves the log-likelihood by {error.effect:+.3g}" if np.isfinite(error.effect) else "fails"
    size = f" It is about {error.estimate.error:.1e}, for a tolerance of {error.tolerance:g}."
    text = (
        f"Halving the cohort cycle {effect}, so the solver's error matters beside the noise."
        f"{size * bool(error.matters and np.isfinite(error.effect))} "
        f"Fit again with the solver's cycle = {error.estimate.cycle / 2 ** max(error.halvings, 1):g}."
    )
    yield Inaccuracy(text) if error.matters else text


def _residuals(fit: Fit) -> Iterator[str]:
    problem, data = fit.problem, fit.problem.data
    for name, noise in problem.observe.items():
        own = problem.used & (data.observable == name)
        residuals = np.clip(fit.residuals, -1e6, 1e6)
        impossible = own & (fit.predicted + noise.offset <= TINY) & (data.value > 0) & (noise.kind != "normal")
        for row in np.flatnonzero(impossible)[:1]:
            yield f"{data.where(row)}: the fitted model predicts none, yet some were seen. Try other starting values."
        if noise.kind == "negative_binomial" and fit.estimates.get(f"{name}.scale", 1) < 0.002:
            yield f"'{name}' scatters no more than Poisson counts do. Choose poisson noise, which has no scale."
        fixed = noise.kind not in SCALED or isinstance(noise.scale, int | float)
        if fixed and own.any() and (spread := np.mean(residuals[own] ** 2)) > 1.2 + 4 * np.sqrt(2 / own.sum()):
            remedy = {"poisson": " Try negative_binomial noise.", "binomial": ""}.get(noise.kind, " Free its 'scale'.")
            yield (
                f"'{name}' scatters {np.sqrt(spread):.2g} times as much as its noise allows, so the intervals are too "
                f"narrow.{remedy}"
            )
        series = [rows[problem.used[rows]] for rows in data.series(name)]
        earlier, later = (np.concatenate([residuals[rows[part]] for rows in series]) for part in np.s_[:-1, 1:])
        size = np.linalg.norm(earlier) * np.linalg.norm(later)
        if size and (correlation := earlier @ later / size) > max(0.3, 3 / np.sqrt(len(later))):
            yield (
                f"Successive residuals of '{name}' are correlated ({correlation:.2f}): the model misses a pattern, or "
                "the errors accumulate. The intervals assume independent errors, and are too narrow."
            )
