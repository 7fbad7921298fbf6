"""Finds an equilibrium without a guess, by letting each absent population or predator invade in turn.

While an invader's amount rises, everything else stays in balance, and its own fitness changes along that curve. An
equilibrium lies where the fitness falls through zero.
"""

import contextlib
import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxebt.analysis.life_history.solve import TOLERANCE
from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.newton import ABSENT, CurvePoint, Lost, newton, solve
from jaxebt.analysis.steady_state.system import ROUGH, System
from jaxebt.errors import ComputationError

NEUTRAL = 1e-9  # a fitness below this counts as none
_ADVICE = "Give a 'guess' for the environment and the birth rate."


class _Precision(NamedTuple):
    """How closely an invader's curve is followed."""

    tolerance: float
    life_tolerance: float
    most_miss: float
    longest_step: float


_COARSE, _FINE = _Precision(0.2, ROUGH, 0.4, 0.8), _Precision(1e-3, TOLERANCE, 0.25, 0.5)


class _Unlimited(Exception):
    """Nothing checks the invader's growth."""


class _Abrupt(Lost):
    """The invader's fitness changes sign, but no zero can be resolved."""


def failed(system: System, reason: str) -> ComputationError:
    if system.failure:
        return ComputationError(f"No equilibrium was found: at some point of the search {system.failure}. {_ADVICE}")
    rewritten = system.conditions.structure.rewritten
    if set(rewritten.switches) - rewritten.smooth:
        return ComputationError(
            f"No equilibrium was found: {reason}. A rate jumps with the environment, which may hold it at that very "
            f"level. If so, make the jump gradual, or use simulate. Otherwise: {_ADVICE[0].lower()}{_ADVICE[1:]}"
        )
    return ComputationError(f"No equilibrium was found: {reason}. {_ADVICE}")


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


def from_guess(system: System, unknowns: np.ndarray) -> CurvePoint:
    position = system.position(unknowns)
    for index in system.absent(position):
        position[index] = system.nothing(index)
    sums, present = system.sums, system.present(position)
    try:
        position = relax(system, position, sums, sums).position
        return _checked(system, polish(system, relax(system, position, present, present).position))
    except Lost:
        raise failed(system, "Newton's method did not converge from the guess") from None


def assemble(system: System, excluded: Collection[int] = ()) -> tuple[CurvePoint, list[int]]:
    """The equilibrium that invasions lead to, and the invaders whose growth nothing limits."""
    unlimited: list[int] = []
    hopeless: set[tuple[int, ...]] = set()
    try:
        point = _beginning(system, excluded)
        for _ in range(8 * len(system.optional) + 1):
            absent = system.absent(point.position)
            waiting = [i for i in absent if i not in (*excluded, *unlimited) and (i, *absent) not in hopeless]
            if not waiting:
                return _checked(system, point), [index for index in unlimited if index in absent]
            if np.isnan(point.residual[waiting]).any():
                raise Lost
            invader = next((index for index in waiting if point.residual[index] > NEUTRAL), waiting[0])
            try:
                found = _invade(system, point, invader)
            except _Unlimited:
                unlimited.append(invader)
                continue
            if found is None:
                hopeless.add((invader, *absent))
            else:
                point, unlimited = found, []
    except _Abrupt:
        raise ComputationError(
            "No equilibrium was found: R0 jumps across 1 within rounding error. This happens when individuals die so "
            "slowly that they would have to stall just short of a threshold. Raise the death rate, or use simulate."
        ) from None
    except Lost:
        raise failed(system, "the balance of the environment was lost, or is not isolated") from None
    raise failed(system, "the populations keep replacing each other")


def _beginning(system: System, excluded: Collection[int]) -> CurvePoint:
    """The environment at rest without populations, or else with the first that can bring it to rest."""
    default, unknowns = system.default, np.zeros(system.size)
    held = [system.conditions.name(index) in system.conditions.held for index in system.states]
    unknowns[system.states] = np.where(np.array(held, bool) | (default == 0), system.initial, default)
    position = system.position(unknowns)
    for index in system.absent(position):
        position[index] = system.nothing(index)
    residual = system.at(position, ROUGH).residual
    for index in system.multiplying:
        if abs(residual[index]) > 1e-12 or index in excluded:
            position[index] = ABSENT
    present = system.present(position)
    with contextlib.suppress(Lost):
        return relax(system, position, present, present)
    # Food that is supplied and never leaves piles up unless something eats it.
    for consumer, sign in itertools.product([index for index in system.births if index not in excluded], (1, -1)):
        with contextlib.suppress(Lost, _Unlimited):
            start = position.copy()
            start[system.states] = np.where(start[system.states] == 0, 1.0, start[system.states])
            start[consumer] = 1e3 * ABSENT
            effect = system.at(start)
            start[consumer] = np.abs(effect.residual[present]).max() / (
                np.abs(effect.jacobian[present, consumer]).max() or 1
            )
            point = relax(system, start, present, [*present, consumer])
            curve = Curve(system, present, [*present, consumer], np.zeros(len(position)))
            point.tangent = curve.direction(point)
            point.tangent *= -sign * np.sign(point.residual[consumer] * (point.jacobian[consumer] @ point.tangent) or 1)
            for before, after in itertools.pairwise(itertools.chain([point], curve.follow(point, 0.5, limit=100))):
                if before.residual[consumer] * after.residual[consumer] <= 0:
                    return _balanced(system, curve, before, after, consumer)
    raise failed(system, "the environment comes to rest neither alone nor with a population")


def _balanced(system: System, curve: Curve, before: CurvePoint, after: CurvePoint, invader: int) -> CurvePoint:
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
    raise _Abrupt


def _invade(system: System, start: CurvePoint, invader: int) -> CurvePoint | None:
    """A coarse path usually does, as its end is polished. One that fails or leaves doubt is followed again."""
    with contextlib.suppress(Lost, _Unlimited):
        return _follow_invader(system, start, invader, _COARSE)
    return _follow_invader(system, start, invader, _FINE)


def _follow_invader(system: System, start: CurvePoint, invader: int, precision: _Precision) -> CurvePoint | None:
    """An invader that fails when rare may still persist when common, so its curve is followed either way."""
    fitness = start.residual[invader]
    if abs(fitness) <= NEUTRAL:
        return None
    rows = system.present(start.position)
    curve = Curve(
        system,
        rows,
        [*rows, invader],
        np.zeros(len(start.position)),
        tolerance=precision.tolerance,
        life_tolerance=precision.life_tolerance,
        most_miss=precision.most_miss,
    )

    def slope(point: CurvePoint) -> float:
        return point.jacobian[invader] @ point.tangent

    def within_error(point: CurvePoint) -> bool:
        """Whether moving the point by the tolerance could make the fitness positive."""
        effects = (point.jacobian[invader] * curve.scale(point.position))[curve.free]
        return point.residual[invader] > -precision.tolerance * np.abs(effects).sum()

    try:
        before = curve.emerge(start, invader, lambda tangent: abs(start.jacobian[invader] @ tangent / fitness))
    except Lost:
        # A state that is neither renewed nor lost would be used up by any consumer.
        if precision is _FINE and (fitness < 0 or any(not start.jacobian[row, rows].any() for row in rows)):
            return None
        raise
    unit, near_miss = curve.floor[invader], False
    with contextlib.suppress(*([Lost] if fitness < 0 and precision is _FINE else [])):
        for _ in system.optional:
            for after in curve.follow(before, precision.longest_step, limit=300 if fitness > 0 else 80):
                if max(before.residual[invader], after.residual[invader]) < 0 and slope(before) > 0 > slope(after):
                    before = curve.between(
                        (before, after), slope, precision.tolerance / 10
                    )  # a peak may just pass zero
                near_miss = near_miss or within_error(before)
                if before.residual[invader] > 0 >= after.residual[invader]:
                    return _balanced(system, curve, before, after, invader)
                if after.residual[invader] > 0 and after.position[invader] > 1e14 * unit:
                    raise _Unlimited
                spent = after.residual[invader] < -1 + 1e-9 and invader in system.births
                if spent or np.isnan(after.residual[invader]) or (after.position[system.amounts] < 0).any():
                    raise Lost
                before = after
            if fitness < 0 or invader in system.absent(before.position):
                break
            # A resident is displaced, and the invader goes on without it.
            curve.rows = [index for index in system.present(before.position) if index != invader]
            curve.free = [*curve.rows, invader]
            before = curve.correct(before.position, invader)
    if fitness > 0 or (near_miss and precision is _COARSE):
        raise Lost
    return None


def _checked(system: System, point: CurvePoint) -> CurvePoint:
    for index in system.multiplying:
        if index in system.absent(point.position) and abs(point.values[index]) > ABSENT**0.5:
            raise failed(system, f"'{system.conditions.name(index)}' was taken to be absent, but does not stay so")
    for index in (*system.amounts, *system.births):
        if point.position[index] < 0:
            raise failed(system, f"the conditions hold only where '{system.conditions.name(index)}' is negative")
    return point


def sensitivities(system: System, point: CurvePoint) -> np.ndarray:
    """The derivatives of every value to every number, by the implicit function theorem."""
    conditions, size, present = system.conditions, system.size, system.present(point.position)
    count = len(point.numbers)
    directions = np.eye(count + count % 2, count).reshape(-1, 2, count)
    tables = [conditions.evaluate(point.numbers, point.position[:size], pair) for pair in directions]
    direct = np.hstack([np.zeros((len(point.values), 0)), *(table[:, 1 + size :] for table in tables)])[:, :count]
    scale = np.where(point.position[present] == 0, 1.0, np.abs(point.position[present]))
    slopes = system.at(point.position).slopes[:, present] * scale  # the point's own precede Newton's last step
    exists = np.isfinite(direct[present]).all(axis=0)
    try:
        with np.errstate(invalid="ignore"):
            moved = solve(slopes[present], np.where(exists, direct[present], 0.0))
            return np.where(exists, direct - slopes @ moved, np.nan)
    except Lost:
        raise ComputationError("The equilibrium has no derivative here: it is a fold, or not isolated.") from None
