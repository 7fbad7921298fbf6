"""Pseudo-arclength continuation: the nearest point of a curve, steps along it, and the zeros of a test on it."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxebt.analysis.life_history import solve as life_history
from jaxebt.analysis.steady_state.newton import ABSENT, CurvePoint, Equations, Lost, newton, solve

Extra = Callable[[CurvePoint], np.ndarray]

TOLERANCE = 1e-7  # of Newton's last step, whose square is the error left
_DIFFERENCE = 1e-5
_LARGEST_UNIT = 10  # times what is left of a resource
_MOST_USED = 0.7  # of it, in one step


def _axes(jacobian: np.ndarray) -> np.ndarray:
    """Orthonormal directions, of which the last change nothing."""
    if not np.isfinite(jacobian).all():
        raise Lost
    return np.linalg.svd(jacobian / np.abs(jacobian).max(axis=1, keepdims=True, initial=ABSENT))[2]


@dataclasses.dataclass
class Curve:
    """The positions at which the conditions `rows`, and any `extra` ones, hold as the entries `free` vary.

    Lengths are relative: an unknown counts in units of its own size, or of its `floor` where that is larger. The
    floor sinks with a resource, since all that matters may happen in its last millionth.
    """

    system: Equations
    rows: list[int]
    free: list[int]
    floor: np.ndarray
    extra: Extra | None = None
    tolerance: float = TOLERANCE
    life_tolerance: float = life_history.TOLERANCE
    most_miss: float = 0.25  # how far from its guess a point may lie, in lengths of the step
    _gradient: np.ndarray | None = None  # of `extra`, by differences, once a correction

    def scale(self, position: np.ndarray) -> np.ndarray:
        scale = np.maximum(np.abs(position), self.floor)
        for index in self.system.resources:
            if position[index] > 1e-15 * scale[index]:
                scale[index] = min(scale[index], _LARGEST_UNIT * position[index])
        scale[self.system.size : -1] = 1.0
        scale[scale <= ABSENT] = 1.0
        return scale

    def _linearised(self, point: CurvePoint, scale: np.ndarray, fresh: bool) -> tuple[np.ndarray, np.ndarray]:
        residual, jacobian = point.residual.take(self.rows), point.jacobian.take(self.rows, 0)
        if self.extra is not None:
            if not np.isfinite(residual).all():
                raise Lost
            value = self.extra(point)
            if fresh or self._gradient is None:
                directions = _axes((jacobian * scale)[:, self.free])[len(self.rows) :]
                shifts = np.zeros((len(directions), len(scale)))
                shifts[:, self.free] = _DIFFERENCE * directions * scale[self.free]
                shifted = (self._settled(point.position + shift, scale, self.free) for shift in shifts)
                changes = np.array([self.extra(each) - value for each in shifted])
                self._gradient = np.zeros((len(value), len(scale)))
                self._gradient[:, self.free] = changes.T @ directions / (_DIFFERENCE * scale[self.free])
            residual, jacobian = np.concatenate([residual, value]), np.vstack([jacobian, self._gradient])
        return residual, jacobian

    def _settled(self, position: np.ndarray, scale: np.ndarray, free: list[int]) -> CurvePoint:
        """The nearest equilibrium. `extra` is costly, and away from equilibria it can vary wildly."""

        def linearise(position: np.ndarray) -> tuple[CurvePoint, np.ndarray, np.ndarray, np.ndarray]:
            point = self.system.at(position)
            return point, point.residual[self.rows], point.jacobian[self.rows], scale

        point, settled = newton(self.system, linearise, position, free, tolerance=1e-10, iterations=12)
        return point if np.abs((settled - point.position) / scale).max() < 1e-14 else self.system.at(settled)

    def correct(self, guess: np.ndarray, across: np.ndarray | int | None, iterations: int = 8) -> CurvePoint:
        """The point near `guess`, moving at right angles to `across`, or with that entry fixed.

        Its tangent points along `across`. With `None`, the conditions alone fix the point.
        """
        system, scale, count = self.system, self.scale(guess), itertools.count()
        if isinstance(across, int):
            free, normal = [index for index in self.free if index != across], np.eye(len(guess))[[across]] / scale
        else:
            free, normal = self.free, np.zeros((0, len(guess))) if across is None else (across / scale**2)[None]
        bordered = normal

        def linearise(position: np.ndarray) -> tuple[CurvePoint, np.ndarray, np.ndarray, np.ndarray]:
            nonlocal bordered
            point = self._settled(position, scale, free) if self.extra else system.at(position, self.life_tolerance)
            residual, jacobian = self._linearised(point, scale, fresh=next(count) % 4 == 0)
            bordered = np.concatenate([jacobian, normal])
            if isinstance(across, np.ndarray):
                return point, np.append(residual, 0.0), bordered, scale
            return point, residual, jacobian, scale

        iterations *= 2 if self.extra else 1
        point, position = newton(
            system, linearise, guess.copy(), free, tolerance=self.tolerance, iterations=iterations, balanced=self.rows
        )
        change, tangent = position - point.position, np.zeros(len(guess))
        if across is not None:
            tangent[self.free] = solve((bordered * scale).take(self.free, 1), np.eye(len(bordered))[-1])
            tangent[system.idle(point, self.free)] = 0.0
        with np.errstate(invalid="ignore"):  # a threshold that is never reached has no slope
            point.values = point.values + point.slopes @ change[:-1]
        point.position, point.residual, point.tangent = (
            position,
            point.residual + point.jacobian @ change,
            tangent * scale,
        )
        return point

    def direction(self, point: CurvePoint) -> np.ndarray:
        """A tangent of either sign."""
        scale = self.scale(point.position)
        _, jacobian = self._linearised(point, scale, fresh=True)
        tangent = np.zeros(len(scale))
        tangent[self.free] = _axes((jacobian * scale)[:, self.free])[-1]
        tangent[self.system.idle(point, self.free)] = 0.0
        return tangent * scale

    def emerge(
        self, point: CurvePoint, invader: int, response: Callable[[np.ndarray], float] | None = None
    ) -> CurvePoint:
        """The first point at which the absent `invader` is present.

        Whatever starts from zero takes as its unit the amount that would change the rest, or `response`, markedly.
        """
        known = np.maximum(np.abs(point.position), self.floor) > ABSENT
        known[self.system.size :], known[invader] = True, False
        scale = self.scale(point.position)
        others = [index for index in self.free if index != invader]
        jacobian = point.jacobian[self.rows] * scale
        tangent = np.zeros(len(scale))
        tangent[others], tangent[invader] = solve(jacobian[:, others], -jacobian[:, invader]), 1.0
        pace = max(np.abs(tangent[known]).max(), response(tangent * scale) if response else 0.0)
        tangent *= scale / (pace or 1.0)
        self.floor = np.where(known, self.floor, np.abs(tangent))
        return self.correct(point.position + 1e-6 * tangent, invader)

    def follow(
        self, start: CurvePoint, longest: float, per_axis: float = 1.0, limit: int = 20_000
    ) -> Iterator[CurvePoint]:
        """The points after `start`, up to the end of an axis or until something present vanishes.

        A step is at most `longest` in all, and `per_axis` along each axis.
        """
        point, length, curvature = start, longest / 2, np.zeros(len(start.position))
        axes, crawled = slice(self.system.size, -1), 0
        for _ in range(limit):
            self.floor = np.maximum(self.floor, 0.1 * np.abs(point.position))
            scale = self.scale(point.position)
            tangent = point.tangent / np.linalg.norm(point.tangent / scale)
            length = min(length, longest, per_axis / (np.abs(tangent[axes]).max() + ABSENT))
            while True:
                taken = length * self._share_left(point.position, length * tangent + length**2 * curvature)
                try:
                    guess = point.position + taken * tangent + taken**2 * curvature
                    new, ended = self._step(point, guess, tangent)
                    if self._overdraws(point.position, new.position):
                        raise Lost
                    miss = float(np.linalg.norm((new.position - guess) / scale)) / taken
                    # A kink in the model bends the curve however short the step, so the shortest steps pass.
                    if miss < self.most_miss or ended or taken < 1e-5:
                        break
                except Lost:
                    if taken < 1e-7:
                        raise
                length, curvature = taken / 3, 0 * curvature
            yield new
            if ended:
                return
            if (crawled := (crawled + 1) * (taken < 1e-4)) > 60:
                break
            chord = new.position - point.position
            span = np.linalg.norm(chord / scale)
            share = miss / self.most_miss
            curvature = (new.tangent / np.linalg.norm(new.tangent / scale) - chord / span) / span * (share < 0.4)
            point, length = new, length * (2.0 if share < 0.2 else 1.2 if share < 0.48 else 0.8)
        raise Lost

    def _share_left(self, start: np.ndarray, step: np.ndarray) -> float:
        """The part of `step` that leaves some of every resource. At the end of the curve, one may vanish."""
        if self._exits(start, start + step):
            return 1.0
        falling = [index for index in self.system.resources if start[index] > 0 > step[index]]
        return min([1.0, *(-_MOST_USED * start[index] / step[index] for index in falling)])

    def _overdraws(self, start: np.ndarray, end: np.ndarray) -> bool:
        """Beyond the pole of a functional response lies another curve, with a negative resource."""
        return any(end[index] < -1e-3 * start[index] < 0 for index in self.system.resources)

    def _step(self, point: CurvePoint, guess: np.ndarray, tangent: np.ndarray) -> tuple[CurvePoint, bool]:
        if not self._exits(point.position, guess):
            new = self.correct(guess, tangent)
            if not self._exits(point.position, new.position):
                return new, False
            guess = new.position
        share, index, bound = min(self._exits(point.position, guess))
        guess = point.position + share * (guess - point.position)
        guess[index] = bound
        new = self.correct(guess, index)
        far = np.abs((new.position - guess) / self.scale(guess)).max() > 0.1
        if far or any(share < 1 - 1e-6 for share, *_ in self._exits(point.position, new.position)):
            raise Lost
        new.tangent = new.tangent * np.sign(tangent[index])
        return new, True

    def _exits(self, start: np.ndarray, end: np.ndarray) -> list[tuple[float, int, float]]:
        """Each bound that lies between: how far along, on which entry, and its value."""
        system, exits = self.system, []
        for index in self.free:
            on_axis = system.size <= index < len(start) - 1
            if (on_axis or index in system.optional) and end[index] < 0:
                bound = system.nothing(index)
            elif on_axis and end[index] > 1:
                bound = 1.0
            else:
                continue
            exits.append(((bound - start[index]) / (end[index] - start[index]), index, bound))
        return exits

    def between(
        self, ends: Sequence[CurvePoint], test: Callable[[CurvePoint], float], tolerance: float = 1e-9
    ) -> CurvePoint:
        """The point at which `test` changes sign between two neighbours on the curve."""
        from scipy.optimize import brentq

        chord = ends[1].position - ends[0].position
        known = {0.0: ends[0], 1.0: ends[1]}

        def at(share: float) -> CurvePoint:
            if share not in known:
                low, high = max(s for s in known if s < share), min(s for s in known if s > share)
                guess = known[low].position + (share - low) / (high - low) * (
                    known[high].position - known[low].position
                )
                known[share] = self.correct(guess, chord)
            return known[share]

        try:
            return at(brentq(lambda share: test(at(share)), 0.0, 1.0, xtol=tolerance))
        except ValueError as error:
            raise Lost from error
