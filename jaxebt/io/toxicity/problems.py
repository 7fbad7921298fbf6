"""From a toxicity test to the scenarios, observations and unknowns of a fit."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxebt.calibration.problem.free import Free
from jaxebt.calibration.problem.noise import GAUSSIAN, Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.alone import needs_no_cycles
from jaxebt.errors import InputError, unknown
from jaxebt.formats.tables import TableFormat
from jaxebt.io.observations import Columns, Data
from jaxebt.io.toxicity.ranges import Range, background_hazard, ranges_of
from jaxebt.io.toxicity.tables import Entry, Test, read_test
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.exposure import Exposure, points_of
from jaxebt.scenario.scenario import Scenario, declaration, unit_of
from jaxebt.simulation.individual import individual_scenario

_DRAWN = 48  # times in a test at which its curves are drawn


def toxicity_test(scenario: Scenario, data: Data, columns: Columns | None, format: TableFormat | None) -> Test | None:
    """None unless the model has an `exposure` and the data have concentrations."""
    if scenario.model.exposure is None:
        return None
    return read_test(data, columns or {}, format, {name: unit_of(scenario.model, name) for name in ("time", "length")})


def usual_noises(scenario: Scenario, test: Test) -> dict[str, Noise]:
    """For each endpoint of the test that the model has."""
    known, seen = individual_scenario(scenario).observables, {entry.endpoint for entry in test.entries}
    length = "length_max" if "length_max" in known else "length"
    noises = {"survival": Noise("binomial", individual=True)} if "survival" in seen else {}
    if "length" in seen and length in known:
        noises[length] = Noise("sqrt_normal", individual=True)
    if "offspring" in seen and "length" in known:
        noises["offspring"] = Noise("sqrt_normal", individual=True)
    return noises


def observations_of(test: Test, noises: Mapping[str, Noise], credit: str = "") -> Observations:
    entries = []
    for name, noise in noises.items():
        own = [entry for entry in test.entries if entry.endpoint == name.removesuffix("_max")]
        if not own:
            raise unknown("endpoint of the test", name, dict.fromkeys(entry.endpoint for entry in test.entries))
        if noise.weights is not None:
            raise InputError("In a toxicity test the young count by their mothers. Remove 'weights'.")
        own = own if noise.kind in GAUSSIAN else [entry._replace(weight=1.0) for entry in own]
        entries += [entry._replace(endpoint=name) for entry in (_pooled(own) if name == "survival" else own)]
    if not entries:
        raise InputError("The test has no survivors, nor anything else that this model predicts. Check its columns.")
    time, observable, value, treatment, replicate, places, weight = map(np.array, zip(*entries, strict=True))
    weights = weight if (weight != 1).any() else None
    return Observations(time, observable, value, treatment, replicate, lambda row: places[row], credit, weights)


def _pooled(survivors: list[Entry]) -> list[Entry]:
    """The vessels of a treatment as one, if all were counted at the same times. That changes no estimate."""
    counts: dict[str, dict[float, list[Entry]]] = defaultdict(lambda: defaultdict(list))
    for entry in survivors:
        counts[entry.treatment][entry.time].append(entry)
    found = []
    for by_time in counts.values():
        alike = len({tuple(sorted(entry.replicate for entry in each)) for each in by_time.values()}) == 1
        for each in by_time.values():
            found += [each[0]._replace(value=sum(entry.value for entry in each), replicate="")] if alike else each
    return found


def exposed(scenario: Scenario, test: Test, data: Observations, own: Mapping[str, Scenario]) -> dict[str, Scenario]:
    """The scenario of each treatment. One that is given as `own` gets the test's exposure unless it has a schedule."""
    name, labels = scenario.model.exposure or "", dict.fromkeys(data.treatment.tolist())
    for label in (label for label in own if label not in labels):
        raise unknown("treatment", label, labels)
    if name in scenario.schedules:
        raise InputError(f"The data give each treatment's concentration. Remove the schedule of '{name}' for all.")
    found, span = {}, float(data.time.max()) or 1.0
    for label in labels:
        each = own.get(label, scenario)
        if name not in each.schedules:
            each = each.with_schedules(**{name: Exposure(*test.exposures[label])})
        each = each.with_times(np.linspace(0, span, _DRAWN + 1)) if each.end == 0 else each
        if each.cycle_is_automatic and needs_no_cycles(individual_scenario(each)):
            each = each.with_solver(cycle=span / _DRAWN)
        found[label] = each
    return _of_one_shape(found, name)


def _of_one_shape(scenarios: dict[str, Scenario], name: str) -> dict[str, Scenario]:
    """With exposures that are padded alike, so that all share one program."""
    exposures = {k: each.schedules[name] for k, each in scenarios.items() if isinstance(each.schedules[name], Exposure)}
    room = max((exposure.values.size for exposure in exposures.values()), default=0)
    for label, exposure in exposures.items():
        if exposure.values.size < room:
            padded = Exposure(*(np.pad(each, (0, room - each.size), "edge") for each in points_of(exposure)))
            scenarios[label] = replaced(scenarios[label], {"schedules": scenarios[label].schedules | {name: padded}})
    return scenarios


def problem_of_test(
    scenario: Scenario,
    test: Test,
    noises: Mapping[str, Noise],
    free: Mapping[str, Free | float] | None,
    treatments: Mapping[str, Scenario],
    credit: str,
    controls: Sequence[str] | None,
    derivatives: str,
    fixed: Collection[str],
) -> FitProblem:
    """Without `free`, all that the data can tell about is estimated, unless it is `fixed`."""
    noises = noises or usual_noises(scenario, test)
    data = observations_of(test, noises, credit)
    scenarios = exposed(scenario, test, data, treatments)
    fitted = [entry for entry in test.entries if {entry.endpoint, f"{entry.endpoint}_max"} & noises.keys()]
    exposures = {label: points_of(each.schedules[scenario.model.exposure or ""]) for label, each in scenarios.items()}
    test = dataclasses.replace(test, entries=fitted, exposures=exposures)
    ranges = {k: v for k, v in ranges_of(test, data, "beta" in scenario.parameters).items() if k in scenario.parameters}
    if free is None:
        free = {name: Free() for name in scenario.parameters if name in ranges and name not in fixed}
    free = {name: how if isinstance(how, Free) else Free(how) for name, how in free.items()}
    unstarted = [name for name, how in free.items() if how.start is None and name in ranges]
    free |= {name: _within(scenario, name, free[name], ranges[name], test.unit) for name in free if name in ranges}
    if controls is None:  # as is usual, the controls come first unless only survival was measured
        controls = test.controls if set(noises) != {"survival"} and len(test.controls) < len(scenarios) else []
    problem = FitProblem(scenarios, data, dict(noises), free, derivatives, controls)
    problem.start_ranges = {name: ranges[name][:2] for name in unstarted}
    # Steps with their own control of error leave no cycle to check.
    problem.checks_accuracy &= not all(needs_no_cycles(individual_scenario(each)) for each in scenarios.values())
    return problem


def _within(scenario: Scenario, name: str, free: Free, usual: Range, unit: str) -> Free:
    """With the start and bounds that the user has left open. Those that were given win."""
    given = [each for each in (free.start, free.min, free.max) if each is not None]
    low = free.min if free.min is not None or any(each <= (usual.min or 0) for each in given) else usual.min
    high = free.max if free.max is not None or any(each >= (usual.max or 0) for each in given) else usual.max
    start = (
        float(np.clip(usual.start, low or 0, np.inf if high is None else high)) if free.start is None else free.start
    )
    label = free.unit or declaration(scenario, name).unit.replace(
        "conc", f"({unit})" if "/" in unit else unit or "conc"
    )
    return dataclasses.replace(free, start=start, min=low, max=high, unit=unit if label == f"({unit})" else label)


def for_forecast(
    scenario: Scenario,
    test: Test,
    noises: Mapping[str, Noise],
    treatments: Mapping[str, Scenario],
    keep: Collection[str],
) -> tuple[dict[str, Scenario], Observations, float | None]:
    """The scenarios and data of a test to predict, and its own controls' background hazard if that replaces `hb`."""
    seen = {entry.endpoint for entry in test.entries}
    data = observations_of(test, {name: each for name, each in noises.items() if name.removesuffix("_max") in seen})
    scenarios = exposed(scenario, test, data, treatments)
    hazard = background_hazard(data, test.controls) if "hb" in scenario.parameters and "hb" not in keep else None
    if hazard is not None:
        scenarios = {label: each.with_parameters(hb=hazard) for label, each in scenarios.items()}
    return scenarios, data, hazard
