"""Minus the log of likelihood and priors at a position of the search, with its gradient and curvature.

One forward-mode Jacobian of the predictions gives all three. It costs as much as several solves, so a candidate
near another borrows that one's Jacobian.
"""

import dataclasses
import threading
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Floats, Scalar
from jaxebt.calibration.optimise.scales import Box, with_best_scales
from jaxebt.calibration.optimise.workers import Workers
from jaxebt.calibration.problem.noise import TINY
from jaxebt.calibration.problem.predictions import Request
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.status import Status
from jaxebt.modelling.slopes import is_unbounded

_NOTHING = np.empty(0)


class Candidate(NamedTuple):
    """A position, with what is known about the loss there."""

    position: Floats
    predicted: Floats
    jacobian: Floats  # of the predictions, by position; perhaps borrowed
    status: int
    steps: float  # that its solve took
    singular: tuple[tuple[int, str], ...] = ()  # the unknown and treatment of each derivative that does not exist
    loss: float = np.inf  # stays infinite if the solve failed
    gradient: Floats = _NOTHING  # 0 for the noise's scales
    data_root: Floats = _NOTHING  # R'R is the data's Fisher information
    prior_root: Floats = _NOTHING  # likewise, the diagonal for the priors
    secant: Floats | float = 0.0  # curvature that the information lacks, as learnt by a polish

    @property
    def information(self) -> Floats:
        return self.data_root.T @ self.data_root + np.diag(self.prior_root**2)

    def light(self) -> "Candidate":
        """Without the large arrays."""
        return self._replace(data_root=_NOTHING, predicted=_NOTHING, jacobian=_NOTHING)


@dataclasses.dataclass
class Record:
    """The best candidate on all the data so far, so that an interrupted search loses nothing."""

    best: Candidate | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    @property
    def loss(self) -> float:
        return np.inf if self.best is None else self.best.loss


@dataclasses.dataclass(frozen=True)
class Objective:
    """Judges by `rows` of the data, within `box`. Predictions and their Jacobian each come from one of the grids."""

    problem: FitProblem
    workers: Workers
    record: Record
    rows: np.ndarray
    box: Box
    grid: int = 0
    jacobian_grid: int = 0
    until: float = np.inf

    @classmethod
    def of(cls, problem: FitProblem) -> Self:
        return cls(problem, Workers(problem.predictions), Record(), problem.used, problem.box)

    def on_horizon(self, rows: np.ndarray) -> Self:
        """Solves no further than those rows need."""
        if rows is self.problem.used:
            return dataclasses.replace(self, rows=rows, until=np.inf)
        return dataclasses.replace(self, rows=rows, until=self.problem.data.time[rows].max())

    def on_grids(self, grid: int, jacobian_grid: int) -> Self:
        return dataclasses.replace(self, grid=grid, jacobian_grid=jacobian_grid)

    def holding(self, index: int, value: float) -> Self:
        """With one coordinate fixed."""
        low, high = (np.where(np.arange(len(end)) == index, value, end) for end in self.box)
        return dataclasses.replace(self, box=(low, high))

    def around(self, position: Floats, reach: float) -> Self:
        """With the parameters kept that near to a position."""
        reaches = np.where(self.problem.coordinates.is_noise, np.inf, reach)
        low, high = np.clip([position - reaches, position + reaches], *self.box)
        return dataclasses.replace(self, box=(low, high))

    def at(self, position: Floats) -> Candidate:
        """With its own Jacobian. It counts as failed if a derivative does not exist."""
        return self.with_jacobian(self._solved(position))

    def with_jacobian(self, solved: Candidate) -> Candidate:
        """Likewise, for a candidate that has none to fall back on."""
        found = self.refreshed(solved)
        return found._replace(status=int(Status.NOT_FINITE), loss=np.inf) if found.singular else found

    def without_jacobian(self, position: Floats) -> Candidate:
        return self.judged(self._solved(position))

    def near(self, other: Candidate, position: Floats) -> Candidate:
        """With the Jacobian of `other`: that of the logarithms, where the noise is in proportion."""
        found = self._solved(np.clip(position, *self.box))
        jacobian = other.jacobian * np.nan_to_num(np.clip(self._growth(other, found), 1 / 3, 3), nan=1)[:, None]
        return self.judged(found._replace(jacobian=jacobian, secant=other.secant))

    def updated(self, other: Candidate, found: Candidate, weight: float) -> Candidate:
        """With the Jacobian that it has borrowed from `other` corrected along the step between them."""
        step = (found.position - other.position) * ~self.problem.coordinates.is_noise
        if not step.any():
            return found
        growth = self._growth(other, found)
        change = np.where(np.isnan(growth), found.predicted - other.predicted, found.predicted * np.log(growth))
        missed = np.outer(change - found.jacobian @ step, step) / (step @ step)
        return self.judged(found._replace(jacobian=found.jacobian + weight * missed))

    def refreshed(self, candidate: Candidate) -> Candidate:
        """With its own Jacobian. Where that does not exist, as for a root on its bound, the borrowed one stays."""
        if candidate.status:
            return candidate
        axes, request = self.problem.coordinates, Request(self.jacobian_grid, self.until)
        values = axes.values(candidate.position)
        if self.jacobian_grid != self.grid and self.workers.solve(values, request).status:
            request = Request(self.grid, self.until)
        jacobian = self.workers.differentiate(values, request)
        missing = np.isnan(jacobian) | is_unbounded(jacobian)
        jacobian = np.where(missing.any(axis=0), candidate.jacobian, jacobian * axes.slopes(candidate.position))
        return self.judged(candidate._replace(jacobian=jacobian, singular=self._singular(missing)))

    def judged(self, solved: Candidate) -> Candidate:
        if solved.status:
            return solved
        likelihood, axes, rows = self.problem.likelihood, self.problem.coordinates, self.rows
        with np.errstate(all="ignore"):
            means = likelihood.means(solved.predicted)
            position, on_scales = with_best_scales(self.problem, solved.position, means, rows, self.box)
            values = axes.unbounded(position)
            scores, prior_root = axes.prior_scores(values), axes.prior_slopes(position)
            loss = scores @ scores / 2 - likelihood.log_probabilities(means, values)[rows].sum()
            slopes = likelihood.slopes(solved.predicted, solved.jacobian)
            weighted = (slopes / likelihood.deviations(means, values)[:, None])[rows]
            gradient = (scores * prior_root - likelihood.residuals(means, values)[rows] @ weighted) * ~axes.is_noise
            # On average the data tell about a scale independently of everything else.
            data_root = np.concatenate([weighted, np.diag(np.sqrt(on_scales))])
            if not np.isfinite(loss + gradient @ gradient + np.vdot(data_root, data_root)):
                return solved._replace(loss=np.inf, status=int(Status.NOT_FINITE))
        found = solved._replace(
            position=position, loss=float(loss), gradient=gradient, data_root=data_root, prior_root=prior_root
        )
        with self.record.lock:
            if rows is self.problem.used and found.loss < self.record.loss:
                self.record.best = found
        return found

    def separation(self, candidate: Candidate, predicted: Floats) -> float:
        """The distance to other predictions, in the noise's standard deviations. No estimate moves by more errors."""
        likelihood, values = self.problem.likelihood, self.problem.coordinates.values(candidate.position)
        own, other = likelihood.means(candidate.predicted), likelihood.means(predicted)
        deviations = np.maximum(likelihood.deviations(own, values), likelihood.deviations(other, values))
        return float(np.linalg.norm(((other - own) / deviations)[self.rows]))

    def traced_loss(self, position: Float[Array, " unknowns"]) -> Scalar:
        """The loss as a pure function, for optimisers that search along a line."""
        likelihood, axes = self.problem.likelihood, self.problem.coordinates
        values = axes.values(jnp.clip(position, *self.box))
        predicted, status = self.problem.predictions.at(values, {})
        misfit = -jnp.where(self.rows, likelihood.log_probabilities(likelihood.means(predicted), values), 0).sum()
        return jnp.where(status == 0, misfit + jnp.sum(axes.prior_scores(values) ** 2) / 2, jnp.inf)

    def _growth(self, other: Candidate, found: Candidate) -> Floats:
        """The ratio of their predictions where the noise is in proportion, and elsewhere NaN."""
        usable = self.problem.proportional & (other.predicted > TINY) & (found.predicted > TINY)
        return np.divide(found.predicted, other.predicted, out=np.full(len(usable), np.nan), where=usable)

    def _solved(self, position: Floats) -> Candidate:
        values = self.problem.coordinates.values(position)
        predicted, status, steps = self.workers.solve(values, Request(self.grid, self.until))
        return Candidate(position, predicted, np.zeros((len(predicted), len(position))), status, steps)

    def _singular(self, missing: np.ndarray) -> tuple[tuple[int, str], ...]:
        if not missing.any():
            return ()
        found = (
            (int(index), label)
            for (label, _), series in self.problem.predictions.series.items()
            for index in np.flatnonzero(missing[series.places].any(axis=0))
        )
        return tuple(dict.fromkeys(found))
