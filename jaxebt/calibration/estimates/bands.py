"""95% limits around a predicted series."""

from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.problem.noise import TINY, deviation

TAIL = 0.975


class Band(NamedTuple):
    """The predicted curve, with 95% limits for the curve itself and for a new observation."""

    time: Floats
    predicted: Floats
    curve_lower: Floats
    curve_upper: Floats
    lower: Floats
    upper: Floats


class Scatter(NamedTuple):
    """An observable's noise, with its estimates filled in."""

    kind: str
    scale: float
    offset: float
    animals: float = 1.0  # those counted, where survival is drawn as a share


def band_of(time: Floats, predicted: Floats, error: Floats, quantile: float, scatter: Scatter) -> Band:
    """`error` is the curve's standard error, and 95% lie within `quantile` of those."""
    kind, curve = scatter.kind, predicted + scatter.offset

    def around(spread: Floats) -> list[Floats]:
        reach = quantile * np.array([-spread, spread])
        if kind == "normal":
            return list(curve + reach)
        if kind == "binomial":
            return list(np.clip(curve + reach, 0, 1))
        positive = np.maximum(curve, TINY)
        if kind == "sqrt_normal":
            return list(np.maximum(np.sqrt(positive) + reach / (2 * np.sqrt(positive)), 0) ** 2)
        return list(curve * np.exp(np.clip(reach / positive, -50, 50)))

    trials = np.asarray(max(scatter.animals, 1) if kind == "binomial" else 1)
    total = np.hypot(error, deviation(kind, curve * trials, np.asarray(scatter.scale), trials) / trials)
    if kind in ("poisson", "negative_binomial"):
        from scipy.stats import nbinom

        mean = np.maximum(curve, 1e-9)
        odds = np.clip(total**2 / mean - 1, 1e-6, 1e9)
        observed = [nbinom.ppf(tail, mean / odds, 1 / (1 + odds)) for tail in (1 - TAIL, TAIL)]
    else:
        observed = around(total)
    return Band(time, predicted, *(limit - scatter.offset for limit in (*around(error), *observed)))
