"""A fit carried over to another scenario, with the uncertainty of its estimates."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxebt.calibration.estimates.bands import Band, Scatter, band_of
from jaxebt.calibration.estimates.scores import Score, compared_columns, final_survival_errors, score_of, sppe_lines
from jaxebt.calibration.estimates.summary import Summary, settings_of
from jaxebt.calibration.problem.free import Unknown
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations, earlier_counts
from jaxebt.calibration.problem.predictions import Predictions, Request
from jaxebt.calibration.problem.schedules import on_common_times
from jaxebt.engine.status import message
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.modelling.parameters import ANY
from jaxebt.modelling.slopes import is_unbounded
from jaxebt.scenario.amounts import value_of, with_values
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import ErrorEstimate, verified
from jaxebt.simulation.individual import individual_scenario

if TYPE_CHECKING:
    import pandas

_OF_AN_EXPERIMENT = ("initial.", "events.", "schedules.")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Forecast:
    """What `jaxebt.predict` gives. Print it for a summary.

    Attributes:
        bands: By treatment ("" if there are none) and observable, the series with its 95% limits. Those for a new
            observation are NaN if the fit did not observe that observable.
        scenarios: By treatment, what was run.
        noises: By observable, its noise in the fit, and its unit.
        scores: By observable, how well the new data were predicted.
        data: The new data, if there were any.
        notes: Which estimates were not used, and what else differs from the fitted scenario.
        error: The largest estimate of the runs' numerical error, unless the solver's check is off.
        scatter: What `with_scatter` added to the bands, if anything.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> forecast = jaxebt.predict(jaxebt.fit(problem, starts=1), scenario.with_times(end=4), counts)
        >>> forecast.scores["total"].in_band
        5.0
    """

    bands: dict[tuple[str, str], Band]
    scenarios: dict[str, Scenario]
    noises: dict[str, Noise]
    scores: dict[str, Score]
    data: Observations | None
    notes: tuple[str, ...]
    error: ErrorEstimate | None
    scatter: str = ""

    @property
    def sppe(self) -> dict[str, float]:
        """By treatment, the survivors at the end less those predicted, in per cent of those at the outset."""
        return {} if self.data is None else final_survival_errors(self.data, self.bands, self.noises)

    def to_pandas(self) -> "pandas.DataFrame":
        """The series and their limits, as in forecast.csv."""
        import pandas

        return pandas.DataFrame(forecast_columns(self))

    def __repr__(self) -> str:
        lines = [
            f"{f'{label}: ' * bool(label)}{name} at time {band.time[-1]:g} is {band.predicted[-1]:.4g} "
            f"(95%: {band.curve_lower[-1]:.4g} to {band.curve_upper[-1]:.4g})."
            for (label, name), band in self.bands.items()
        ]
        lines += [f"Against the data, {name}: {score}" for name, score in self.scores.items()]
        lines += sppe_lines(self.sppe)
        return "\n".join(
            [*lines, *self.notes, *filter(None, [self.scatter]), *([f"{self.error}."] if self.error else [])]
        )


def forecast_columns(forecast: Forecast) -> dict[str, np.ndarray]:
    keys = np.repeat(np.array(list(forecast.bands)), [len(band.time) for band in forecast.bands.values()], axis=0)
    time, *limits = (np.concatenate(each) for each in zip(*forecast.bands.values(), strict=True))
    labels = {"treatment": keys[:, 0]} if (keys[:, 0] != "").any() else {}
    return {"time": time, "observable": keys[:, 1], **labels, **dict(zip(Band._fields[1:], limits, strict=True))}


def forecast(
    fit: Summary,
    scenarios: Mapping[str, Scenario],
    noises: Mapping[str, Noise],
    data: Observations | None,
    like: str | None,
    keep: Collection[str],
) -> Forecast:
    """The bands follow from the estimates' covariance, to first order. `noises` has each observable that is wanted."""
    for name in set(keep) - {each.name for each in fit.estimates}:
        raise unknown("estimate in 'keep'", name, [each.name for each in fit.estimates])
    values, notes = np.array([each.value for each in fit.estimates]), []
    places, ready, errors = {}, {}, []
    for label, scenario in scenarios.items():
        places[label], own = _chosen(fit, label, like), {}
        for name, index in list(places[label].items()):
            if name.removesuffix(".scale").removesuffix(".fraction") in fit.noises and "." in name:
                continue
            if name in keep or (name.startswith(_OF_AN_EXPERIMENT) and _is_changed(fit, index, scenario)):
                notes.append(f"The estimate of {name} is not used, but the scenario's own value.")
                del places[label][name]
            else:
                own[name] = values[index]
        ready[label], error = _accurate(with_values(scenario, own), noises)
        errors += error
        new = settings_of(scenario)
        notes += [f"{k} is {new[k]}, and was {v} in the fit." for k, v in fit.fixed.items() if new.get(k, v) != v]
    bands = _bands(fit, ready, noises, data, places)
    compared = {} if data is None else compared_columns(data, bands, noises)
    scores = {name: score_of(compared, name) for name in noises if data is not None and name in data.observable}
    worst = max(errors, key=lambda each: each.error, default=None)
    return Forecast(bands, ready, dict(noises), scores, data, tuple(dict.fromkeys(notes)), worst)


def _chosen(fit: Summary, label: str, like: str | None) -> dict[str, int]:
    """By name, the estimate that applies to a treatment."""
    own = list(dict.fromkeys(each.treatment for each in fit.estimates if each.treatment))
    if like is not None and like not in own:
        raise unknown("treatment with estimates of its own", like, own)
    label = label if like is None else like
    found = {each.name: i for i, each in enumerate(fit.estimates) if each.treatment in ("", label)}
    for each in (each for each in fit.estimates if each.name not in found and label not in own):
        raise InputError(
            f'The fit has one {each.name} for each treatment. Say whose to use, with like = "{each.treatment}".'
        )
    return found


def _is_changed(fit: Summary, index: int, scenario: Scenario) -> bool:
    """Whether the user has set up this part of the experiment in another way, or not at all."""
    estimate = fit.estimates[index]
    try:
        value = np.asarray(value_of(scenario, estimate.name))
    except InputError:  # a founder's state that is left to the model, or a founder or an event that is gone
        return not (np.isnan(estimate.replaced) and estimate.name in scenario._initial_names())
    return bool(value.ndim) or not np.isclose(value, [estimate.value, estimate.replaced], rtol=1e-6, atol=0).any()


def _accurate(scenario: Scenario, noises: Mapping[str, Noise]) -> tuple[Scenario, list[ErrorEstimate]]:
    """With one cycle that suits the population, the individual or both, whichever are wanted."""
    kinds = {bool(noise.individual) for noise in noises.values()}
    checked = [verified(individual_scenario(scenario) if individual else scenario) for individual in sorted(kinds)]
    finest = min((each for each, _ in checked), key=lambda each: each.cycle)
    settings = dataclasses.asdict(checked[0][0].solver) | {"cycle": finest.cycle}
    return scenario.with_solver(**settings), [error for _, error in checked if error is not None]


def _bands(
    fit: Summary,
    scenarios: Mapping[str, Scenario],
    noises: Mapping[str, Noise],
    data: Observations | None,
    places: Mapping[str, Mapping[str, int]],
) -> dict[tuple[str, str], Band]:
    times = {
        label: scenario.times if data is None else np.union1d(scenario.times, data.time[data.treatment == label])
        for label, scenario in scenarios.items()
    }
    rows = [(time, name, 0.0, label, "") for label in scenarios for name in noises for time in times[label]]
    time, observable, value, treatment, replicate = map(np.array, zip(*rows, strict=True))
    unknowns = [
        Unknown(each.name, users, False, ANY, each.value, -np.inf, np.inf, None, is_noise)
        for i, each in enumerate(fit.estimates)
        for users in [tuple(label for label in places if i in places[label].values())]
        for is_noise in [each.name in _of_noise(fit, noises)]
    ]
    alike = on_common_times(scenarios, [each.name for each in unknowns])
    predictions = Predictions(alike, Observations(time, observable, value, treatment, replicate, str), noises, unknowns)
    values = np.array([each.value for each in fit.estimates])
    predictions.compile(1)
    ((predicted, status, _),) = predictions.solve(values[None], Request())
    if status:
        raise ComputationError(message(status))
    (jacobian,) = predictions.differentiate(values[None], Request())
    bands = {}
    for (label, name), series in predictions.series.items():
        own = series.places[np.searchsorted(series.times, times[label])]
        for index in np.flatnonzero((np.isnan(jacobian[own]) | is_unbounded(jacobian[own])).any(axis=0)):
            raise ComputationError(
                f"'{name}'{f' in the treatment {label!r}' * bool(label)} has no derivative with respect to "
                f"'{unknowns[index].name}' at its estimate, and so no band. List that in 'keep'."
            )
        error = np.sqrt(np.maximum(np.sum(jacobian[own] @ fit.covariance * jacobian[own], axis=1), 0))
        noise, scale = noises[name], places[label].get(f"{name}.scale")
        fixed = noise.scale if isinstance(noise.scale, int | float) else np.nan
        size = values[scale] * fit.inflation if scale is not None else fixed
        animals = _animals(data, label, name) if noise.kind == "binomial" else 1.0
        scatter = Scatter(noise.kind, float(size), noise.offset, animals)
        bands[label, name] = band_of(times[label], predicted[own], error, fit.quantile, scatter)
    return bands


def _of_noise(fit: Summary, wanted: Collection[str]) -> list[str]:
    """The estimates that no solve needs."""
    return [*(f"{name}.scale" for name in fit.noises), *(f"{n}.fraction" for n in fit.noises if n not in wanted)]


def _animals(data: Observations | None, label: str, name: str) -> float:
    """Those that a count of survivors began with. Without data, NaN leaves out the limits for a count."""
    if data is None or not (own := (data.treatment == label) & (data.observable == name)).any():
        return np.nan
    return float(np.median(data.value[earlier_counts(data, [name])[1][own]]))
