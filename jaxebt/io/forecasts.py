"""Use fits again, in memory or saved: predict from one, or compare several."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from jaxebt.calibration.comparison import comparison_columns
from jaxebt.calibration.estimates.diagnostics import FitWarning
from jaxebt.calibration.estimates.summary import Summary
from jaxebt.calibration.forecasts import Forecast, forecast
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.calibration.problem.problem import covering, is_individual
from jaxebt.errors import InputError
from jaxebt.formats.tables import TableFormat
from jaxebt.io.config.fits import Treatments, observations_for, scenarios_of
from jaxebt.io.observations import Columns, Data
from jaxebt.io.results.fit_summaries import SavedFit, summary_from
from jaxebt.io.toxicity.problems import for_forecast, toxicity_test
from jaxebt.scenario.scenario import Scenario, unit_of

if TYPE_CHECKING:
    import pandas


def predict(
    fit: SavedFit,
    scenario: Scenario,
    data: Data | None = None,
    *,
    observables: str | Sequence[str] | None = None,
    treatments: Treatments | None = None,
    like: str | None = None,
    keep: str | Iterable[str] = (),
    columns: Columns | None = None,
    format: TableFormat | None = None,
) -> Forecast:
    """Run a scenario with a fit's estimates, and give 95% bands from their uncertainty.

    Estimates of the model's parameters replace the scenario's values. Those of initial values, events and schedules
    belong to the fitted experiment, and are used only where the scenario leaves that number as it was.

    Args:
        fit: From `jaxebt.fit`, or the folder in which one was saved.
        scenario: What to predict, with the model that was fitted.
        data: New data to score the forecast against, in any form that `jaxebt.fit_problem` takes.
        observables: What to predict. By default what was fitted, and without `data` the scenario's size classes too.
        treatments: For each label, its scenario, or the values in which it differs from `scenario`.
        like: The fitted treatment whose estimates to use, if each had its own.
        keep: Estimates not to use, so that the scenario's own values hold.
        columns: The data's own names for its columns.
        format: Settings for a file that is ambiguous.

    Returns:
        The series with their bands, and with `data` the scores.

    Raises:
        InputError: If the fit is of another model, or a name or the data are wrong.
        ComputationError: If the run fails.

    Example:
        >>> scenario = jaxebt.example("fit_demo")
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free={"death_rate": 0.1})
        >>> fit = jaxebt.fit(problem, starts=1)
        >>> fewer = scenario.with_times(counts["time"]).with_initial(jaxebt.Cohort(1e-4))
        >>> forecast = jaxebt.predict(fit, fewer)
        >>> print(f"{forecast.bands['', 'total'].predicted[-1]:.1e}")
        8.2e-05
    """
    summary = summary_from(fit)
    if not isinstance(scenario, Scenario):
        raise InputError(f"A forecast needs a Scenario, not a {type(scenario).__name__}. See jaxebt.load.")
    if (model := type(scenario.model).__name__) != summary.model:
        raise InputError(f"The fit is of {summary.model}, but the scenario has {model}. Use the model that was fitted.")
    if observables is None:
        observables = [*summary.noises, *(scenario.size_classes if data is None else ())]
    names = [observables] if isinstance(observables, str) else list(dict.fromkeys(observables))
    if not names:
        raise InputError("There is nothing to predict. Name one or more 'observables'.")
    scenarios = scenarios_of(scenario, treatments)
    noises = {name: _noise(summary, name, next(iter(scenarios.values()), scenario)) for name in names}
    kept, hazard = [keep] if isinstance(keep, str) else list(keep), None
    found: Observations | None
    if data is not None and (test := toxicity_test(scenario, data, columns, format)) is not None:
        scenarios, found, hazard = for_forecast(scenario, test, noises, scenarios, kept)
        kept += [each.name for each in summary.estimates if each.name == "hb" and hazard is not None]
    else:
        found = None if data is None else observations_for(scenario, data, noises, scenarios, columns, format)
    scenarios = scenarios or dict.fromkeys([""] if found is None else found.treatment.tolist(), scenario)
    if found is not None:
        scenarios = {label: covering(each, found, label) for label, each in scenarios.items()}
    if any(each.end <= each.start for each in scenarios.values()):
        raise InputError("The scenario ends where it starts. Say how far to predict, with 'end' under [time].")
    result = forecast(summary, scenarios, noises, found, like, kept)
    if hazard is not None:
        notes = [note for note in result.notes if not note.startswith(("hb is", "The estimate of hb "))]
        result = dataclasses.replace(result, notes=(*notes, f"hb is {hazard:.4g}, from this test's controls."))
    for message in summary.warnings:
        warnings.warn(f"The fit had warned: {message}", FitWarning, stacklevel=2)
    return result


def _noise(fit: Summary, name: str, scenario: Scenario) -> Noise:
    """What the fit did not observe has no scale. Its band is in proportion, if it cannot be negative."""
    signed = name in scenario.model.signed
    noise = fit.noises.get(name) or Noise("normal" if signed else "lognormal")
    unit = unit_of(scenario.model, "total" if name in scenario.size_classes else name)
    individual = is_individual(name, noise, scenario)
    return dataclasses.replace(noise, individual=individual, unit=unit if noise.unit is None else noise.unit)


def compare_fits(fits: Mapping[str, SavedFit]) -> "pandas.DataFrame":
    """Rank fits of the same data by Akaike's information criterion.

    Args:
        fits: By a name of your choice, a result of `jaxebt.fit` or the folder in which one was saved.

    Returns:
        One row a fit, the best first: the number of `estimates`, `log_likelihood`, `aic`, `delta_aic` from the best,
        the Akaike `weight`, and how many `warnings` it has.

    Raises:
        InputError: If the fits have different data, or kinds of noise whose likelihoods cannot be compared.

    Example:
        >>> scenario = jaxebt.example("fit_demo")
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> fits = {
        ...     kind: jaxebt.fit(jaxebt.fit_problem(scenario, counts, observe={"total": kind}, free=["death_rate"]))
        ...     for kind in ("normal", "lognormal")
        ... }
        >>> round(float(jaxebt.compare_fits(fits)["weight"].sum()), 6)
        1.0
    """
    import pandas

    if not isinstance(fits, Mapping):
        raise InputError('Name each fit, as in jaxebt.compare_fits({"with starvation": one, "without": other}).')
    columns = comparison_columns({str(name): summary_from(fit) for name, fit in fits.items()})
    return pandas.DataFrame(columns).set_index("fit")
