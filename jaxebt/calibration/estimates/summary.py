"""What of a fit is needed to predict from it and to compare it with others. It is what a saved fit keeps."""

import dataclasses
import hashlib
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.problem.free import Free
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.modelling.parameters import options_of
from jaxebt.scenario.scenario import Scenario


class Estimate(NamedTuple):
    name: str
    treatment: str  # "" unless each has its own
    value: float
    replaced: float  # what the fitted scenario had in its place; NaN if nothing


@dataclasses.dataclass(frozen=True, eq=False)
class Summary:
    model: str  # its class's name
    fixed: dict[str, str]  # the options and parameters that were not estimated, where all treatments agree
    estimates: tuple[Estimate, ...]
    covariance: Floats
    quantile: float  # the standard errors within which 95% lie
    inflation: float  # what an estimated scale is too small by
    noises: dict[str, Noise]  # with a scale of None, and a fraction of 1, where those were estimated
    observations: int
    fingerprint: str  # of the data that were fitted
    log_likelihood: float
    warnings: tuple[str, ...]


def summary_of(fit: Fit) -> Summary:
    problem, curvature = fit.problem, fit._curvature
    factor = problem.coordinates.slopes(curvature.optimum.position)[:, None] * curvature.factor
    models = [scenario.model for scenario in problem.scenarios.values()]
    settings = [settings_of(scenario) for scenario in problem.scenarios.values()]
    free = {each.name for each in problem.unknowns}
    return Summary(
        model=type(models[0]).__name__,
        fixed={k: v for k, v in settings[0].items() if k not in free and all(v == each.get(k) for each in settings)},
        estimates=tuple(
            Estimate(each.name, each.treatments[0] * each.each, fit.estimates[each.label], each.replaced)
            for each in problem.unknowns
        ),
        covariance=factor @ factor.T,
        quantile=curvature.quantile,
        inflation=float(curvature.inflation),
        noises={
            name: dataclasses.replace(
                noise,
                scale=None if isinstance(noise.scale, Free) else noise.scale,
                fraction=1.0 if isinstance(noise.fraction, Free) else noise.fraction,
                weights=None,
            )
            for name, noise in problem.observe.items()
        },
        observations=int(problem.used.sum()),
        fingerprint=fingerprint_of(problem.data, ~problem.held_out),
        log_likelihood=fit.log_likelihood,
        warnings=tuple(map(str, fit.warnings)),
    )


def settings_of(scenario: Scenario) -> dict[str, str]:
    """The model's options and parameters, as text."""
    numbers = {name: ", ".join(f"{each:.6g}" for each in np.ravel(v)) for name, v in scenario.parameters.items()}
    return {name: repr(value) for name, value in options_of(scenario.model).items()} | numbers


def fingerprint_of(data: Observations, rows: np.ndarray | slice = slice(None)) -> str:
    """The same however the data were saved or ordered."""
    columns = (data.time, data.observable, data.value, data.treatment, data.replicate)
    entries = sorted(zip(*(column[rows].tolist() for column in columns), strict=True))
    return hashlib.sha256(repr(entries).encode()).hexdigest()
