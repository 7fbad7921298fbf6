"""Finds an equilibrium from a guess, or else by letting each absent population or predator invade in turn."""

import contextlib
import itertools
from collections.abc import Collection

import numpy as np

from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.invasion import NEUTRAL, Abrupt, Unlimited, balanced, invade, polish, relax
from jaxebt.analysis.steady_state.newton import ABSENT, CurvePoint, Lost, solve
from jaxebt.analysis.steady_state.system import ROUGH, System
from jaxebt.errors import ComputationError

_ADVICE = "Give a 'guess' for the environment and the birth rate."


def failed(system: System, reason: str) -> ComputationError:
    if system.failure:
        return ComputationError(f"No equilibrium was found: at some point of the search {system.failure}. {_ADVICE}")
    if _jumps_with_environment(system):
        return ComputationError(
            f"No equilibrium was found: {reason}. A rate jumps with the environment, which may hold it at that very "
            f"level. If so, make the jump gradual, or use simulate. Otherwise: {_ADVICE[0].lower()}{_ADVICE[1:]}"
        )
    return ComputationError(f"No equilibrium was found: {reason}. {_ADVICE}")


def _jumps_with_environment(system: System) -> bool:
    rewritten = system.conditions.structure.rewritten
    return bool(set(rewritten.shared) - rewritten.smooth)


def from_guess(system: System, unknowns: np.ndarray) -> CurvePoint:
    position = system.position(unknowns)
    for index in system.absent(position):
        position[index] = system.nothing(index)
    present = system.present(position)
    # The sums that follow from the guessed births are usually the better start, but they may leave no room for more.
    for settled_first in (system.sums, []):
        with contextlib.suppress(Lost):
            start = relax(system, position, settled_first, settled_first).position
            return _checked(system, polish(system, relax(system, start, present, present).position))
    raise failed(system, "Newton's method did not converge from the guess")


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
                found = invade(system, point, invader, excluded)
            except Unlimited:
                unlimited.append(invader)
                continue
            if found is None:
                hopeless.add((invader, *absent))
            else:
                point, unlimited = found, []
    except Abrupt:
        if _jumps_with_environment(system):
            raise failed(system, "R0 jumps across 1") from None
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
        with contextlib.suppress(Lost, Unlimited):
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
                    return balanced(system, curve, before, after, consumer)
    raise failed(system, "the environment comes to rest neither alone nor with a population")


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
