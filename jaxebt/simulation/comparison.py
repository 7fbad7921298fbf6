"""The error of a run, from its difference to one with another cycle."""

import dataclasses
import functools
import math
from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxebt._types import Floats

_FLOOR = 1e-3  # of an observable's root mean square: smaller values count by their absolute error
_OSCILLATIONS = 8  # over more, two runs drift out of phase, or apart if they are chaotic
_BLOCKS = 8


@functools.partial(jax.tree_util.register_dataclass, data_fields=["cycle", "errors", "error"], meta_fields=[])
@dataclasses.dataclass(frozen=True)
class ErrorEstimate:
    """The estimated relative error of a run. `estimate["total"]` is that of one observable.

    Attributes:
        cycle: The run's cohort cycle.
        errors: By observable.
        error: The largest of those that decide whether the run is accurate enough.

    Example:
        >>> jaxebt.estimate_error(jaxebt.example("prey_escape")).cycle
        0.25
    """

    cycle: float
    errors: dict[str, float]
    error: float

    def __getitem__(self, name: str) -> float:
        return self.errors[name]

    def __str__(self) -> str:
        each = ", ".join(f"{name} {error:.1e}" for name, error in self.errors.items())
        return f"Estimated relative error at cycle {self.cycle:g}: {each}"


def typical_difference(rough: ArrayLike, better: ArrayLike) -> float:
    """The root mean square of the relative differences."""
    first, second = _finite(rough, better)
    return _root_mean_square(_relative(first, second, _FLOOR))


def differences(
    rough: Mapping[str, ArrayLike], better: Mapping[str, ArrayLike], leading: str, least: Mapping[str, float]
) -> dict[str, float]:
    """By observable, in what can converge.

    For the `leading` one that is its largest relative difference. Others may pass through zero or jump, so they are
    measured against their usual size, and on average. After some oscillations only the means are compared.
    Values below the `least` count by their absolute error.
    """
    end, found = _end_of_oscillations(np.asarray(better[leading], float)), {}
    for name in better:
        first, second = np.asarray(rough[name], float), np.asarray(better[name], float)
        if abs(second).max() < least.get(name, 0.0):
            first, second = first + least[name], second + least[name]
        relative = _relative(*_finite(first[:end], second[:end]), _FLOOR if name == leading else 1)
        found[name] = _largest(relative) if name == leading else _mean_size(relative)
        if first.size - end >= _BLOCKS:
            found[name] = max(found[name], _shift(*_finite(first[end:], second[end:])))
    return found


def settled_at(observables: Mapping[str, ArrayLike], margin: float) -> int:
    """The output from which on all stay within a relative `margin` of their last values."""
    values = np.array(list(observables.values()), float)
    moving = ~(abs(values - values[:, -1:]) <= margin * abs(values[:, -1:])).all(axis=0)
    return min(int(np.flatnonzero(moving).max(initial=0)) + 1, len(moving) - 1)


def _finite(rough: ArrayLike, better: ArrayLike) -> tuple[Floats, Floats]:
    first, second = np.asarray(rough, float), np.asarray(better, float)
    known = np.isfinite(first) & np.isfinite(second)
    return first[known], second[known]


def _root_mean_square(values: Floats) -> float:
    return math.hypot(*values) / math.sqrt(max(values.size, 1))


def _relative(rough: Floats, better: Floats, floor: float) -> Floats:
    scale = np.maximum(abs(better), floor * _root_mean_square(better))
    return np.divide(abs(rough - better), scale, out=(rough != better) * 1.0, where=scale > 0)


def without_outliers(differences: Floats) -> Floats:
    """A lone output just at a jump falls on either side of it, whatever the cycle."""
    if differences.size < 2 * _BLOCKS:
        return differences
    padded = np.pad(differences, 1, "reflect")
    return np.minimum(differences, 2 * np.maximum(padded[:-2], padded[2:]))


def _largest(differences: Floats) -> float:
    return float(np.max(without_outliers(differences), initial=0))


def _mean_size(differences: Floats) -> float:
    return float(np.mean(without_outliers(differences))) if differences.size else 0.0


def _end_of_oscillations(values: Floats) -> int:
    """The output at which the series has fallen and risen again often enough, or its length."""
    extreme, falling, turns = values[0], False, 0
    for index, value in enumerate(values.tolist()):
        if (value < extreme) == falling:
            extreme = value
        elif abs(value - extreme) > 0.1 * max(abs(value), abs(extreme)):
            extreme, falling, turns = value, not falling, turns + 1
            if turns > 2 * _OSCILLATIONS:
                return index
    return values.size


def _shift(rough: Floats, better: Floats) -> float:
    """The relative difference of the means, beyond what the scatter between parts of the run explains."""
    if rough.size < _BLOCKS or not better.any():
        return 0.0
    parts = np.array([part.mean() for part in np.array_split(rough - better, _BLOCKS)])
    scatter = parts.std(ddof=1) / math.sqrt(_BLOCKS)
    return max(abs(parts.mean()) - 4 * scatter, 0) / float(np.mean(abs(better)))
