"""What becomes of one invader.

While its amount rises, everything else stays in balance, and its own fitness changes along that curve. An equilibrium
lies where the fitness falls through zero.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from jaxebt.analysis.life_history.runge_kutta import TOLERANCE
from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.newton import ABSENT, CurvePoint, Lost, newton
from jaxebt.analysis.steady_state.system import ROUGH, System

NEUTRAL = 1e-9  # a fitness below this counts as none


class _Precision(NamedTuple):
    """How closely an invader's curve is followed."""

    tolerance: float
    life_tolerance: float
    most_miss: float
    longest_step: float


_COARSE, _FINE = _Precision(0.2, ROUGH, 0.4, 0.8), _Precision(1e-3, TOLERANCE, 0.25, 0.5)


class Unlimited(Exception):
    """Nothing that is present checks the invader's growth. `openings` says where others can first join it."""

    def __init__(self, openings: dict[int, CurvePoint]) -> None:
        self.openings = openings


class Abrupt(Lost):
    """The invader's fitness changes sign, but no zero can be resolved."""


def polish(system: System, position: np.ndarray) -> CurvePoint:
    """Newton's method on everything that is present."""
    present = system.present(position)
    return Curve(system, present, present, np.zeros(len(position)), tolerance=1e-7).correct(position, None)


def relax(system: System, position: np.ndarray, rows: list[int], free: list[int]) -> CurvePoint:
    """Newton's method from afar: damped, keeping amounts positive, and least-norm where there is a choice."""
    positive = [index for index in free if index in system.amounts or index in system.births]

    def linearise(position: np.ndarray) -> tuple[CurvePoint, np.ndarray, np.ndarray, np.ndarray]:
        point, scale = system.at(position), np.where(np.abs(position) > ABSENT, np.abs(position), 1.0)
        return point, point.residual[rows], point.jacobian[rows], scale

    return newton(system, linearise, position.copy(), free, tolerance=1e-9, iterations=100, positive=positive)[0]


def balanced(system: System, curve: Curve, before: CurvePoint, after: CurvePoint, invader: int) -> CurvePoint:
    """Where the invader's fitness is zero. A steep fitness needs a closer start for Newton's method."""
    for tolerance in (0.03, 1e-4, 1e-11):
        near = curve.between((before, after), lambda point: point.residual[invader], tolerance)
        with contextlib.suppress(Lost):
            found = polish(system, near.position)
            scale = curve.scale(near.position)
            reach = np.abs((after.position - before.position) / scale).max()
            close = np.abs((found.position - near.position) / scale).max() <= 3 * tolerance * reach + 1e-3
            if close and (found.position[system.optional] >= 0).all():
                return found
        curve.tolerance, curve.life_tolerance = 1e-9, TOLERANCE
    raise Abrupt


def invade(system: System, start: CurvePoint, invader: int, excluded: Collection[int] = ()) -> CurvePoint | None:
    """The equilibrium with the invader, if it can persist. One that cannot limit itself may be limited by an enemy."""
    try:
        return _Invasion(system, invader, invader).outcome(start)
    except Unlimited as growth:
        for enemy, beyond in growth.openings.items():
            if enemy not in excluded:
                invasion = _Invasion(system, enemy, invader)
                with contextlib.suppress(Unlimited):
                    return invasion.outcome(invasion.with_amount(system.nothing(enemy), beyond))
        raise


@dataclasses.dataclass
class _Invasion:
    """The invader's amount rises until the fitness of `judged` falls to zero: its own, or that of its victim."""

    system: System
    invader: int
    judged: int
    thriving: CurvePoint | None = None  # the furthest point so far with a positive fitness

    def outcome(self, start: CurvePoint) -> CurvePoint | None:
        """A coarse path usually does, as its end is polished. One that fails or leaves doubt is followed again."""
        if abs(start.residual[self.judged]) <= NEUTRAL:
            return None
        with contextlib.suppress(Lost, Unlimited):
            return self._follow(start, _COARSE)
        self.thriving = None
        try:
            return self._follow(start, _FINE)
        except Abrupt:
            raise
        except Lost:
            if self.thriving is not None:
                return self._bisect(self.thriving)
            if start.residual[self.judged] > 0:
                raise
        return None

    def with_amount(self, amount: float, near: CurvePoint) -> CurvePoint:
        position = near.position.copy()
        position[self.invader] = amount
        return relax(self.system, position, *self._roles(position))

    def _roles(self, position: np.ndarray) -> tuple[list[int], list[int]]:
        """The conditions that hold as the invader's amount rises, and the other unknowns that move."""
        residents = [index for index in self.system.present(position) if index != self.invader]
        return [index for index in (*residents, self.invader) if index != self.judged], residents

    def _tried(self, amounts: Iterable[float], *neighbours: CurvePoint) -> CurvePoint | None:
        """The first balance that can be found."""
        for amount, near in itertools.product(amounts, neighbours):
            with contextlib.suppress(Lost):
                if np.isfinite((point := self.with_amount(amount, near)).residual[self.judged]):
                    return point
        return None

    def _bisect(self, rare: CurvePoint) -> CurvePoint:
        """Tries amounts one by one, and so passes the cusps at which the curve is lost."""
        invader, judged = self.invader, self.judged
        for amount in rare.position[invader] * 2.0 ** np.arange(1, 50):
            if (common := self._tried([amount], rare)) and common.residual[judged] <= 0:
                break
            rare = common or rare
        if common is None or common.residual[judged] > 0:
            raise Lost
        while (high := common.position[invader]) > (1 + 1e-9) * (low := rare.position[invader]):
            if not (middle := self._tried(low + (high - low) * np.array([0.5, 0.1, 0.9]), rare, common)):
                break
            with contextlib.suppress(Lost):
                if low <= (found := polish(self.system, middle.position)).position[invader] <= high:
                    return found
            rare, common = (middle, common) if middle.residual[judged] > 0 else (rare, middle)
        raise Abrupt

    def _first_point(self, start: CurvePoint, curve: Curve) -> CurvePoint:
        fitness, slopes = start.residual[self.judged], start.jacobian[self.judged]
        first = curve.emerge(start, self.invader, lambda tangent: abs(slopes @ tangent / fitness))
        if curve.floor[self.invader] != 1:
            return first
        # Nothing responds to a few, so nothing has given the amount a unit. Mates may be found only in a crowd.
        for amount in np.logspace(-24, 24, 49):
            if (point := self._tried([amount], start)) and abs(point.residual[self.judged] / fitness - 1) > 1e-3:
                curve.floor *= amount
                return curve.correct(self.with_amount(amount / 10, start).position, self.invader)
        return first

    def _follow(self, start: CurvePoint, precision: _Precision) -> CurvePoint | None:
        """An invader that fails when rare may still persist when common, so its curve is followed either way."""
        system, invader, judged = self.system, self.invader, self.judged
        rows, residents = self._roles(start.position)
        curve = Curve(
            system,
            rows,
            [*residents, invader],
            np.zeros(len(start.position)),
            tolerance=precision.tolerance,
            life_tolerance=precision.life_tolerance,
            most_miss=precision.most_miss,
        )

        def slope(point: CurvePoint) -> float:
            return point.jacobian[judged] @ point.tangent

        def within_error(point: CurvePoint) -> bool:
            """Whether moving the point by the tolerance could make the fitness positive."""
            effects = (point.jacobian[judged] * curve.scale(point.position))[curve.free]
            return point.residual[judged] > -precision.tolerance * np.abs(effects).sum()

        try:
            before = self._first_point(start, curve)
        except Lost:
            # A state that is neither renewed nor lost would be used up by any consumer.
            if precision is _FINE and any(not start.jacobian[row, rows].any() for row in rows):
                return None
            raise
        unit, near_miss, openings = curve.floor[invader], False, dict[int, CurvePoint]()
        for _ in system.optional:
            self._note(after := before)
            for after in curve.follow(before, precision.longest_step, limit=300 if self.thriving else 80):
                if invader in (absent := system.absent(after.position)):  # back at the start
                    break
                openings |= {other: after for other in absent if before.residual[other] <= 0 < after.residual[other]}
                if max(before.residual[judged], after.residual[judged]) < 0 and slope(before) > 0 > slope(after):
                    before = curve.between((before, after), slope, precision.tolerance / 10)  # it may just pass zero
                near_miss = near_miss or within_error(before)
                if before.residual[judged] > 0 >= after.residual[judged]:
                    return balanced(system, curve, before, after, judged)
                if after.residual[judged] > 0 and after.position[invader] > 1e14 * unit:
                    raise Unlimited(openings)
                spent = after.residual[judged] < -1 + 1e-9 < before.residual[judged] and judged in system.births
                if spent or np.isnan(after.residual[judged]) or (after.position[system.amounts] < 0).any():
                    raise Lost
                self._note(before := after)
            if after.residual[judged] < 0 or {invader, judged} & set(system.absent(after.position)):
                break
            # A resident is displaced, and the invader goes on without it.
            curve.rows, residents = self._roles(before.position)
            curve.free = [*residents, invader]
            before = curve.correct(before.position, invader)
        if self.thriving or near_miss:
            raise Lost
        return None

    def _note(self, point: CurvePoint) -> None:
        furthest = self.thriving.position[self.invader] if self.thriving else 0.0
        if point.residual[self.judged] > 0 and point.position[self.invader] > furthest:
            self.thriving = point
