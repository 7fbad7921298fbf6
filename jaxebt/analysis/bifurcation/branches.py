"""Follows equilibria along one axis, from branch to branch, and locates what happens on the way."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from jaxebt.analysis.bifurcation.criteria import Criteria, Unrest
from jaxebt.analysis.bifurcation.paths import Path, both_ways
from jaxebt.analysis.steady_state import search
from jaxebt.analysis.steady_state.arclength import Curve, Lost
from jaxebt.analysis.steady_state.system import Point, System
from jaxebt.errors import ComputationError

_MOST_BRANCHES = 32


class Event(NamedTuple):
    kind: str
    point: Point  # at a Hopf point, its position ends with the frequency
    unknown: int | None = None  # the invader, or the state that escapes


@dataclasses.dataclass
class Trace:
    """One branch. `calm` says for each point whether it is stable against those that are present."""

    path: Path
    calm: list[bool] = dataclasses.field(default_factory=list)
    events: list[Event] = dataclasses.field(default_factory=list)
    uncounted: list[Point] = dataclasses.field(default_factory=list)

    @property
    def present(self) -> list[int]:
        return self.path.curve.rows


@dataclasses.dataclass
class Tracer:
    system: System
    axis: int  # its entry in a position
    step: float
    excluded: Collection[int] = ()
    criteria: Criteria | None = None  # without them, stability is not studied

    def seeds(self, position: np.ndarray, coordinates: list[float]) -> list[Point]:
        """The equilibria that a search finds at each coordinate."""
        system, found, failure = self.system, [], None
        for coordinate in coordinates:
            place = np.where(np.arange(len(position)) == self.axis, coordinate, position)
            try:
                point, _ = search.assemble(System(system.conditions.packing, system.numbers_at(place)), self.excluded)
            except ComputationError as error:
                failure = error
                continue
            place[: system.size] = point.position[: system.size]
            found.append(system.at(place))
        if failure is not None and not found:
            raise failure
        return found

    def explore(self, seeds: list[Point], switch: bool = True) -> list[Trace]:
        """The branches through `seeds` and, with `switch`, those that meet them."""
        system, traces = self.system, list[Trace]()
        waiting: list[tuple[Point, int | None]] = [(seed, None) for seed in seeds]
        while waiting and len(traces) < _MOST_BRANCHES:
            point, invader = waiting.pop(0)
            present = sorted({*system.present(point.position), *([] if invader is None else [invader])})
            if any(trace.present == present and trace.path.passes_through(point.position) for trace in traces):
                continue
            traces.append(trace := Trace(self._path(point, present, invader)))
            self._mark(trace)
            for event in trace.events if switch else ():
                if event.kind == "invasion":
                    waiting.append((event.point, None if event.unknown in present else event.unknown))
        return traces

    def _path(self, point: Point, present: list[int], invader: int | None) -> Path:
        curve = Curve(self.system, present, [*present, self.axis], np.zeros(len(point.position)), tolerance=1e-5)
        try:
            if invader is None:
                path = both_ways(curve, point, self.step)
            else:
                first = curve.emerge(point, invader)
                path = Path(curve, [first])
                path.walk(self.step)
                path.points[0] = dataclasses.replace(point, tangent=first.tangent)
        except Lost:
            return Path(curve, [point], lost=[point])
        if path.points[0].position[self.axis] > path.points[-1].position[self.axis]:
            path.turn()
        return path

    def _mark(self, trace: Trace) -> None:
        system, points = self.system, trace.path.points
        trace.calm = [True] * len(points)
        for end in (points[0], points[-1]):
            trace.events += [Event("invasion", end, i) for i in system.absent(end.position) if i in trace.present]
        if len(points) < 2:
            trace.calm = [False]
            return
        if self.criteria is not None:
            self._mark_unrest(trace, self.criteria)
        self._mark_zeros(trace, "fold", None, lambda point: point.tangent[self.axis])
        for index in system.optional:
            if index not in (*trace.present, *self.excluded):
                self._mark_zeros(trace, "invasion", index, lambda point, i=index: point.residual[i])  # type: ignore[misc]

    def _mark_unrest(self, trace: Trace, criteria: Criteria) -> None:
        system = self.system
        # Where something vanishes an eigenvalue is zero, so such an end takes after a close neighbour.
        for _ in range(2):
            trace.path.turn()
            points = trace.path.points
            if system.present(points[-1].position) != trace.present:
                chord = points[-1].position - points[-2].position
                with contextlib.suppress(Lost):
                    points.insert(-1, trace.path.curve.correct(points[-1].position - 2e-3 * chord, chord))
        inner = [point for point in points if system.present(point.position) == trace.present] or points
        states, escapes = [Unrest(None, None)], []
        for point in inner:
            states.append(criteria.unrest(point, states[-1].oscillation))
            escapes.append({} if states[-1].unstable is None else criteria.function(point).escape_rates)
        states = states[1:]
        trace.uncounted = [point for point, state in zip(inner, states, strict=True) if state.unstable is None]
        calm = [state.unstable == 0 for state in states]
        trace.calm = calm[:1] * (points[0] is not inner[0]) + calm + calm[-1:] * (points[-1] is not inner[-1])
        for ends in itertools.pairwise(zip(inner, states, escapes, strict=True)):
            (before, first, escape_before), (after, second, escape_after) = ends
            if (
                first.unstable is not None
                and second.unstable is not None
                and abs(first.unstable - second.unstable) >= 2
            ):
                quiet, restless = ends if first.unstable < second.unstable else ends[::-1]
                if (hopf := self._hopf(trace.path.curve, criteria, quiet[0], *restless[:2])) is not None:
                    self._insert(trace, Event("hopf", hopf), before, after)
            for name in escape_before.keys() & escape_after.keys():
                if escape_before[name] * escape_after[name] < 0:
                    test = criteria.prey_escape(name)
                    with contextlib.suppress(Lost):
                        found = trace.path.curve.between((before, after), lambda p, test=test: test(p)[0], 1e-6)  # type: ignore[misc]
                        state = system.conditions.structure.environment.index(name)
                        self._insert(trace, Event("prey_escape", found, state), before, after)

    def _hopf(self, curve: Curve, criteria: Criteria, quiet: Point, restless: Point, state: Unrest) -> Point | None:
        """Newton's method from the unstable side. Bisection brings it closer until it finds the first crossing."""
        last = len(quiet.position) - 1
        solver = Curve(self.system, curve.rows, [*curve.free, last], np.zeros(last + 1), criteria.hopf)
        for _ in range(12):
            chord = restless.position - quiet.position
            with contextlib.suppress(Lost):
                if state.oscillation is not None:
                    found = solver.correct(np.append(restless.position[:-1], abs(state.oscillation.imag)), None)
                    between = -0.01 < _share(curve, found, quiet, restless) < 1.01
                    if between and criteria.unrest(found, margin=1e-3).unstable in (0, 1):
                        return found
            try:
                middle = curve.correct(quiet.position + chord / 2, chord)
            except Lost:
                break
            there = criteria.unrest(middle, state.oscillation)
            quiet, restless, state = (middle, restless, state) if there.unstable in (0, 1) else (quiet, middle, there)
        return None

    def _mark_zeros(self, trace: Trace, kind: str, unknown: int | None, test: Callable[[Point], float]) -> None:
        for ends in itertools.pairwise(list(trace.path.points)):
            values = [test(end) for end in ends]
            if np.isfinite(values).all() and (values[0] > 0) != (values[1] > 0):
                curve = dataclasses.replace(trace.path.curve, tolerance=1e-7)
                try:
                    self._insert(trace, Event(kind, curve.between(ends, test, 1e-8), unknown), *ends)
                except Lost:
                    trace.path.lost.append(ends[0])

    def _insert(self, trace: Trace, event: Event, before: Point, after: Point) -> None:
        """Make the event a point of the path, somewhere between two others."""
        path, curve = trace.path, trace.path.curve
        trace.events.append(event)
        first, last = (next(k for k, point in enumerate(path.points) if point is end) for end in (before, after))
        share = _share(curve, event.point, before, after)
        if not 1e-7 < share < 1 - 1e-7:
            return
        place = first + 1 + sum(_share(curve, point, before, after) < share for point in path.points[first + 1 : last])
        position = np.append(event.point.position[:-1], 0.0)
        tangent = curve.direction(event.point)
        tangent *= np.sign((tangent * (after.position - before.position) / curve.scale(position) ** 2).sum())
        path.points.insert(place, dataclasses.replace(event.point, position=position, tangent=tangent))
        trace.calm.insert(place, (any if event.kind in ("hopf", "fold") else all)(trace.calm[place - 1 : place + 1]))


def _share(curve: Curve, point: Point, before: Point, after: Point) -> float:
    """How far along the chord."""
    chord, offset = (((p.position - before.position) / curve.scale(after.position))[:-1] for p in (after, point))
    return float(chord @ offset / (chord @ chord + 1e-300))


def distinct_events(traces: list[Trace]) -> Iterator[Event]:
    """An invasion point lies on two branches."""
    seen: list[Event] = []
    for trace in traces:
        for event in trace.events:
            scale = trace.path.curve.scale(event.point.position)
            same = (other for other in seen if (other.kind, other.unknown) == (event.kind, event.unknown))
            if all(np.abs((other.point.position - event.point.position) / scale).max() > 1e-5 for other in same):
                seen.append(event)
                yield event
