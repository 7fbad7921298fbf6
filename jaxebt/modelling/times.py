"""Times and ages at which something happens. They shape the computation, so they are plain numbers."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxebt.errors import InputError
from jaxebt.modelling.parameters import POSITIVE, as_float

MAX_TIMES = 2_000_000
ROUNDING = 1e-9  # of an interval: 3 * 0.1 counts as 0.3


@dataclasses.dataclass(frozen=True)
class Every:
    """Regular times, for events, spawning or moults.

    Args:
        interval: The time between them.
        first: The first of them; by default, one interval.
        last: The latest that they may be; by default, the end of the run.

    Raises:
        InputError: The interval is not a positive number.

    Example:
        >>> jaxebt.Every(7).origin
        7.0
    """

    interval: float
    first: float | None = dataclasses.field(default=None, kw_only=True)
    last: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", as_float("every", self.interval, POSITIVE))
        for name in ("first", "last"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_float(name, getattr(self, name)))

    @property
    def origin(self) -> float:
        """The first time."""
        return self.interval if self.first is None else self.first


Times = Every | tuple[float, ...]


def as_times(name: str, times: Any) -> Times:
    if isinstance(times, Every):
        return times
    listed = times if isinstance(times, Iterable) and np.ndim(times) > 0 else [times]  # type: ignore[arg-type]
    return tuple(sorted({as_float(name, time) for time in listed}))


def times_within(times: Times, start: float, end: float) -> np.ndarray:
    """Those of `times` in [start, end]."""
    if not isinstance(times, Every):
        listed = np.asarray(times, float)
        slack = ROUNDING * 1e-3 * max(abs(start), abs(end))
        return listed[(listed >= start - slack) & (listed <= end + slack)]
    end = end if times.last is None else min(end, times.last)
    if (end - max(start, times.origin)) / times.interval > MAX_TIMES:
        raise InputError(
            f"every = {times.interval:g} gives more than {MAX_TIMES:,} times up to {end:g}. "
            "Lengthen the interval or shorten the run."
        )
    low = max(0, math.ceil((start - times.origin) / times.interval - ROUNDING))
    high = math.floor((end - times.origin) / times.interval + ROUNDING)
    return times.origin + times.interval * np.arange(low, high + 1)
