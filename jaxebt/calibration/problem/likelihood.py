"""The probability of the data, given the model's predictions. For NumPy's arrays and JAX's alike."""

from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.problem.free import Vector
from jaxebt.calibration.problem.noise import deviation, floored, log_probability, residual


class Measured(NamedTuple):
    """One observable's entries of the data."""

    kind: str
    rows: np.ndarray
    observed: Floats  # with the offset, like `means`
    offset: float
    place: np.ndarray  # in the predictions
    place_before: np.ndarray  # of the previous count of survivors
    trials: Floats  # that count
    scale_place: np.ndarray  # among the unknowns, or -1
    fixed_scale: float
    weight: Floats  # divides the variance

    def means(self, predicted: Vector) -> Vector:
        if self.kind == "binomial":
            return predicted[self.place] * self.trials / floored(predicted[self.place_before])
        return predicted[self.place] + self.offset

    def slopes(self, predicted: Floats, jacobian: Floats) -> Floats:
        """Of the means. One that has sunk to the floor no longer moves the likelihood."""
        slopes, means = jacobian[self.place], self.means(predicted)[:, None]
        if self.kind == "binomial":
            before = floored(predicted[self.place_before, None])
            slopes = (self.trials[:, None] * slopes - means * jacobian[self.place_before]) / before
        return slopes if self.kind == "normal" else slopes * (floored(means) == means)

    def scales(self, values: Vector) -> Vector:
        shared = values.__array_namespace__().where(self.scale_place >= 0, values[self.scale_place], self.fixed_scale)
        return shared / np.sqrt(self.weight)


class Likelihood:
    """Each method gives one number for each entry of the data. `values` are those of all unknowns."""

    def __init__(self, parts: tuple[Measured, ...]) -> None:
        self.parts, self._order = parts, np.argsort(np.concatenate([part.rows for part in parts]))

    def means(self, predicted: Vector) -> Vector:
        return self._joined([part.means(predicted) for part in self.parts])

    def slopes(self, predicted: Floats, jacobian: Floats) -> Floats:
        return self._joined([part.slopes(predicted, jacobian) for part in self.parts])

    def log_probabilities(self, means: Vector, values: Vector) -> Vector:
        return self._joined(
            [log_probability(p.kind, p.observed, means[p.rows], p.scales(values), p.trials) for p in self.parts]
        )

    def deviations(self, means: Floats, values: Floats) -> Floats:
        return self._joined([deviation(p.kind, means[p.rows], p.scales(values), p.trials) for p in self.parts])

    def residuals(self, means: Floats, values: Floats) -> Floats:
        """In standard deviations of the noise. Divided by those once more, they are the scores of the means."""
        return self._joined(
            [residual(p.kind, p.observed, means[p.rows], p.scales(values), p.trials) for p in self.parts]
        )

    def _joined(self, pieces: list[Vector]) -> Vector:
        return pieces[0].__array_namespace__().concatenate(pieces)[self._order]
