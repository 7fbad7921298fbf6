"""Finds where the selection gradient vanishes."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.evolution.canonical import RUNAWAY, flow
from jaxebt.analysis.evolution.differences import rough_jacobian
from jaxebt.analysis.evolution.selection import Selection
from jaxebt.analysis.steady_state.arclength import Curve
from jaxebt.analysis.steady_state.newton import CurvePoint, Equations, Lost
from jaxebt.analysis.steady_state.system import Axis
from jaxebt.errors import ComputationError

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.01, 0.1, 1e-6, 400
_TOLERANCE = 1e-6


@dataclasses.dataclass
class Singularity(Equations):
    """The selection gradient as equations in the traits, with a parameter set free along `axis`."""

    selection: Selection
    axis: Axis | None = None

    def __post_init__(self) -> None:
        self.size = len(self.selection.traits)

    def curve(self) -> Curve:
        rows, floor = list(range(self.size)), [trait.typical for trait in self.selection.traits]
        free = rows if self.axis is None else [*rows, self.size]
        return Curve(self, rows, free, np.append(floor, np.zeros(3)), tolerance=_TOLERANCE)

    def position(self, values: Floats) -> Floats:
        coordinate = 0.0 if self.axis is None else self.axis.coordinate(self.selection.numbers[self.axis.place])
        return np.append(values, [coordinate, 0.0, 0.0])

    def move_to(self, position: Floats) -> Floats:
        """Gives the selection the parameter's value there, and returns the traits."""
        if self.axis is not None:
            self.selection.numbers = self.selection.numbers.copy()
            self.selection.numbers[self.axis.place] = self.axis.value(position[self.size])
        return position[: self.size]

    def _gradient(self, position: Floats) -> Floats:
        return self.selection.gradient(self.move_to(position))

    def at(self, position: Floats, tolerance: float = 1e-9) -> CurvePoint:
        free, jacobian = self.size + (self.axis is not None), np.zeros((self.size, len(position)))
        residual, residents = self._gradient(position), self.selection.last
        if np.isfinite(residual).all():
            scale = np.append(self.selection.scale(position[: self.size]), 0.1)[:free]
            jacobian[:, :free] = rough_jacobian(self._gradient, position[:free], residual, scale)
        self.selection.last, nothing = residents, np.zeros((0, len(position) - 1))
        return CurvePoint(position, residents.numbers, np.zeros(0), nothing, residual, jacobian, np.zeros(0))


def singular_values(selection: Selection) -> tuple[Floats, CurvePoint]:
    """The traits, and the residents that have them."""
    if np.isnan(selection.gradient(selection.start)).any():
        raise ComputationError(f"The selection gradient is not finite at {selection.described(selection.start)}.")
    values = _nearest(selection) if len(selection.traits) == 1 else _several(selection)
    residents = selection.residents(values)
    if residents is None:
        raise ComputationError(f"Selection would vanish at {selection.described(values)}, where no residents last.")
    return values, residents


def _walk(selection: Selection, sign: int) -> Iterator[tuple[Floats, float]]:
    """One trait and its gradient in ever longer steps from the start, for as long as there are residents."""
    values, residents, step = selection.start, selection.first, _FIRST_STEP
    limit = selection.high if sign > 0 else selection.low
    for _ in range(_MOST_STEPS):
        ahead = np.clip(values + sign * step * selection.scale(values), selection.low, selection.high)
        if step < _SHORTEST_STEP or values == limit or _is_far(selection, values):
            return
        selection.last = residents
        slope = float(selection.gradient(ahead)[0])
        if np.isnan(slope):
            step, limit = step / 4, ahead
            continue
        values, residents = ahead, selection.last
        yield values, slope
        room = float(abs(limit - values)[0] / selection.scale(values)[0])
        step = min(1.5 * step, _LONGEST_STEP, room / 2 if selection.low < limit < selection.high else np.inf)


def _is_far(selection: Selection, values: Floats) -> bool:
    return bool((np.abs(values - selection.start) > RUNAWAY * selection.scale(selection.start)).any())


def _nearest(selection: Selection) -> Floats:
    """Looks both ways in turn, so that it also finds strategies that evolution leads away from."""
    start = selection.start
    first = float(selection.gradient(start)[0])
    if first == 0:
        return start
    uphill = int(np.sign(first))
    walks = {sign: _walk(selection, sign) for sign in (uphill, -uphill)}
    reached = dict.fromkeys(walks, (start, first))
    while walks:
        sign = min(walks, key=lambda sign: abs(reached[sign][0] - start)[0])
        ahead = next(walks[sign], None)
        if ahead is None:
            del walks[sign]
        elif ahead[1] * uphill < 0:
            return _between(selection, reached[sign], ahead)
        else:
            reached[sign] = ahead
    (trait,), last = selection.traits, reached[uphill][0]
    if last[0] in (trait.low, trait.high):
        fate = "the end of its range"
    elif _is_far(selection, last):
        fate = "and on without limit"
    else:
        fate = "beyond which no equilibrium of the residents was found"
    raise ComputationError(
        f"There is no singular strategy: selection {'raises' if uphill > 0 else 'lowers'} '{trait.name}' all the way "
        f"to {last[0]:.6g}, {fate}. A trait comes to rest only where its benefit is balanced by a cost."
    )


def _between(selection: Selection, *ends: tuple[Floats, float]) -> Floats:
    from scipy.optimize import brentq

    known, scale = {float(values[0]): slope for values, slope in ends}, selection.scale(ends[0][0])

    def slope(value: float) -> float:
        return known[value] if value in known else float(selection.gradient(np.array([value]))[0])

    try:
        root = np.array([brentq(slope, min(known), max(known), xtol=1e-10 * scale[0])])
    except ValueError:
        raise ComputationError(
            f"Selection reverses between {min(known):.6g} and {max(known):.6g}, but residents do not last throughout."
        ) from None
    beside = [abs(slope(root[0] + sign * 1e-8 * scale[0])) for sign in (-1, 1)]
    if not max(beside) < 0.01 * max(map(abs, known.values())) + 1e-9 / scale[0]:
        raise ComputationError(
            f"Selection reverses abruptly at {selection.described(root)}, without passing through zero. A rate has a "
            "kink in the trait there, or the residents jump to another equilibrium. See pairwise_invasibility."
        )
    return root


def _several(selection: Selection) -> Floats:
    """By Newton's method from the start, or else from where the traits come to when they follow their gradient."""
    equations, units = Singularity(selection), selection.scale(selection.start) ** 2
    with contextlib.suppress(Lost):
        return equations.curve().correct(equations.position(selection.start), None, 12).position[: equations.size]
    selection.last = selection.first
    course, end, outcome = flow(selection, lambda values: units * selection.gradient(values))
    with contextlib.suppress(Lost):
        return equations.curve().correct(equations.position(course(end)), None, 12).position[: equations.size]
    if outcome == "settled":
        return course(end)
    fates = {"limit": "at the end of a range", "extinction": "where the residents' equilibrium vanishes"}
    raise ComputationError(
        f"No singular strategy was found: selection leads to {selection.described(course(end))}, "
        f"{fates.get(outcome, 'and on without limit')}. Start from other values, or leave out a trait."
    )
