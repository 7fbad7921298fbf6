"""Follows equilibria along one axis, from branch to branch, and locates what happens on the way."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from jaxebt.analysis.bifurcation.criteria import Criteria, UnstableRoots
from jaxebt.analysis.bifurcation.gaps import Gaps
from jaxebt.analysis.bifurcation.paths import Path, both_ways
from jaxebt.analysis.steady_state import search
from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.newton import CurvePoint, Lost
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError

_MOST_BRANCHES = 32
_TOO_MANY = f"Only {_MOST_BRANCHES} branches are followed, so one through {{}} is left out. Narrow the range."
_NO_SEED = "The search for an equilibrium failed at {}, so a branch there may be missing."
_LOST = "A branch could not be followed beyond {}."
_UNCOUNTED = "The eigenvalues could not be counted at {}. It is not marked as stable there."
_NO_FITNESS = "The life of an invader could not be followed at {}. It is not marked as stable there."
_NAMES = {"hopf": "A Hopf point", "fold": "A fold", "invasion": "An invasion point", "prey_escape": "Prey escape"}


class SpecialPoint(NamedTuple):
    kind: str
    point: CurvePoint  # at a Hopf point, its position ends with the frequency
    unknown: int | None = None  # the invader, or the state that escapes


@dataclasses.dataclass
class MarkedBranch:
    """One branch. `stable` says for each point whether it is stable against those that are present."""

    path: Path
    stable: list[bool] = dataclasses.field(default_factory=list)
    special: list[SpecialPoint] = dataclasses.field(default_factory=list)

    @property
    def present(self) -> list[int]:
        return self.path.curve.rows


@dataclasses.dataclass
class BranchFollower:
    system: System
    axis: int  # its entry in a position
    step: float
    gaps: Gaps
    excluded: Collection[int] = ()
    criteria: Criteria | None = None  # without them, stability is not studied

    def seeds(self, position: np.ndarray, coordinates: list[float]) -> list[CurvePoint]:
        """The equilibria that a search finds at each coordinate."""
        system, found, failures = self.system, [], []
        for coordinate in coordinates:
            place = np.where(np.arange(len(position)) == self.axis, coordinate, position)
            try:
                point, _ = search.assemble(System(system.conditions.packing, system.numbers_at(place)), self.excluded)
            except ComputationError as error:
                failures.append((error, place))
                continue
            place[: system.size] = point.position[: system.size]
            found.append(system.at(place))
        if not found:
            raise failures[0][0]
        for _, place in failures:
            self.gaps.add(_NO_SEED, place)
        return found

    def explore(self, seeds: list[CurvePoint], switch: bool = True) -> list[MarkedBranch]:
        """The branches through `seeds` and, with `switch`, those that meet them."""
        system, branches = self.system, list[MarkedBranch]()
        waiting: list[tuple[CurvePoint, int | None]] = [(seed, None) for seed in seeds]
        while waiting:
            point, invader = waiting.pop(0)
            present = sorted({*system.present(point.position), *([] if invader is None else [invader])})
            if any(branch.present == present and branch.path.passes_through(point.position) for branch in branches):
                continue
            if len(branches) == _MOST_BRANCHES:
                self.gaps.add(_TOO_MANY, point.position)
                continue
            branches.append(branch := MarkedBranch(self._path(point, present, invader)))
            for end in branch.path.lost:
                self.gaps.add(_LOST, end.position)
            self._mark(branch)
            for special in branch.special if switch else ():
                if special.kind == "invasion":
                    waiting.append((special.point, None if special.unknown in present else special.unknown))
        return branches

    def _path(self, point: CurvePoint, present: list[int], invader: int | None) -> Path:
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

    def _mark(self, branch: MarkedBranch) -> None:
        system, points = self.system, branch.path.points
        branch.stable = [True] * len(points)
        for end in (points[0], points[-1]):
            branch.special += [
                SpecialPoint("invasion", end, i) for i in system.absent(end.position) if i in branch.present
            ]
        if len(points) < 2:
            branch.stable = [False]
            return
        if self.criteria is not None:
            self._mark_stability(branch, self.criteria)
        self._mark_zeros(branch, "fold", None, lambda point: point.tangent[self.axis])
        for index in system.optional:
            if index not in (*branch.present, *self.excluded):
                self._mark_zeros(branch, "invasion", index, lambda point, i=index: point.residual[i])  # type: ignore[misc]
                for point in points:
                    if np.isnan(point.residual[index]):
                        self.gaps.add(_NO_FITNESS, point.position)

    def _mark_stability(self, branch: MarkedBranch, criteria: Criteria) -> None:
        system = self.system
        # Where something vanishes an eigenvalue is zero, so such an end takes after a close neighbour.
        for _ in range(2):
            branch.path.turn()
            points = branch.path.points
            if system.present(points[-1].position) != branch.present:
                chord = points[-1].position - points[-2].position
                with contextlib.suppress(Lost):
                    points.insert(-1, branch.path.curve.correct(points[-1].position - 2e-3 * chord, chord))
        inner = [point for point in points if system.present(point.position) == branch.present] or points
        states, escapes = [UnstableRoots(None, None)], []
        for point in inner:
            states.append(criteria.unstable_roots(point, states[-1].oscillation))
            escapes.append({} if states[-1].unstable is None else criteria.function(point).escape_rates)
        states = states[1:]
        for point, state in zip(inner, states, strict=True):
            if state.unstable is None:
                self.gaps.add(_UNCOUNTED, point.position)
        stable = [state.unstable == 0 for state in states]
        branch.stable = stable[:1] * (points[0] is not inner[0]) + stable + stable[-1:] * (points[-1] is not inner[-1])
        for ends in itertools.pairwise(zip(inner, states, escapes, strict=True)):
            (before, first, escape_before), (after, second, escape_after) = ends
            if (
                first.unstable is not None
                and second.unstable is not None
                and abs(first.unstable - second.unstable) >= 2
            ):
                damped, growing = ends if first.unstable < second.unstable else ends[::-1]
                if (hopf := self._hopf(branch.path.curve, criteria, damped[0], *growing[:2])) is not None:
                    self._insert(branch, SpecialPoint("hopf", hopf), before, after)
                else:
                    self._unlocated("hopf", before, after)
            for name in escape_before.keys() & escape_after.keys():
                if escape_before[name] * escape_after[name] < 0:
                    test = criteria.prey_escape(name)
                    try:
                        found = branch.path.curve.between((before, after), lambda p, test=test: test(p)[0], 1e-6)  # type: ignore[misc]
                        index = system.conditions.structure.environment.index(name)
                        self._insert(branch, SpecialPoint("prey_escape", found, index), before, after)
                    except Lost:
                        self._unlocated("prey_escape", before, after)

    def _hopf(
        self, curve: Curve, criteria: Criteria, damped: CurvePoint, growing: CurvePoint, state: UnstableRoots
    ) -> CurvePoint | None:
        """Newton's method from the unstable side. Bisection brings it closer until it finds the first crossing."""
        last = len(damped.position) - 1
        solver = Curve(self.system, curve.rows, [*curve.free, last], np.zeros(last + 1), criteria.hopf)
        for _ in range(12):
            chord = growing.position - damped.position
            with contextlib.suppress(Lost):
                if state.oscillation is not None:
                    found = solver.correct(np.append(growing.position[:-1], abs(state.oscillation.imag)), None)
                    between = -0.01 < _share(curve, found, damped, growing) < 1.01
                    if between and criteria.unstable_roots(found, margin=1e-3).unstable in (0, 1):
                        return found
            try:
                middle = curve.correct(damped.position + chord / 2, chord)
            except Lost:
                break
            there = criteria.unstable_roots(middle, state.oscillation)
            damped, growing, state = (middle, growing, state) if there.unstable in (0, 1) else (damped, middle, there)
        return None

    def _mark_zeros(
        self, branch: MarkedBranch, kind: str, unknown: int | None, test: Callable[[CurvePoint], float]
    ) -> None:
        for ends in itertools.pairwise(list(branch.path.points)):
            values = [test(end) for end in ends]
            if np.isfinite(values).all() and (values[0] > 0) != (values[1] > 0):
                curve = dataclasses.replace(branch.path.curve, tolerance=1e-7)
                try:
                    self._insert(branch, SpecialPoint(kind, curve.between(ends, test, 1e-8), unknown), *ends)
                except Lost:
                    self._unlocated(kind, *ends)

    def _unlocated(self, kind: str, before: CurvePoint, after: CurvePoint) -> None:
        message = f"{_NAMES[kind]} near {{}} could not be located, and is not listed. Try a narrow range around it."
        self.gaps.add(message, (before.position + after.position) / 2)

    def _insert(self, branch: MarkedBranch, special: SpecialPoint, before: CurvePoint, after: CurvePoint) -> None:
        """Make it a point of the path, somewhere between two others."""
        path, curve = branch.path, branch.path.curve
        branch.special.append(special)
        first, last = (next(k for k, point in enumerate(path.points) if point is end) for end in (before, after))
        share = _share(curve, special.point, before, after)
        if not 1e-7 < share < 1 - 1e-7:
            return
        place = first + 1 + sum(_share(curve, point, before, after) < share for point in path.points[first + 1 : last])
        position = np.append(special.point.position[:-1], 0.0)
        tangent = curve.direction(special.point)
        tangent *= np.sign((tangent * (after.position - before.position) / curve.scale(position) ** 2).sum())
        path.points.insert(place, dataclasses.replace(special.point, position=position, tangent=tangent))
        branch.stable.insert(
            place, (any if special.kind in ("hopf", "fold") else all)(branch.stable[place - 1 : place + 1])
        )


def _share(curve: Curve, point: CurvePoint, before: CurvePoint, after: CurvePoint) -> float:
    """How far along the chord."""
    chord, offset = (((p.position - before.position) / curve.scale(after.position))[:-1] for p in (after, point))
    return float(chord @ offset / (chord @ chord + 1e-300))


def special_points(branches: list[MarkedBranch]) -> Iterator[SpecialPoint]:
    """An invasion point lies on two branches."""
    seen: list[SpecialPoint] = []
    for branch in branches:
        for special in branch.special:
            scale = branch.path.curve.scale(special.point.position)
            same = (other for other in seen if (other.kind, other.unknown) == (special.kind, special.unknown))
            if all(np.abs((other.point.position - special.point.position) / scale).max() > 1e-5 for other in same):
                seen.append(special)
                yield special
