"""What a fit may change, and the scales on which it searches."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import ANY, POSITIVE, Parameter, as_float

PRIORS = ("lognormal", "normal")


@dataclasses.dataclass(frozen=True)
class Prior:
    """A normal prior, or a log-normal one whose `centre` is the median and whose `sd` is that of the logarithm."""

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
    """A number to estimate. By default it starts at the scenario's value and keeps to the model's valid range.

    With `each`, every treatment gets its own estimate. With `treatments`, the others keep their own values.
    `unit` labels the estimate, where the fit does not use the model's own units. It converts nothing.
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


class Coordinates(eqx.Module):
    """A point of the search has log(value + shift) for amounts, and value / size for signed numbers."""

    logged: Any
    shift: Any
    size: Any
    low: Any
    high: Any
    is_noise: Any
    prior_logged: Any
    prior_centre: Any
    prior_weight: Any  # 1 / sd, or 0 without a prior

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.logged = np.array([each.low >= 0 for each in unknowns])
        self.shift = np.array([_shift(each) for each in unknowns])
        self.size = np.array([_size(each) for each in unknowns])
        self.low, self.high = np.array([_closed_bounds(each) for each in unknowns]).T
        self.is_noise = np.array([each.is_noise for each in unknowns])
        priors = [each.prior for each in unknowns]
        self.prior_logged = np.array([prior is not None and prior.kind == "lognormal" for prior in priors])
        self.prior_centre = np.array([1.0 if prior is None else prior.centre for prior in priors], float)
        self.prior_weight = np.array([0.0 if prior is None else 1 / prior.sd for prior in priors])

    def position(self, values: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.logged, np.log(np.abs(values + self.shift)), values / self.size)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return self.position(self.low), self.position(self.high)

    def on_bound(self, position: np.ndarray) -> np.ndarray:
        return np.minimum(position - self.box[0], self.box[1] - position) < 1e-6

    def unbounded(self, position: Any, xp: Any = np) -> Any:
        """The values at a position, which may lie beyond the bounds. `xp` is numpy or jax.numpy."""
        grown = xp.exp(xp.where(self.logged, xp.minimum(position, 700), 0))
        return xp.where(self.logged, grown - self.shift, position * self.size)

    def values(self, position: Any, xp: Any = np) -> Any:
        """Rounding must not carry a value on its bound out of the model's range."""
        return xp.clip(self.unbounded(position, xp), self.low, self.high)

    def slopes(self, position: Any, xp: Any = np) -> Any:
        """d value / d position."""
        return xp.where(self.logged, self.unbounded(position, xp) + self.shift, self.size)

    def prior_scores(self, values: Any) -> Any:
        """Each value's distance from the centre of its prior, in standard deviations."""
        ratio = jnp.where(self.prior_logged, values, 1) / jnp.where(self.prior_logged, self.prior_centre, 1)
        return self.prior_weight * jnp.where(self.prior_logged, jnp.log(ratio), values - self.prior_centre)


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
