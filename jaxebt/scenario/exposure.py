"""A concentration's course in time, which may have any number of points without cutting a run's cycles."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Elementwise, Floats, Numbers, Scalar
from jaxebt.errors import InputError
from jaxebt.modelling.parameters import ANY, NOT_NEGATIVE, is_traced, replaced
from jaxebt.scenario.events import Schedule

_LEAST_ROOM = 32  # points


class Exposure(Schedule):
    """A schedule for a measured or modelled concentration.

    Straight lines join the points, a time given twice is a jump, and the last value is held. Cohort cycles do not
    end at the points: a population feels the mean and the trend over each cycle. Exposures with other times share
    one compiled program.

    Args:
        times: In order, from 0 or earlier.
        values: The concentration at each. They may be traced.

    Raises:
        InputError: If the times are out of order, or a concentration is negative.

    Example:
        One day at 16, and clean water from then on:

        >>> pulse = jaxebt.Exposure([0, 1, 1], [16, 16, 0])
        >>> scenario = jaxebt.Scenario(jaxebt.models.GutsSD(), end=4, schedules={"C": pulse})
        >>> print(f"{jaxebt.simulate_individual(scenario)['damage'][1]:.3f}")
        8.055
    """

    knots: Float[Array, " room"]
    """The times. Like `values`, they repeat their last entry up to a power of two."""

    def __init__(self, times: Numbers, values: Numbers) -> None:
        if is_traced(times):
            raise InputError("An exposure's times have no derivative and cannot be traced. Give plain numbers.")
        knots = np.atleast_1d(np.asarray(ANY.checked("times", times)))
        levels = NOT_NEGATIVE.checked("values", values)
        if knots.ndim != 1 or not knots.size or levels.size != knots.size or levels.ndim > 1:
            raise InputError(f"An exposure has {knots.size} times and {levels.size} values. Give lists that match.")
        if knots[0] > 0:
            raise InputError(f"An exposure starts at time {knots[0]:g}. Give the concentration at time 0 too.")
        for place in np.flatnonzero(np.diff(knots) < 0)[:1]:
            raise InputError(
                f"An exposure's times must be in order, but {knots[place + 1]:g} follows {knots[place]:g}."
            )
        room = np.minimum(np.arange(max(_LEAST_ROOM, 1 << (knots.size - 1).bit_length())), knots.size - 1)
        self.times, self.interpolation = (0.0,), "profile"
        self.knots = ANY.checked("times", knots[room])
        self.values = ANY.checked("values", (levels if is_traced(levels) else np.asarray(levels)).reshape(-1)[room])

    def _seen_from(self, start: Scalar, factor: Scalar) -> Self:
        """Multiplied, and with its clock set so that `start` is time 0."""
        return replaced(self, {"knots": self.knots - start, "values": factor * self.values})


def points_of(schedule: Schedule) -> tuple[Floats, Floats]:
    """The times and values as they were given."""
    if not isinstance(schedule, Exposure):
        return np.array(schedule.times), np.asarray(schedule.values)
    knots, values = np.asarray(schedule.knots), np.asarray(schedule.values)
    count = np.flatnonzero((np.diff(knots) != 0) | (np.diff(values) != 0)).max(initial=-1) + 2
    return knots[:count], values[:count]


def as_exposure(schedule: Schedule, usual: Scalar) -> Exposure:
    """The same course, where `usual` is the parameter's own value. It is not checked, and may be negative."""
    if isinstance(schedule, Exposure):
        return schedule
    knots, values = jnp.array(schedule.times), schedule.values
    if schedule.interpolation == "step":
        knots, values = jnp.repeat(knots, 2), jnp.repeat(jnp.append(usual, values), 2)[1:-1]
    return replaced(Exposure(0.0, 0.0), {"knots": knots, "values": values})


def line_at(exposure: Exposure, time: Elementwise) -> tuple[Array, Array, Array]:
    """The value just after a time, its slope, and the time up to which that line holds."""
    knots, values = jax.lax.stop_gradient(exposure.knots), exposure.values
    passed = jnp.searchsorted(knots, time, side="right", method="scan_unrolled")
    left, right = jnp.maximum(passed - 1, 0), jnp.minimum(passed, len(knots) - 1)
    slope = (values[right] - values[left]) / jnp.where(left < right, knots[right] - knots[left], 1)
    return values[left] + slope * (time - knots[left]), slope, jnp.where(passed < len(knots), knots[right], jnp.inf)


def trend_over(exposure: Exposure, time: Elementwise, duration: Elementwise) -> tuple[Array, Array, Array]:
    """The start and slope of the line with the exposure's mean and first moment over a period, and the value after.

    The slope is limited so that the line is nowhere negative.
    """
    knots, values = jax.lax.stop_gradient(exposure.knots), exposure.values
    widths = jnp.diff(knots)
    once = jnp.append(0.0, jnp.cumsum(widths * (values[:-1] + values[1:]) / 2))
    twice = jnp.append(0.0, jnp.cumsum(widths * once[:-1] + widths**2 * (2 * values[:-1] + values[1:]) / 6))

    def integrals(at: Elementwise) -> tuple[Array, Array]:
        left = jnp.maximum(jnp.searchsorted(knots, at, side="right") - 1, 0)
        past, now = at - knots[left], line_at(exposure, at)[0]
        second = twice[left] + past * once[left] + past**2 * (2 * values[left] + now) / 6
        return once[left] + past * (values[left] + now) / 2, second

    start, slope, straight_until = line_at(exposure, time)
    has_corner = straight_until < time + duration
    width = jnp.where(has_corner, duration, 1.0)
    (first, second), (later_first, later_second) = integrals(time), integrals(time + width)
    mean = (later_first - first) / width
    mean += jax.lax.stop_gradient(jnp.maximum(-mean, 0))  # rounding
    trend = 12 * (width * (first + later_first) / 2 - (later_second - second)) / width**3
    trend = jnp.where(jnp.abs(trend) * width > 2 * mean, jnp.sign(trend) * 2 * mean / width, trend)
    after = line_at(exposure, time + duration)[0]
    return jnp.where(has_corner, mean - trend * width / 2, start), jnp.where(has_corner, trend, slope), after
