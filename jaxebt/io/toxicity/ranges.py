"""Where a test's data suggest that the parameters of GUTS and DEBtox2019 lie."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from jaxebt._types import Floats
from jaxebt.calibration.problem.observations import Observations, earlier_counts
from jaxebt.errors import InputError
from jaxebt.io.toxicity.tables import Test


class Range(NamedTuple):
    """The search begins between `low` and `high`, and stays between `min` and `max`."""

    low: float
    high: float
    min: float | None = None
    max: float | None = None

    @property
    def start(self) -> float:
        return math.sqrt(self.low * self.high)


def background_hazard(data: Observations, controls: list[str]) -> float | None:
    """The most likely constant hazard in the controls; None if their survivors were not counted."""
    before = earlier_counts(data, ["survival"])[0]
    rows = np.flatnonzero(np.isin(data.treatment, controls) & (data.time > data.time[before]))
    if not rows.size:
        return None
    lived, left = data.time[rows] - data.time[before[rows]], data.value[rows]
    died = data.value[before[rows]] - left
    if not died.any():
        return 0.0

    def misfit(logarithm: float) -> float:
        hazard = math.exp(logarithm) * lived
        return float(left @ hazard - died @ np.log(-np.expm1(-hazard)))

    rough = math.log(died.sum() / ((left + died / 2) @ lived))
    return math.exp(minimize_scalar(misfit, bounds=(rough - 3, rough + 3), options={"xatol": 1e-9}).x)


def ranges_of(test: Test, data: Observations, has_beta: bool) -> dict[str, Range]:
    """For each symbol that these data can tell about."""
    levels = [values.max() for _, values in test.exposures.values() if values.any()]
    span, seen = float(data.time.max()) or 1.0, {entry.endpoint for entry in test.entries}
    found = _life_history(test, span)
    if "survival" in seen:
        hazard = max(background_hazard(data, test.controls) or 0, 0.02 / span)
        found |= dict.fromkeys(("hb", "h_b", "death_rate"), Range(hazard / 1.5, hazard * 1.5))
    if not levels:
        return found
    top, least = max(levels), min(*levels, max(levels) / 4)
    # For a 4-day test, kd has about the bounds of openGUTS: 95% of the steady state in half an hour to five years.
    found["kd"] = Range(0.2 / span, 40 / span, 0.0066 / span, 575 / span)
    threshold, killing = (
        Range(least / 4, top * 0.9, 0.0, top),
        Range(1 / top / span, 100 / top / span, 0, 1e6 / top / span),
    )
    if "survival" in seen:
        found |= {"mw": threshold, "bw": killing, "beta": Range(2, 10, 0.5, 100), "zs": threshold, "bs": killing}
        found |= {"mw": Range(least / 4, top, 1e-5 * least, 10 * top)} if has_beta else {}
    if seen & {"length", "offspring"}:
        found |= {"zb": Range(least / 10, top * 0.7, 0.0, top), "bb": Range(0.1 / top, 100 / top, 0, 1e6 / top)}
    return found


def _life_history(test: Test, span: float) -> dict[str, Range]:
    def measured(endpoint: str) -> tuple[Floats, Floats]:
        own = [
            (each.time, each.value, each.treatment in test.controls)
            for each in test.entries
            if each.endpoint == endpoint
        ]
        times, values, in_control = np.array(own, float).reshape(-1, 3).T
        kept = in_control >= in_control.max(initial=0)
        return times[kept], values[kept]

    (times, lengths), (ages, young), found = measured("length"), measured("offspring"), {}
    if lengths.size:
        first, last = lengths[times == times.min()].mean(), lengths[times == times.max()].mean()
        if not 0 < first < last:
            raise InputError("The controls' lengths must grow from the first time to the last. Check them.")
        found["L0"], found["Lm"] = Range(first / 1.1, first * 1.1), Range(last, last * 1.3)
        found["rB"] = Range(1 / span, 5 / span)
    if young.any():
        onset = ages[young > 0].min()
        rate = young[ages == ages.max()].mean() / max(ages.max() - onset, span / 10) or 1 / span
        found["Rm"] = Range(rate * 0.8, rate * 3)
        if lengths.size:
            found["Lp"] = Range(first + 0.3 * (last - first), first + 0.8 * (last - first), None, last * 0.999)
    return found
