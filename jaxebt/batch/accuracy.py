"""The cycle that the runs of a sweep share."""

import dataclasses

import numpy as np

from jaxebt.batch.design import Design
from jaxebt.batch.inputs import Sweep, member
from jaxebt.batch.outcome import Resolution
from jaxebt.errors import ComputationError
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import choose_cycle


def checked_resolutions(sweep: Sweep) -> dict[str, Resolution]:
    return {start: _resolution(scenario, sweep.design) for start, scenario in sweep.scenarios.items()}


def at_resolutions(sweep: Sweep, resolutions: dict[str, Resolution]) -> Sweep:
    scenarios = {
        start: each
        if each.solver.tolerance is None and each.cycle == resolutions[start].cycle
        else each.with_solver(cycle=resolutions[start].cycle, tolerance=None)
        for start, each in sweep.scenarios.items()
    }
    return dataclasses.replace(sweep, scenarios=scenarios, resolutions=resolutions)


def _resolution(scenario: Scenario, design: Design) -> Resolution:
    """All runs share one program, so a `tolerance` gives the shortest cycle that the first, middle or last needs."""
    if scenario.solver.tolerance is None:
        return Resolution(scenario.cycle)
    cycles, failure = [], None
    for index in sorted({0, int(np.ravel_multi_index([n // 2 for n in design.shape], design.shape)), design.size - 1}):
        try:
            cycles.append(choose_cycle(member(scenario, design, index)).cycle)
        except ComputationError as error:
            failure = error
    if not cycles:
        raise ComputationError(f"No cycle was found for the solver's 'tolerance'. {failure}")
    return Resolution(min(cycles))
