"""How well a forecast matches data that it has not seen."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxebt.calibration.estimates.bands import Band
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations, earlier_counts


class Score(NamedTuple):
    """How well one observable is predicted."""

    observations: int
    in_band: float  # how many lie within the 95% limits for an observation; NaN without such limits
    rmse: float  # the root mean square error
    nrmse: float  # that over the data's mean
    factor: float  # the same on the log scale, as a factor; NaN unless all values are positive

    def __str__(self) -> str:
        factor = f", or a factor of {self.factor:.3g}" * bool(np.isfinite(self.factor))
        inside = f"; {self.in_band:.0f} in the 95% band" * bool(np.isfinite(self.in_band))
        return (
            f"{self.observations} observations; error {self.rmse:.3g} ({self.nrmse:.1%} of the mean){factor}{inside}."
        )


def compared_columns(
    data: Observations, bands: Mapping[tuple[str, str], Band], noises: Mapping[str, Noise]
) -> dict[str, np.ndarray]:
    """Each observation beside its forecast. Survivors are forecast from the first count, which is left out."""
    found = np.empty((3, len(data)))
    for (label, name), band in bands.items():
        rows = (data.treatment == label) & (data.observable == name)
        found[:, rows] = np.array([band.predicted, band.lower, band.upper])[
            :, np.searchsorted(band.time, data.time[rows])
        ]
    survivors = [name for name, noise in noises.items() if noise.kind == "binomial"]
    counted, first = np.isin(data.observable, survivors), earlier_counts(data, survivors)[1]
    found[:, counted] *= data.value[first[counted]] / np.maximum(found[0, first[counted]], 1e-100)
    labels = {"treatment": data.treatment, "replicate": data.replicate}
    columns = {
        "time": data.time,
        "observable": data.observable,
        "observed": data.value,
        "predicted": found[0],
        **{name: values for name, values in labels.items() if (values != "").any()},
        "lower": found[1],
        "upper": found[2],
    }
    return {name: values[~counted | (first != np.arange(len(data)))] for name, values in columns.items()}


def score_of(compared: Mapping[str, np.ndarray], name: str) -> Score:
    own = compared["observable"] == name
    observed, predicted, lower, upper = (compared[key][own] for key in ("observed", "predicted", "lower", "upper"))
    if not own.any():
        return Score(0, np.nan, np.nan, np.nan, np.nan)
    inside = np.nan if np.isnan(lower).any() else np.sum((lower <= observed) & (observed <= upper))
    rmse, positive = np.sqrt(np.mean((predicted - observed) ** 2)), min(observed.min(), predicted.min()) > 0
    factor = np.exp(np.sqrt(np.mean(np.log(predicted / observed) ** 2))) if positive else np.nan
    return Score(
        len(observed), float(inside), float(rmse), float(rmse / (abs(observed.mean()) or np.nan)), float(factor)
    )


def final_survival_errors(
    data: Observations, bands: Mapping[tuple[str, str], Band], noises: Mapping[str, Noise]
) -> dict[str, float]:
    """By treatment, EFSA's (2018) survival probability prediction error, in per cent. Replicates are pooled."""
    missed, animals = Counter[str](), Counter[str]()
    for name in (name for name, noise in noises.items() if noise.kind == "binomial"):
        for ends in (rows[[0, -1]] for rows in data.series(name)):
            label, (first, last) = str(data.treatment[ends[0]]), data.value[ends]
            band = bands[label, name]
            before, after = band.predicted[np.searchsorted(band.time, data.time[ends])]
            missed[label] += last - first * after / max(before, 1e-100)
            animals[label] += first
    return {label: float(100 * missed[label] / count) for label, count in animals.items() if count}


def sppe_lines(errors: Mapping[str, float]) -> list[str]:
    listed = ", ".join(f"{label} {error:+.1f}%".strip() for label, error in errors.items())
    return [f"Survivors at the end, observed less predicted (SPPE): {listed}."] * bool(errors)
