"""What is known before a run: where its cycles fall and how many slots it needs. Plain NumPy."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxebt.engine.cohorts.subjects import Subject, Survivor
from jaxebt.engine.phases import Phases, phases_of
from jaxebt.engine.rotation import Rotation, rotation_of
from jaxebt.errors import InputError
from jaxebt.modelling.model import Population
from jaxebt.modelling.rates import Life
from jaxebt.modelling.structure import Structure, structure_of
from jaxebt.modelling.times import Every, Times, as_times, times_within
from jaxebt.scenario.events import Stock
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.resolution import UNMERGED, merges_by_age
from jaxebt.scenario.scenario import Scenario, life_of
from jaxebt.scenario.solver import MAX_SLOTS, Solver

MAX_CYCLES = 5_000_000
MAX_INTERACTING = 5_000
SLOTS_WITHOUT_LIFESPAN = 4096  # many, since a run under `jit`, `grad` or `vmap` cannot try again with more
_INTERACTING_SLOTS = 512  # fewer with pairwise interaction, where each step costs their square
FOUNDING = -1  # in place of an event
_PIECES, _MOST_STOCKED = 32, 256  # cohorts for animals with a spread, since a shorter cycle does not narrow theirs
_VECTOR = 8  # slots come in multiples of this, so that vectorised loops leave no remainder
_COINCIDENT = 1e-7  # of a cycle: closer times are one time


class Interval(NamedTuple):
    """One solve. Those that do not `commit` only reach an output time inside a cycle, and are then dropped."""

    time: Any
    duration: Any
    cycle: Any  # the length of the cycle that the interval lies in
    earlier: Any  # the cycles before that one
    commits: Any
    observes: Any
    events: tuple[Any, ...]  # by event, its occurrence at the interval's end, counted from 0; else -1
    spawns: tuple[Any, ...]  # by population, likewise
    schedules: dict[str, Any]  # by parameter, its value at the start, its slope, and its value after the end
    moves: dict[tuple[str, int], Any]  # by population and a train's first slot, those of its `rotation`


@dataclasses.dataclass(frozen=True)
class Train:
    """Slots for one kind of newborn from one source, in a ring whose last slot takes in all older cohorts.

    With a `rotation`, old cohorts join in pairs instead.
    """

    source: str  # born, spawned or released
    kind: str
    start: int
    slots: int
    merges: bool  # false when the run cannot fill its slots
    closings: int  # the cohorts that enter it during the run
    rotation: Rotation | Phases | None = None

    @property
    def last(self) -> int:
        return self.start + self.slots - 1

    def order(self, closings: int) -> np.ndarray:
        """Its slots from the youngest cohort to the oldest, after so many closings."""
        if self.rotation:
            return self.start + self.rotation.order(closings, self.slots)
        slots = self.start + np.arange(self.slots)
        return np.append(np.roll(slots[: self.slots - self.merges], closings), slots[self.slots - self.merges :])


@dataclasses.dataclass(frozen=True)
class Layout:
    """One population's slots: its trains, then the founders, then the stocked animals."""

    life: Life
    trains: tuple[Train, ...]
    stocked: dict[tuple[int, int], int]  # the first slot by event and cohort
    pieces: dict[tuple[int, int], int]  # likewise, into how many each entry is cut
    size: int
    subject: type[Subject]

    def order(self, at_end: bool) -> np.ndarray:
        """The slots at the start or the end of the run, with each train from youngest to oldest."""
        own = [train.order(train.closings * at_end) for train in self.trains]
        return np.concatenate([*own, np.arange(sum(map(len, own)), self.size)])


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    structure: Structure
    solver: Solver
    rtol: float
    cycle: float  # the longest
    layouts: tuple[Layout, ...]
    intervals: Interval  # arrays over the intervals
    opening: Interval  # what happens at the start itself
    outputs: np.ndarray  # the interval of each output time
    history: int  # the cycles that the model may look back on

    @property
    def trains(self) -> tuple[tuple[int, ...], ...]:
        """By population, the slots of each train."""
        return tuple(tuple(train.slots for train in layout.trains) for layout in self.layouts)


def plan_of(scenario: Scenario) -> Plan:
    structure, model = structure_of(scenario.model), scenario.model
    populations = [life.population(model) for life in structure.lives]

    def within(times: Times | None) -> np.ndarray:
        found = times_within(as_times("times", () if times is None else times), scenario.start, scenario.end)
        # What was due at the start of a continued run has already happened.
        return found if scenario.state is None else found[found > scenario.start + _COINCIDENT * scenario.cycle]

    events = [within(event.times) for event in scenario.events]
    spawns = [within(population.spawning_times) for population in populations]
    # Animals born at time 0 moult at these times, so cycles that end there take them exactly.
    moults = [within(population.moult_ages) for population in populations]
    knots = [within(schedule.times) for schedule in scenario.schedules.values()]
    grid = _grid(scenario, np.concatenate([*events, *spawns, *moults, *knots]))
    intervals, opening, outputs = _intervals(scenario, grid, events, spawns)
    layouts = tuple(_layout(scenario, structure, index, grid, spawns[index], events) for index in range(len(spawns)))
    history = _most_within(grid, model.memory) + 2 if structure.remembered else 0
    rtol = scenario.solver.rtol or min(model.rtol, scenario.solver.tolerance or 1)
    intervals = with_moves(intervals, layouts)
    return Plan(structure, scenario.solver, rtol, scenario.cycle, layouts, intervals, opening, outputs, history)


def with_moves(intervals: Interval, layouts: Sequence[Layout]) -> Interval:
    trains = [(layout.life.name, train) for layout in layouts for train in layout.trains]
    moves = {(name, each.start): each.rotation.moves(intervals.earlier) for name, each in trains if each.rotation}
    return intervals._replace(moves=moves)


def _grid(scenario: Scenario, breaks: np.ndarray) -> np.ndarray:
    """The ends of all cycles: between two breaks they are equal, and no longer than the solver's cycle."""
    start, end, cycle = scenario.start, scenario.end, scenario.cycle
    if (end - start) / cycle > MAX_CYCLES:
        raise InputError(
            f"cycle = {cycle:g} gives {(end - start) / cycle:.3g} cohort cycles, and the limit is {MAX_CYCLES:,}. "
            "Lengthen the cycle or shorten the run."
        )
    slack = _COINCIDENT * min(cycle, end - start)
    inner = np.unique(breaks[(breaks > start + slack) & (breaks < end - slack)])
    breaks = np.unique([start, *inner[np.diff(inner, prepend=-np.inf) > slack], end])
    counts = np.maximum(np.ceil(np.diff(breaks) / cycle - _COINCIDENT), 1).astype(int)
    positions = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.arange(positions[-1] + 1), positions, breaks)


def _nearest(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.rint(np.interp(times, grid, np.arange(len(grid)))).astype(int)


def _intervals(
    scenario: Scenario, grid: np.ndarray, events: list[np.ndarray], spawns: list[np.ndarray]
) -> tuple[Interval, Interval, np.ndarray]:
    times, cycles = scenario.times, len(grid) - 1
    nearest = _nearest(grid, times)
    on_grid = (np.abs(grid[nearest] - times) <= _COINCIDENT * min(scenario.cycle, grid[-1] - grid[0])) & (nearest > 0)
    aside = times[~on_grid]
    cycle = np.concatenate([np.maximum(np.searchsorted(grid, aside) - 1, 0), np.arange(cycles)])
    ends = np.concatenate([aside, grid[1:]])
    order = np.argsort(cycle, kind="stable")
    place = np.argsort(order)
    outputs = np.empty(len(times), int)
    outputs[~on_grid], outputs[on_grid] = place[: len(aside)], place[len(aside) + nearest[on_grid] - 1]
    cycle, ends, commits = cycle[order], ends[order], order >= len(aside)

    def occurrences(when: np.ndarray) -> np.ndarray:
        due = np.full(len(grid), -1, np.int32)
        due[_nearest(grid, when)] = np.arange(len(when))
        if (due >= 0).sum() < len(when):
            raise InputError("Two times of one event are too close to tell apart. List that time once.")
        return due

    def at_ends(due: np.ndarray) -> np.ndarray:
        return np.where(commits, due[np.minimum(cycle + 1, cycles)], -1).astype(np.int32)

    due = [[occurrences(when) for when in group] for group in (events, spawns)]
    lengths = np.append(np.diff(grid), scenario.cycle)
    observes = np.isin(np.arange(len(ends)), outputs)
    intervals = Interval(
        grid[cycle],
        np.maximum(ends - grid[cycle], 0),
        lengths[cycle],
        cycle.astype(np.int32),
        commits,
        observes,
        tuple(map(at_ends, due[0])),
        tuple(map(at_ends, due[1])),
        {},
        {},
    )
    first = [tuple(each[0] for each in group) for group in due]
    return intervals, Interval(grid[0], 0.0, lengths[0], 0, True, False, first[0], first[1], {}, {}), outputs


def _most_within(times: np.ndarray, window: float) -> int:
    return int(np.max(np.searchsorted(times, times + window, side="right") - np.arange(len(times)), initial=0))


def _layout(
    scenario: Scenario, structure: Structure, index: int, grid: np.ndarray, spawns: np.ndarray, events: list[np.ndarray]
) -> Layout:
    life, state = structure.lives[index], scenario.state
    lifespan = life.population(scenario.model).lifespan
    sources = () if scenario._alone else ("born", "spawned", "released")
    wanted = [(source, kind) for source in sources for kind in getattr(life, source)]
    saved = kept_trains(scenario, index, len(wanted))
    interacting = any(each.interactions for each in structure.lives)
    trains, size, usual = [], 0, _INTERACTING_SLOTS if interacting else SLOTS_WITHOUT_LIFESPAN
    for place, (source, kind) in enumerate(wanted):
        closings, old = spawns if source == "spawned" else grid[1:], saved[place] if saved else 0
        slots = usual if lifespan is None else _most_within(closings, lifespan) + 1
        if lifespan is not None and old and len(closings) < slots:
            slots = max(slots, int(lifespan / scenario.cycle) + 2)
        slots = max(min(scenario.solver.slots or slots, len(closings) + old), old, 2)
        train = Train(source, kind, size, slots, slots < len(closings) + old, len(closings))
        if source == "born" and merges_by_age(scenario, life):
            train = _rotating(scenario, train, closings, lifespan, old)
        elif source != "spawned" and not (state or scenario.solver.slots) and train.slots > UNMERGED:
            train = _phased(life, life.population(scenario.model).moult_ages, train, grid)
        trains.append(train)
        size += train.slots

    pieces = {}

    def members(place: int, cohorts: Sequence[Cohort], times: int) -> Iterator[tuple[int, int]]:
        """With the slots that each takes."""
        for member, cohort in enumerate(cohorts):
            if life_of(structure, cohort.population) == life:
                count = cohort.number.size * variants_of(life.population(scenario.model), cohort)
                wanted = min(_PIECES, _MOST_STOCKED // max(times, 1)) if cohort.spread else 1
                pieces[place, member] = max(wanted // max(count, 1), 1)
                yield member, count * pieces[place, member] * times

    size += sum(count for _, count in members(FOUNDING, scenario.cohorts, 1))
    size += 0 if state is None else state.cohorts[life.name].number.size - sum(saved)
    stocked = {}
    for place, event in enumerate(scenario.events):
        for cohort, count in members(place, event.cohorts, len(events[place])) if isinstance(event, Stock) else ():
            stocked[place, cohort] = size
            size += count
    limit = MAX_INTERACTING if interacting else 4 * MAX_SLOTS
    if size > limit or any(train.slots > MAX_SLOTS for train in trains):
        raise InputError(
            f"The run needs {size:,} slots for its cohorts, and the limit is {min(limit, MAX_SLOTS):,}. "
            "Lengthen the solver's 'cycle', or set its 'slots' lower."
        )
    size = max(size, 1) if size < _VECTOR else size + -size % _VECTOR
    own = dataclasses.replace(life, scheduled=bool(scenario.schedules))
    if scenario._alone and pieces:  # its young are removed
        return Layout(dataclasses.replace(own, released=()), (), stocked, pieces, size, Survivor)
    return Layout(own, tuple(trains), stocked, pieces, size, Subject)


def _rotating(scenario: Scenario, train: Train, closings: np.ndarray, lifespan: float | None, old: int) -> Train:
    """Cohorts join at fixed ages, so that a finer cycle also makes the joined ones finer."""
    assert scenario._resolution is not None
    ages, before = scenario._resolution.choice.ages, max(round(scenario.start / scenario.cycle), 0)
    cycles = [max(age / scenario.cycle, _most_within(closings, age) - 1) for age in ages]
    rotation = rotation_of(cycles, before, len(closings))
    if lifespan is not None and train.slots <= 2 * rotation.slots:
        return train
    surplus = max(old - len(rotation.kept(0)), 0)  # the oldest of a saved state, which stay as they are
    return dataclasses.replace(train, slots=rotation.slots + surplus, merges=False, rotation=rotation)


def _phased(life: Life, moults: Times | None, train: Train, grid: np.ndarray) -> Train:
    """Joins cohorts of different instars, unless the model could tell."""
    if not isinstance(moults, Every) or moults.last is not None:
        return train
    if life.counters != ("instar",) or life.reads & {"age", "instar"}:
        return train
    phases = phases_of(moults, grid)
    joining = dataclasses.replace(train, slots=phases.slots, merges=False, rotation=phases)
    return joining if 2 * joining.slots < train.slots else train


def variants_of(population: Population, cohort: Cohort) -> int:
    """Into how many kinds a trait that varies splits a cohort of founders."""
    return 1 if cohort.kind else population._variants


def kept_trains(scenario: Scenario, index: int, count: int) -> tuple[int, ...]:
    """The saved state's trains. If this model has others, the saved cohorts count as founders."""
    saved = () if scenario.state is None else scenario.state.trains[index]
    return saved if len(saved) == count else ()
