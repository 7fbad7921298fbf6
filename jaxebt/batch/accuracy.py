"""The cycles of a sweep, and the check of its error.

Runs that share a program share a cycle. An automatic cycle holds up to some pace of life, and faster sets come back as
`Status.COARSE`. They go on to the next level, which holds up to twice that pace. A few sets are checked beforehand, as
`simulate` would check them, and each level gets the shortest cycle that any of its own needed.
"""

import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np

from jaxebt.analysis.cycles import refinement
from jaxebt.batch.design import Design
from jaxebt.batch.inputs import Sweep, member
from jaxebt.batch.outcome import Accuracy, Level, SweepResult
from jaxebt.batch.summaries import Statistics
from jaxebt.engine.plan import plan_of
from jaxebt.errors import AccuracyWarning, ComputationError, InputError
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.resolution import Resolution, has_outgrown, with_automatic_cycle, with_fixed_cycle
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation import accuracy

_LEVELS = 16
_SPREAD = 8  # sets that are checked, besides those at the ends of each swept range
_FEW = 256  # sets, for which looking whether a level suits any is cheaper than compiling it


def checked(sweep: Sweep) -> dict[str, Accuracy]:
    """For each start. Replicates of whole individuals differ by chance, so those have no check."""
    if sweep.recipes[0].replication:
        return {start: Accuracy((Level(each.cycle),)) for start, each in sweep.scenarios.items()}
    return {start: _checked(each, sweep.design) for start, each in sweep.scenarios.items()}


def checked_at(scenario: Scenario, design: Design, cycle: float) -> Accuracy:
    """With a cycle that has to be kept."""
    found = _checked(with_fixed_cycle(scenario, cycle), design)
    remedy = "That is the cycle of the saved runs. Start the sweep afresh to change it."
    return dataclasses.replace(found, doubt=found.doubt and f"{found.doubt.rpartition('. ')[0]}. {remedy}")


def settled(sweep: Sweep, accuracies: dict[str, Accuracy]) -> Sweep:
    """With each scenario at its first level."""
    scenarios = {}
    for start, each in sweep.scenarios.items():
        levels = accuracies[start].levels
        scenarios[start] = _at(_halved(each, _last_alike(levels, 0)), levels[0], accuracies[start].automatic)
    return dataclasses.replace(sweep, scenarios=scenarios, accuracies=accuracies)


def next_level(sweep: Sweep, start: str, place: int, numbers: np.ndarray) -> tuple[int, Scenario] | None:
    """The place and scenario of the level for these runs, which outgrew that at `place`. None if there is none."""
    first, levels = sweep.scenarios[start], sweep.accuracies[start].levels
    for later in sorted({_last_alike(levels, each) for each in range(_last_alike(levels, place) + 1, _LEVELS)}):
        last = min(later, len(levels) - 1)
        level = dataclasses.replace(levels[last], cycle=levels[last].cycle / 2 ** (later - last))
        scenario = _at(_halved(first, later - _last_alike(levels, 0)), level, True)
        if len(numbers) > _FEW or any(_holds(scenario, sweep.design, each % sweep.design.size) for each in numbers):
            try:
                plan_of(scenario)
            except InputError:  # too many cycles or slots
                return None
            return later, scenario
    return None


def warn_of_doubts(asked: Sweep, accuracies: dict[str, Accuracy], result: SweepResult) -> None:
    doubts = [
        f"In the start '{start}': " * bool(start) + each.doubt for start, each in accuracies.items() if each.doubt
    ]
    if isinstance(asked.recipes[0].summary, Statistics) and np.isfinite(result["period"]).any():
        for scenario in asked.scenarios.values():
            if (factor := refinement(scenario.with_solver(cycle=None, tolerance=None))) > 2:
                doubts.append(
                    "The outputs are so far apart that they may hide cycles, and give a false period or range. "
                    f"Shorten 'every' to at most {np.diff(scenario.times[-2:]).sum() / factor:.3g}."
                )
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, AccuracyWarning, stacklevel=4)


def _checked(scenario: Scenario, design: Design) -> Accuracy:
    automatic = scenario.cycle_is_automatic
    levels, worst, doubt, passed = [Level(scenario.cycle)], None, "", dict[int, int]()
    waiting = sorted(_places(scenario, design)) if accuracy.is_checked(scenario) else []
    while waiting:
        place, index = waiting.pop(0)
        # Faster sets need a cycle at least as short as slower ones did, whose programs are compiled already.
        for each in range(len(levels), place + 1):
            levels.append(min(levels[-1], Level(scenario.cycle / 2**each), key=lambda level: level.cycle))
        at_level = _at(_halved(scenario, place), levels[place], automatic)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AccuracyWarning)
                found, estimate = accuracy.verified(_member(at_level, design, index))
        except (ComputationError, InputError):  # the sweep's own run of this set gives the status
            continue
        assert estimate is not None
        if found.cycle < levels[place].cycle and _may_run_out(found):  # the same slots now hold only younger ages
            waiting[:0] = [(place, each) for each in passed if passed[each] == place and each != index]
        if found.cycle < levels[place].cycle or found.solver.slots != at_level.solver.slots:
            levels[place] = Level(found.cycle, found.solver.rtol, found.solver.slots)
        passed[index] = place
        if worst is None or estimate.error > worst:
            values = ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(design.values, design.points(index), strict=True)
            )
            said = [str(each.message) for each in caught if each.category is AccuracyWarning]
            worst, doubt = estimate.error, f"With {values}: {said[-1]}" if said else ""
    return Accuracy(tuple(levels), automatic, worst, len(passed), doubt)


def _may_run_out(scenario: Scenario) -> bool:
    return any(train.merges for layout in plan_of(scenario).layouts for train in layout.trains)


def _places(scenario: Scenario, design: Design) -> Iterator[tuple[int, int]]:
    """The first level that holds for each of the sets to check, and the set."""
    for index in _spread(design):
        holding = (place for place in range(_LEVELS) if _holds(_halved(scenario, place), design, index))
        if (place := next(holding, None)) is not None:
            yield place, index


def _last_alike(levels: tuple[Level, ...], place: int) -> int:
    """Levels with the same settings run as one, which holds up to the pace of the last of them."""
    return max((later for later in range(place, len(levels)) if levels[later] == levels[place]), default=place)


def _spread(design: Design) -> list[int]:
    """The first and last set, some between, and for each swept name the sets with its lowest and highest value."""
    chosen = {
        0,
        design.size - 1,
        *(np.arange(1, _SPREAD + 1) * (5**0.5 - 1) / 2 % 1 * design.size).astype(int).tolist(),
    }
    for axis, factor in enumerate(design.factors.values()):
        for values in factor.values():
            for end in (values.argmin(), values.argmax()):
                places = [end if other == axis else length // 2 for other, length in enumerate(design.shape)]
                chosen.add(int(np.ravel_multi_index(places, design.shape)))
    return sorted(chosen)


def _halved(scenario: Scenario, times: int) -> Scenario:
    return with_automatic_cycle(scenario, scenario.cycle / 2**times) if times else scenario


def _at(scenario: Scenario, level: Level, automatic: bool) -> Scenario:
    """With the level's settings. An automatic cycle still holds up to the same pace as before."""
    given = {name: value for name in ("rtol", "slots") if (value := getattr(level, name)) is not None}
    scenario = scenario.with_solver(**given) if given else scenario
    if not automatic:
        return with_fixed_cycle(scenario, level.cycle)
    old = scenario._resolution
    assert old is not None
    return replaced(scenario, {"_resolution": Resolution(old.source, choice=old.choice._replace(cycle=level.cycle))})


def _member(scenario: Scenario, design: Design, index: int) -> Scenario:
    """As the compiled sweep has it: with the scenario's cycle, whatever its own values would choose."""
    return replaced(member(scenario, design, index), {"_resolution": scenario._resolution})


def _holds(scenario: Scenario, design: Design, index: int) -> bool:
    return not has_outgrown(_member(scenario, design, index), structure_of(scenario.model))
