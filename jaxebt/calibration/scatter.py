"""Bands that include the scatter between replicate populations."""

import dataclasses
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from jaxebt._types import Floats
from jaxebt.calibration.estimates.bands import TAIL, Band
from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.estimates.scores import compared_columns, score_of
from jaxebt.calibration.forecasts import Forecast
from jaxebt.calibration.problem.noise import TINY, Noise
from jaxebt.engine.numerics.compiling import called
from jaxebt.engine.run import run
from jaxebt.errors import InputError, as_count
from jaxebt.modelling.parameters import POSITIVE, as_float
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.stochastic.capacity import first_capacity
from jaxebt.simulation.stochastic.simulate import simulate_stochastic

Banded = TypeVar("Banded", Fit, Forecast)
_ERRORS = 200  # equally likely errors of observation, which each replicate is combined with


def with_scatter(result: Banded, volume: float = 1.0, replicates: int = 400, seed: int = 0) -> Banded:
    """Add the chance of births and deaths to the limits for a new observation, in a fit or a forecast.

    Each treatment is run as whole individuals at the estimates. The noise that was fitted already holds some of this
    scatter, so the limits err on the wide side. Those of survivors' counts and of single individuals stay as they are.

    Args:
        result: From `jaxebt.fit` or `jaxebt.predict`.
        volume: That of one culture, as for `simulate_stochastic`.
        replicates: How many to run for each treatment; at least 40.
        seed: That of the random numbers.

    Returns:
        A copy with the new `bands`, which its tables, figures and report then show.

    Raises:
        InputError: If it has no band for a population, or already includes the scatter.
        ComputationError: If a replicate fails.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> fit = jaxebt.with_scatter(jaxebt.fit(problem, starts=1), volume=20_000)
        >>> fit.scatter
        'The limits for an observation include the scatter of 400 replicates in a volume of 20000.'
    """
    if not isinstance(result, Fit | Forecast):
        raise InputError(f"Give the result of jaxebt.fit or jaxebt.predict, not a {type(result).__name__}.")
    if result.scatter:
        raise InputError("These bands already include the scatter. Give the result that they came from.")
    volume, replicates = as_float("volume", volume, POSITIVE), as_count("replicates", replicates, 40, 100_000)
    noises = result.problem.observe if isinstance(result, Fit) else result.noises
    bands = result.bands | _widened(result.bands, result.scenarios, noises, volume, replicates, seed)
    note = f"The limits for an observation include the scatter of {replicates:,} replicates in a volume of {volume:g}."
    if isinstance(result, Fit) or result.data is None:
        return dataclasses.replace(result, bands=bands, scatter=note)
    compared = compared_columns(result.data, bands, noises)
    scores = {name: score_of(compared, name) for name in result.scores}
    return dataclasses.replace(result, bands=bands, scatter=note, scores=scores)


def _widened(
    bands: Mapping[tuple[str, str], Band],
    scenarios: Mapping[str, Scenario],
    noises: Mapping[str, Noise],
    volume: float,
    replicates: int,
    seed: int,
) -> dict[tuple[str, str], Band]:
    wanted = [key for key in bands if not noises[key[1]].individual and noises[key[1]].kind != "binomial"]
    if not wanted:
        raise InputError("Only single individuals or survivors are observed, so there is no population to scatter.")
    timed = {
        label: scenarios[label].with_times(np.unique(np.hstack([bands[key].time for key in wanted if key[0] == label])))
        for label in dict(wanted)
    }
    capacity, found = max(first_capacity(scenario, volume) for scenario in timed.values()), {}
    for label, scenario in timed.items():
        runs = simulate_stochastic(scenario, volume, replicates, seed, capacity=capacity)
        limit = called(run, scenario, None)
        for name in (name for own, name in wanted if own == label):
            band = bands[label, name]
            places = np.searchsorted(scenario.times, band.time)
            whole = np.asarray(limit.observables[name])[places]
            fraction = band.predicted @ whole / (whole @ whole or 1)  # of the population, that is observed
            found[label, name] = combined(band, fraction * np.asarray(runs[name])[:, places], noises[name])
    return found


def combined(band: Band, replicates: Floats, noise: Noise) -> Band:
    """Puts the band's own errors around each replicate, on the scale where that noise is even.

    Without a noise from the fit, the band has no limits for an observation, and those of its curve serve.
    """
    limits = np.where(np.isnan(band.lower), [band.curve_lower, band.curve_upper], [band.lower, band.upper])

    def even(values: Floats) -> Floats:
        if noise.kind == "normal":
            return values
        positive = np.maximum(values + noise.offset, TINY)
        return np.log(positive) if noise.kind == "lognormal" else np.sqrt(positive)

    below, above = even(limits) - even(band.predicted)
    steps = ndtri((np.arange(_ERRORS) + 0.5) / _ERRORS) / ndtri(TAIL)
    errors = np.where(steps < 0, -below[:, None], above[:, None]) * steps
    sums = (np.add.outer(own, error) for own, error in zip(even(replicates).T, errors, strict=True))
    ends = np.array([np.quantile(each, (1 - TAIL, TAIL)) for each in sums]).T
    if noise.kind != "normal":
        ends = (np.exp(ends) if noise.kind == "lognormal" else np.maximum(ends, 0) ** 2) - noise.offset
    return band._replace(lower=ends[0], upper=ends[1])
