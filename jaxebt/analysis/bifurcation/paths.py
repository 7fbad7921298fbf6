"""A whole curve as a list of points: followed both ways, recognised when met again, and filled in."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.newton import CurvePoint, Lost

_LONGEST = 0.4  # of a step, in relative change
_MOST_STEPS = 3000

Stop = Callable[[list[CurvePoint]], bool]  # may also trim or replace the last points


@dataclasses.dataclass
class Path:
    """The tangents all point from the first point to the last."""

    curve: Curve
    points: list[CurvePoint]
    lost: list[CurvePoint] = dataclasses.field(default_factory=list)  # the ends at which it could not be followed

    def passes_through(self, position: np.ndarray) -> bool:
        free, positions = self.curve.free, np.array([point.position for point in self.points])
        scale = self.curve.scale(position)
        offsets = ((position - positions) / scale)[:, free]
        if np.abs(offsets).max(axis=1).min() < 1e-4:
            return True
        chords = -np.diff(offsets, axis=0)
        squares = (chords**2).sum(axis=1) + 1e-300
        shares = np.clip((offsets[:-1] * chords).sum(axis=1) / squares, 0, 1)
        misses = ((offsets[:-1] - shares[:, None] * chords) ** 2).sum(axis=1)
        for index in np.flatnonzero(misses < 0.1 * squares):
            chord = positions[index + 1] - positions[index]
            with contextlib.suppress(Lost):
                found = self.curve.correct(positions[index] + shares[index] * chord, chord)
                if np.abs((found.position - position) / scale)[free].max() < 1e-4 + 0.02 * squares[index] ** 0.5:
                    return True
        return False

    def walk(self, step: float, stop: Stop | None = None) -> None:
        """Go on from the last point, by at most `step` along each axis."""
        start, size = self.points[-1], self.curve.system.size
        ahead = start.position + 1e-9 * start.tangent / np.linalg.norm(start.tangent / self.curve.scale(start.position))
        if any(not 0 <= ahead[index] <= 1 for index in self.curve.free if size <= index < len(ahead) - 1):
            return
        own, infinite = [start], 1e30 * self.curve.scale(start.position)
        try:
            for point in self.curve.follow(start, _LONGEST, step, _MOST_STEPS):
                if (np.abs(point.position) > infinite).any():
                    raise Lost
                own.append(point)
                if stop is not None and stop(own):
                    break
                if len(own) > 8 and Path(self.curve, own[-2:]).passes_through(start.position):
                    own[-1] = start
                    break
        except Lost:
            self.lost.append(own[-1])
        self.points += own[1:]

    def turn(self) -> None:
        self.points = [dataclasses.replace(point, tangent=-point.tangent) for point in reversed(self.points)]

    def filled(self, count: int) -> Iterator[tuple[int, CurvePoint]]:
        """At least `count` points in all, each with the index of the last of `points` that is not after it."""
        positions = np.array([point.position for point in self.points])
        ranges = np.abs(positions).max(axis=0) + 1e-300
        lengths = np.linalg.norm(np.diff(positions, axis=0) / ranges, axis=1)
        shares = np.cumsum([0.0, *lengths]) / (lengths.sum() or 1.0)
        added = np.diff(np.round(shares * max(count - len(positions), 0))).astype(int)
        curve = dataclasses.replace(self.curve, tolerance=1e-4)
        for index, (before, after) in enumerate(zip(self.points, self.points[1:], strict=False)):
            yield index, before
            chord, scale = after.position - before.position, curve.scale(after.position)
            span = np.linalg.norm(chord / scale)
            first, last = (p.tangent * span / np.linalg.norm(p.tangent / scale) - chord for p in (before, after))
            for t in np.arange(1, added[index] + 1) / (added[index] + 1):
                with contextlib.suppress(Lost):  # Hermite's cubic is close enough for one Newton step
                    guess = before.position + t * chord + t * (1 - t) * ((1 - t) * first - t * last)
                    yield index, curve.correct(guess, chord)
        yield len(positions) - 1, self.points[-1]


def both_ways(curve: Curve, seed: CurvePoint, step: float, stop: Stop | None = None) -> Path:
    path = Path(copy.copy(curve), [dataclasses.replace(seed, tangent=curve.direction(seed))])
    path.walk(step, stop)
    if len(path.points) == 1 or path.points[-1] is not path.points[0]:
        path.turn()
        path.curve = curve
        path.walk(step, stop)
    return path
