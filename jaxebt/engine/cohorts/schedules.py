"""The values of scheduled parameters during each interval."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Scalar
from jaxebt.engine.plan import Interval
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.exposure import Exposure, trend_over
from jaxebt.scenario.scenario import Scenario


def scheduled(scenario: Scenario, intervals: Interval) -> dict[str, tuple[Float[Array, "*intervals"], ...]]:
    """`Interval.schedules` for the plan's `intervals`. Cycles end at a schedule's times, so each is a straight line."""
    found: dict[str, tuple[Array, ...]] = {}
    for name, schedule in scenario.schedules.items():
        if isinstance(schedule, Exposure):
            found[name] = trend_over(schedule, intervals.time, intervals.duration)
            continue
        times, values, slack = np.asarray(schedule.times), schedule.values, 1e-6 * scenario.cycle
        during, after = (
            np.searchsorted(times, intervals.time + offset + slack, "right") for offset in (0, intervals.duration)
        )
        if schedule.interpolation == "step":
            values = jnp.append(scenario.parameters[name], values)
            found[name] = (values[during], jnp.zeros(np.shape(during)), values[after])
        else:
            piece = np.maximum(during - 1, 0)
            slope = jnp.append(jnp.diff(values) / np.diff(times), 0.0)[piece]
            start = values[piece] + slope * (intervals.time - times[piece])
            found[name] = (start, slope, start + slope * intervals.duration)
    return found


def model_during(model: Model, interval: Interval, elapsed: Scalar) -> Model:
    values = {name: start + slope * elapsed for name, (start, slope, _) in interval.schedules.items()}
    return replaced(model, values) if values else model


def model_after(model: Model, interval: Interval) -> Model:
    return replaced(model, {name: after for name, (_, _, after) in interval.schedules.items()})
