"""What a fit may change, and the scales on which it searches."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxebt._types import Floats
from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import ANY, POSITIVE, Parameter, as_float

Vector = TypeVar("Vector", np.ndarray, jax.Array)
"""A search works in NumPy's double precision, whatever the solver's. A sampler traces the same formulas."""

PRIORS = ("lognormal", "normal")


@dataclasses.dataclass(frozen=True)
class Prior:
    """What is known of a free parameter before the fit.

    Args:
        kind: "lognormal" or "normal".
        centre: The median.
        sd: The standard deviation; of the logarithm, if log-normal.

    Raises:
        InputError: If the kind is unknown, or a number is out of range.

    Example:
        About 0.1, and with 95% within a factor of e:

        >>> jaxebt.Free(prior=jaxebt.Prior("lognormal", 0.1, 0.5)).prior.centre
        0.1
    """

    kind: str
    centre: float
    sd: float

    def __post_init__(self) -> None:
        if self.kind not in PRIORS:
            raise InputError(f"A prior's kind cannot be {self.kind!r}. {suggest(str(self.kind), PRIORS)}")
        as_float("centre", self.centre, POSITIVE if self.kind == "lognormal" else ANY)
        as_float("sd", self.sd, POSITIVE)


@dataclasses.dataclass(frozen=True)
class Free:
    """A number to estimate.

    Args:
        start: Where the search begins. By default at the scenario's value.
        min: The lower bound. By default that of the model's valid range.
        max: The upper bound, likewise.
        prior: A `Prior`.
        each: Whether every treatment gets its own estimate.
        treatments: Those in which it is free. The others keep their own values.
        unit: Labels the estimate, where the fit does not use the model's own units. It converts nothing.

    Raises:
        InputError: If a value is no number, or `min` is not below `max`.

    Example:
        >>> jaxebt.Free(0.1, min=0.01, max=0.5, each=True).max
        0.5
    """

    start: float | None = None
    _: dataclasses.KW_ONLY
    min: float | None = None
    max: float | None = None
    prior: Prior | None = None
    each: bool = False
    treatments: Sequence[str] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        for name in ("start", "min", "max"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_float(name, getattr(self, name)))
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"'min' is {self.min:g} and 'max' is {self.max:g}. Make 'min' the smaller.")
        if not isinstance(self.prior, Prior | None):
            raise InputError(f"{self.prior!r} is not a prior. Write jaxebt.Prior('lognormal', centre, sd).")
        if isinstance(self.treatments, str):
            object.__setattr__(self, "treatments", [self.treatments])


class Unknown(NamedTuple):
    """One estimated number."""

    name: str
    treatments: tuple[str, ...]  # those that it applies to
    each: bool
    declared: Parameter
    start: float
    low: float
    high: float
    prior: Prior | None
    is_noise: bool
    replaced: float = math.nan  # the scenario's own value, if it has one

    @property
    def label(self) -> str:
        return f"{self.name}[{self.treatments[0]}]" if self.each else self.name


def unknown_of(
    name: str, free: Free, treatments: Sequence[str], declared: Parameter, start: float, *, is_noise: bool = False
) -> Unknown:
    """Settle the bounds, and check the start against them."""
    for key, bound in (("min", free.min), ("max", free.max)):
        if bound is not None and not declared.low <= bound <= declared.high:
            raise InputError(f"'{key}' of '{name}' is {bound:g}, but '{name}' must be {declared.range}.")
    low = declared.low if free.min is None else free.min
    high = declared.high if free.max is None else free.max
    if free.prior is not None and free.prior.kind == "lognormal" and low <= 0:
        low, declared = 0.0, dataclasses.replace(declared, low=0.0, low_included=False)
    if low >= high:
        raise InputError(f"The bounds of '{name}' leave only the value {low:g}. Widen them, or do not free it.")
    if not (low <= start <= high and declared.admits(start)):
        raise InputError(
            f"'{name}' starts at {start:g}, but must be from {low:g} to {high:g}, and {declared.range}. "
            "Give it a 'start' in that range."
        )
    declared = declared if free.unit is None else dataclasses.replace(declared, unit=free.unit)
    return Unknown(name, tuple(treatments), free.each, declared, start, low, high, free.prior, is_noise)


class Coordinates:
    """A position in the search has log(value + shift) for amounts, and value / size for signed numbers."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.logged = np.array([each.low >= 0 for each in unknowns])
        self.shift = np.array([_shift(each) for each in unknowns])
        self.size = np.array([_size(each) for each in unknowns])
        self.low, self.high = np.array([_closed_bounds(each) for each in unknowns]).T
        self.box = self.position(self.low), self.position(self.high)
        self.is_noise = np.array([each.is_noise for each in unknowns])
        priors = [each.prior for each in unknowns]
        self.prior_logged = np.array([prior is not None and prior.kind == "lognormal" for prior in priors])
        self.prior_centre = np.array([1.0 if prior is None else prior.centre for prior in priors], float)
        self.prior_weight = np.array([0.0 if prior is None else 1 / prior.sd for prior in priors])

    def position(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self.logged, np.log(np.abs(values + self.shift)), values / self.size)

    def on_bound(self, position: Floats) -> np.ndarray:
        return np.minimum(position - self.box[0], self.box[1] - position) < 1e-6

    def unbounded(self, position: Vector) -> Vector:
        """The values at a position, which may lie beyond the bounds."""
        xp = position.__array_namespace__()
        grown = xp.exp(xp.where(self.logged, xp.minimum(position, 700), 0))
        return xp.where(self.logged, grown - self.shift, position * self.size)

    def values(self, position: Vector) -> Vector:
        """Rounding must not carry a value off its bound, least of all out of the model's range."""
        xp = position.__array_namespace__()
        inside = xp.minimum(xp.maximum(self.unbounded(position), self.low), self.high)
        return xp.where(position <= self.box[0], self.low, inside)

    def slopes(self, position: Vector) -> Vector:
        """d value / d position."""
        return position.__array_namespace__().where(self.logged, self.unbounded(position) + self.shift, self.size)

    def prior_scores(self, values: Vector) -> Vector:
        """Each value's distance from the centre of its prior, in standard deviations."""
        xp = values.__array_namespace__()
        ratio = xp.where(self.prior_logged, values, 1) / np.where(self.prior_logged, self.prior_centre, 1)
        return self.prior_weight * xp.where(self.prior_logged, xp.log(ratio), values - self.prior_centre)

    def prior_slopes(self, position: Floats) -> Floats:
        """d score / d position. A log-normal prior's coordinate is the logarithm itself."""
        return self.prior_weight * np.where(self.prior_logged, 1, self.slopes(position))


def _shift(unknown: Unknown) -> float:
    """Lets a search on the log scale reach a valid 0."""
    if unknown.low != 0 or not unknown.declared.admits(0.0):
        return 0.0
    return (unknown.start or (unknown.high if unknown.high < math.inf else 1.0)) / 100


def _size(unknown: Unknown) -> float:
    width = unknown.high - unknown.low
    return width / 4 if width < math.inf else abs(unknown.start) or 1.0


def _closed_bounds(unknown: Unknown) -> tuple[float, float]:
    """Just inside any end that the model excludes."""

    def inside(end: float) -> float:
        return end if math.isinf(end) or unknown.declared.admits(end) else end + 1e-9 * (unknown.start - end)

    return inside(unknown.low), inside(unknown.high)
