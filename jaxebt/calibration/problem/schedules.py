"""Treatments' schedules on common times, so that they differ only in numbers and share one compiled program."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxebt._types import Floats
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.events import Schedule
from jaxebt.scenario.scenario import Scenario

_FEW_TIMES = 400  # each ends a cycle in every treatment; many more cost more than compiling again


def on_common_times(scenarios: Mapping[str, Scenario], free: Collection[str]) -> dict[str, Scenario]:
    """The same courses in time. A schedule is left alone if its values or its parameter are `free`."""
    found = dict(scenarios)
    for name in dict.fromkeys(name for scenario in scenarios.values() for name in scenario.schedules):
        own = [scenario.schedules[name] for scenario in scenarios.values() if name in scenario.schedules]
        times = np.unique(np.concatenate([schedule.times for schedule in own]))
        kinds = {schedule.interpolation for schedule in own}
        is_free = any(each == name or each.startswith(f"schedules.{name}.") for each in free)
        most = max(_FEW_TIMES, 2 * max(len(each.times) for each in own))
        if is_free or kinds not in ({"step"}, {"linear"}) or len(times) > most:
            continue
        for label, scenario in found.items():
            covered = own[0].interpolation == "step" or (times[0] <= scenario.start and scenario.end <= times[-1])
            if covered and name in scenario.parameters:
                schedule = Schedule(times.tolist(), _values(scenario, name, times), interpolation=own[0].interpolation)
                found[label] = replaced(scenario, {"schedules": scenario.schedules | {name: schedule}})
    return found


def _values(scenario: Scenario, name: str, times: Floats) -> Floats:
    usual, schedule = np.asarray(scenario.parameters[name], float), scenario.schedules.get(name)
    if schedule is None:
        return np.full(len(times), usual)
    if schedule.interpolation == "linear":
        return np.interp(times, schedule.times, schedule.values)
    return np.append(usual, schedule.values)[np.searchsorted(schedule.times, times, "right")]
