"""The values of scheduled parameters during each leg."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxebt.engine.plan import Leg
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.scenario import Scenario


def scheduled(scenario: Scenario, legs: Leg) -> dict[str, Any]:
    """`Leg.schedules` for the plan's `legs`. Cycles end at a schedule's times, so each is a straight line."""
    found = {}
    for name, schedule in scenario.schedules.items():
        times, values, slack = np.asarray(schedule.times), schedule.values, 1e-6 * scenario.cycle
        during, after = (np.searchsorted(times, legs.time + offset + slack, "right") for offset in (0, legs.duration))
        if schedule.interpolation == "step":
            values = jnp.append(scenario.parameters[name], values)
            found[name] = (values[during], jnp.zeros(np.shape(during)), values[after])
        else:
            piece = np.maximum(during - 1, 0)
            slope = jnp.append(jnp.diff(values) / np.diff(times), 0.0)[piece]
            start = values[piece] + slope * (legs.time - times[piece])
            found[name] = (start, slope, start + slope * legs.duration)
    return found


def model_during(model: Model, leg: Leg, elapsed: Any) -> Model:
    values = {name: start + slope * elapsed for name, (start, slope, _) in leg.schedules.items()}
    return replaced(model, values) if values else model


def model_after(model: Model, leg: Leg) -> Model:
    return replaced(model, {name: after for name, (_, _, after) in leg.schedules.items()})
