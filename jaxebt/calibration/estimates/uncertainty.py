"""Intervals, correlations and bands from the curvature of the likelihood."""

import numpy as np
from scipy import special

from jaxebt.calibration.estimates.bands import TAIL, Band, Scatter, band_of
from jaxebt.calibration.optimise.objective import Candidate
from jaxebt.calibration.problem.problem import FitProblem

ON_BOUND, UNIDENTIFIED, FROM_PRIORS = "on a bound", "not identified", "identified only by priors"
_WIDEST = np.log(10)  # an interval that reaches further than a factor of ten either way says nothing
_FLAT = 1e-7  # of the steepest direction: anything less is rounding or the solver's error
FLATTEST = 1e-3


class Curvature:
    """The quadratic approximation at an optimum."""

    def __init__(self, problem: FitProblem, optimum: Candidate, earlier: "Curvature | None" = None) -> None:
        """Unknowns that are held count as known to the others. Their own errors are from the `earlier` fit."""
        self.problem, self.optimum = problem, optimum
        is_noise, count = problem.coordinates.is_noise, int(problem.used.sum())
        # An estimated scale is too small by the freedom that the fit used, and uncertain itself: hence Student's t.
        spare = count - int((~is_noise & ~problem.held).sum())
        self.inflation = np.sqrt(count / spare) if is_noise.any() else 1.0
        self.quantile = float(special.stdtrit(spare, TAIL) if is_noise.any() else special.ndtri(TAIL))
        self.threshold = count * np.log1p(self.quantile**2 / spare) if is_noise.any() else self.quantile**2
        """Twice the drop in log-likelihood at the ends of a 95% interval."""
        self.factor = self._inverse(np.vstack([optimum.data_root, np.diag(optimum.prior_root)]))
        """Times its transpose, the covariance of the position."""
        if earlier is not None:
            self.factor[problem.held] = earlier.factor[problem.held]
        self.errors = np.linalg.norm(self.factor, axis=1)
        self.unidentified = (self.quantile * self.errors > _WIDEST) & (problem.coordinates.prior_weight == 0)

    def notes(self) -> list[str]:
        """For each unknown, why its interval is not an ordinary one, or ""."""
        axes, position = self.problem.coordinates, self.optimum.position
        without_priors = np.linalg.norm(self._inverse(self.optimum.data_root), axis=1)
        reasons = {
            ON_BOUND: axes.on_bound(position),
            UNIDENTIFIED: self.unidentified,
            FROM_PRIORS: self.quantile * without_priors > _WIDEST,
        }
        return np.select([each & ~self.problem.held for each in reasons.values()], list(reasons), "").tolist()

    def intervals(self) -> list[tuple[float, float]]:
        """NaN on a bound, and the whole valid range where the data do not identify the unknown."""
        axes, intervals = self.problem.coordinates, []
        centre = self.optimum.position + axes.is_noise * np.log(self.inflation)
        ends = [axes.unbounded(centre + side * self.quantile * self.errors) for side in (-1, 1)]
        for each, note, lower, upper in zip(self.problem.unknowns, self.notes(), *ends, strict=True):
            valid = (float(each.declared.low), float(each.declared.high))
            ordinary = (max(float(lower), valid[0]), min(float(upper), valid[1]))
            intervals.append({ON_BOUND: (np.nan, np.nan), UNIDENTIFIED: valid}.get(note, ordinary))
        return intervals

    def correlations(self) -> np.ndarray:
        directions = self.factor / self.errors[:, None]
        return np.clip(directions @ directions.T, -1, 1)

    def bands(self) -> dict[tuple[str, str], Band]:
        """By treatment and observable."""
        problem, data, bands = self.problem, self.problem.data, {}
        errors = np.linalg.norm(self.optimum.jacobian @ self.factor, axis=1)
        values = problem.coordinates.values(self.optimum.position)
        for (name, noise), part in zip(problem.observe.items(), problem.likelihood.parts, strict=True):
            scales = part.scales(values) * np.sqrt(part.weight) * np.where(part.scale_place >= 0, self.inflation, 1)
            for label in dict.fromkeys(data.treatment[part.rows].tolist()):
                series, own = problem.predictions.series[label, name], data.treatment[part.rows] == label
                shown = series.times <= data.time[data.treatment == label].max()
                curve, error = self.optimum.predicted[series.places[shown]], errors[series.places[shown]]
                animals = float(np.median(data.value[problem.first_count[part.rows[own]]]))
                scatter = Scatter(noise.kind, float(scales[own][0]), noise.offset, animals)
                bands[label, name] = band_of(series.times[shown], curve, error, self.quantile, scatter)
        return bands

    def limits_of(self, row: int) -> tuple[float, float]:
        """For one entry of the data, with its own weight."""
        problem, place = self.problem, self.problem.places[[row]]
        part = next(part for part in problem.likelihood.parts if row in part.rows)
        own = np.searchsorted(part.rows, row)
        scale = part.scales(problem.coordinates.values(self.optimum.position))[own]
        scatter = Scatter(part.kind, scale * (self.inflation if part.scale_place[own] >= 0 else 1), part.offset)
        error = np.linalg.norm(self.optimum.jacobian[place] @ self.factor, axis=1)
        band = band_of(problem.data.time[[row]], self.optimum.predicted[place], error, self.quantile, scatter)
        return band.lower[0], band.upper[0]

    def _inverse(self, root: np.ndarray) -> np.ndarray:
        """F with F F' the inverse of root' root, and a vast variance along every flat direction."""
        own = ~self.problem.coordinates.is_noise & ~self.problem.held
        factor = np.diag(1 / np.maximum(np.linalg.norm(root, axis=0), FLATTEST))
        _, slopes, directions = np.linalg.svd(root[:, own], full_matrices=False)
        slopes = np.maximum(np.where(slopes < _FLAT * slopes[0], 0, slopes), FLATTEST)
        factor[np.ix_(own, own)] = directions.T / slopes
        return self.inflation * factor
