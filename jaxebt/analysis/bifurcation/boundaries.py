"""The boundaries of existence and stability in a plane of two parameters."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxebt.analysis.bifurcation.axes import Columns, columns_of, freed
from jaxebt.analysis.bifurcation.branches import BranchFollower, MarkedBranch, SpecialPoint, special_points
from jaxebt.analysis.bifurcation.criteria import Criteria, fold
from jaxebt.analysis.bifurcation.gaps import Gaps
from jaxebt.analysis.bifurcation.paths import Path, both_ways
from jaxebt.analysis.spectrum.characteristic import check_plasticity
from jaxebt.analysis.steady_state import search
from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.equilibrium import excluded_in
from jaxebt.analysis.steady_state.newton import CurvePoint, Lost
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError, InputError, as_count
from jaxebt.scenario.scenario import Scenario

MAX_SCANS = 100
_SCAN_STEP, _STEP = 0.05, 0.025  # of a range
_MARGIN = 0.02  # keeps the count of other roots clear of the pair on the axis
_MOST_CURVES = 64
_TOO_MANY = f"Only {_MOST_CURVES} curves are followed, so one through {{}} is left out. Narrow the ranges."
_LOST = "A boundary could not be followed beyond {}."
_UNORIENTED = "Which side of the boundary through {} is which could not be told, so its direction means nothing."


@dataclasses.dataclass(frozen=True)
class Boundary(Columns):
    """One curve. `curve["max_food"]` is a parameter or an observable along it, or a Hopf curve's `frequency`.

    Attributes:
        kind: "invasion", "fold", "hopf" or "prey_escape".
        name: The invader, or the state that escapes.
        oriented: If so, then with the first parameter across and the second up, the left of the curve is where the
            equilibrium is unstable, the invader invades, or the prey escapes.
    """

    kind: str
    name: str
    oriented: bool = True


@dataclasses.dataclass(frozen=True)
class Boundaries:
    """The result of `boundaries`.

    Attributes:
        ranges: The ends of both parameters' ranges.
        log: The parameters on a logarithmic scale.
        curves: Each has its `kind`, and the parameters and observables along it by name.
        plasticity: What a change in the growth curve acted on.
        scenario: The scenario that was studied.
        gaps: A sentence for each thing that could not be followed, located or counted.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> plane = jaxebt.boundaries(scenario, {"death_rate": (0.2, 0.3), "max_food": (0.1, 0.3)}, scans=2)
        >>> (hopf,) = [curve for curve in plane.curves if curve.kind == "hopf"]
        >>> print(f"{hopf['max_food'].min():.3f}")
        0.246
    """

    ranges: dict[str, tuple[float, float]]
    log: tuple[str, ...]
    curves: tuple[Boundary, ...]
    plasticity: str
    scenario: Scenario
    gaps: tuple[str, ...] = ()


def boundaries(
    scenario: Scenario,
    ranges: Mapping[str, Sequence[float]],
    *,
    log: Iterable[str] = (),
    stability: bool = True,
    plasticity: str = "both",
    scans: int = 3,
    absent: Iterable[str] = (),
) -> Boundaries:
    """The curves of invasion points, folds, Hopf points and prey escape in a plane of two parameters.

    Each curve that crosses a scanned line is followed however it turns, and a Hopf curve for as long as it bounds
    stability. Whatever has to be left out is an `AccuracyWarning`, and is listed in the result's `gaps`.

    Args:
        scenario: The model, and the values of its other parameters.
        ranges: For each of two parameters, the ends of its range.
        log: The parameters on a logarithmic scale.
        stability: Without it only invasion points and folds are sought.
        plasticity: As for `stability`.
        scans: The lines that are scanned in each direction, the edges included.
        absent: As for `equilibrium`.

    Returns:
        The `curves`.

    Raises:
        InputError: If a parameter or its range is wrong, or the scenario has a feature that is not covered.
        ComputationError: If no line can be scanned.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> plane = jaxebt.boundaries(scenario, {"death_rate": (0.2, 0.3), "max_food": (0.1, 0.3)}, scans=2)
        >>> sorted(curve.kind for curve in plane.curves)
        ['hopf', 'prey_escape']
    """
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError("Give the ranges of two parameters, as in {'death_rate': (0.05, 0.3), 'max_food': (1, 9)}.")
    if isinstance(log, bool):
        raise InputError(f"'log' names the parameters on a logarithmic scale, as in log=['{list(ranges)[1]}'].")
    logs = (log,) if isinstance(log, str) else tuple(log)
    scans = as_count("scans", scans, 2, MAX_SCANS)
    check_plasticity(plasticity)
    system = freed(scenario, ranges, logs)
    criteria, gaps = Criteria(system, plasticity), Gaps(system)
    branches = _scan(system, scans, gaps, excluded_in(system, absent), criteria if stability else None)
    curves = tuple(_BoundaryFollower(system, criteria, list(special_points(branches)), gaps).curves())
    ends = {axis.name: (axis.low, axis.high) for axis in system.axes}
    return Boundaries(ends, logs, curves, plasticity, scenario, gaps.reported())


def _scan(system: System, scans: int, gaps: Gaps, excluded: list[int], criteria: Criteria | None) -> list[MarkedBranch]:
    branches: list[MarkedBranch] = []
    failures = []
    for axis, level in itertools.product((0, 1), np.linspace(0, 1, scans)):
        follower = BranchFollower(system, system.size + axis, _SCAN_STEP, gaps, excluded, criteria)
        position = np.concatenate([np.zeros(system.size), [level, level, 0.0]])
        try:
            branches += follower.explore(follower.seeds(position, [0.0, 1.0]))
        except ComputationError as error:
            failures.append(error)
            gaps.add(f"The line along '{system.axes[axis].name}' through {{}} could not be scanned. {error}", position)
    if not branches:
        raise failures[0]
    return branches


@dataclasses.dataclass
class _BoundaryFollower:
    system: System
    criteria: Criteria
    waiting: list[SpecialPoint]
    gaps: Gaps

    def curves(self) -> Iterable[Boundary]:
        system, known = self.system, list[tuple[SpecialPoint, Path]]()
        while self.waiting:
            special = self.waiting.pop(0)
            curve = self._curve(special)
            alike = (
                p for e, p in known if (e.kind, e.unknown, p.curve.rows) == (special.kind, special.unknown, curve.rows)
            )
            if any(path.passes_through(special.point.position) for path in alike):
                continue
            if len(known) == _MOST_CURVES:
                self.gaps.add(_TOO_MANY, special.point.position)
                continue
            try:
                path = both_ways(curve, special.point, _STEP, self._overtaken if special.kind == "hopf" else None)
            except Lost:
                path = Path(curve, [special.point], [special.point])
            known.append((special, path))
            for end in path.lost:
                self.gaps.add(_LOST, end.position)
            if len(path.points) > 1:
                oriented = special.kind == "fold" or self._orient(special, path)
                columns = columns_of(system, path.points)
                if special.kind == "hopf":
                    columns["frequency"] = np.array([point.position[-1] for point in path.points])
                name = "" if special.unknown is None else system.conditions.name(special.unknown)
                yield Boundary(columns, special.kind, name, oriented)

    def _curve(self, special: SpecialPoint) -> Curve:
        system, position = self.system, special.point.position
        present, name = system.present(position), system.conditions.name(special.unknown or 0)
        free = [*present, system.size, system.size + 1]
        curve = functools.partial(Curve, system, floor=np.zeros(len(position)), tolerance=1e-5)
        if special.kind == "invasion":
            return curve([*present, special.unknown or 0], free)
        if special.kind == "hopf":
            return curve(present, [system.size + 2, *free], extra=self.criteria.hopf)
        return curve(present, free, extra=fold(present) if special.kind == "fold" else self.criteria.prey_escape(name))

    def _overtaken(self, points: list[CurvePoint]) -> bool:
        """Ends a Hopf curve where another pair of roots crosses the axis, and leaves that pair's curve waiting."""
        criteria, last = self.criteria, points[-1]
        if last.position[-1] <= 0:  # the pair has become real
            del points[-1]
            return True
        state = criteria.unstable_roots(last, margin=_MARGIN)
        if state.unstable in (0, 1):
            return False
        other = state.oscillation
        while other is not None and len(points) > 1:
            last, root = points.pop(), criteria.root_near(points[-1], other)
            if root.real < 0:
                curve = self._curve(SpecialPoint("hopf", last))
                test = functools.partial(lambda guess, point: criteria.root_near(point, guess).real, other)
                if abs(root.real) > 1e-5 * abs(root):  # else it began at this very crossing
                    points.append(corner := curve.between((points[-1], last), test, 1e-5))
                    position = np.append(corner.position[:-1], abs(criteria.root_near(corner, other).imag))
                    self.waiting.append(SpecialPoint("hopf", self.system.at(position)))
                return True
            other = root if np.isfinite(root) else None
        if other is None:
            if len(points) > 1:
                points.pop()
            raise Lost
        return True

    def _orient(self, special: SpecialPoint, path: Path) -> bool:
        """Turns the path, if need be, by a test beside its middle or another of its points. False if all fail."""
        middle = (len(path.points) - 1) // 2
        for point in (path.points[index] for index in (middle, middle // 2, middle + (middle + 1) // 2)):
            with contextlib.suppress(Lost):
                if np.isfinite(test := self._left_of(special, path, point)) and test != 0:
                    if test < 0:
                        path.turn()
                    return True
        self.gaps.add(_UNORIENTED, path.points[middle].position)
        return False

    def _left_of(self, special: SpecialPoint, path: Path, point: CurvePoint) -> float:
        """Positive if, just left of `point`, a disturbance, the invader or the prey grows."""
        axes, position = slice(self.system.size, -1), point.position.copy()
        across, up = point.tangent[axes] / (np.linalg.norm(point.tangent[axes]) or 1.0)
        position[axes] += 1e-4 * np.array([-up, across])
        left = search.polish(self.system, position)
        if special.kind == "hopf":
            return self.criteria.root_near(left, 1j * position[-1]).real
        return left.residual[path.curve.rows[-1]] if path.curve.extra is None else path.curve.extra(left)[0]
