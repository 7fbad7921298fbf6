"""Newton's method for a state that the simulator returns to, and the Floquet multipliers of that orbit."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.periodic import krylov
from jaxebt.analysis.periodic.layout import RARE, Mask
from jaxebt.analysis.periodic.stepper import Failed, Stepper
from jaxebt.analysis.steady_state.newton import Lost
from jaxebt.analysis.steady_state.system import Axis
from jaxebt.modelling.structure import structure_of

STEPS, COORDINATE = -2, -1  # a position is a state, the steps in a period, and a coordinate along the axis
TOLERANCE = 1e-8
_NUDGE = 1e-7
_LONGEST = 0.5  # of Newton's steps


class Image(NamedTuple):
    """One period after a position."""

    position: Floats
    x: Floats
    velocity: Floats  # of the state per step, if the period is free
    smooth: Mask
    scale: Floats


@dataclasses.dataclass
class Shooting:
    """Products with the Jacobian are differences of runs, so that they are those of the very map that is solved."""

    stepper: Stepper
    floor: Floats  # the least size of each state of the environment
    rare: tuple[int, ...] = ()  # the populations that have died out
    free_period: bool = False
    axis: Axis | None = None

    def numbers(self, position: Floats) -> Floats:
        numbers = self.stepper.numbers.copy()
        if self.axis is not None:
            numbers[self.axis.place] = self.axis.value(position[COORDINATE])
        return numbers

    def _after(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        """The state, its velocity and the last observations. A free period ends between two steps."""
        numbers, x, steps = self.numbers(position), position[:STEPS], position[STEPS]
        if not self.free_period:
            after, observed = self.stepper.advance(numbers, x, round(steps))
            return after, np.zeros(len(x)), observed
        if steps < 2:
            raise Lost
        whole, states = math.floor(steps), []
        for count in (whole - 1, 1, 1, 1):
            x, observed = self.stepper.advance(numbers, x, count)
            states.append(x)
        # Slots are in order of age, so that each one's contents change smoothly from step to step.
        part, smooth = steps - whole, self.stepper.layout.smooth(*states)
        first, second, third = (np.diff(states, order, axis=0) for order in (1, 2, 3))
        bend, twist = smooth * second[0] / 2, smooth * third[0] / 6
        after = states[1] + part * (first[1] + (part - 1) * (bend + (part + 1) * twist))
        velocity = smooth * (first[1] + (2 * part - 1) * bend + (3 * part**2 - 1) * twist)
        return self.stepper.layout.repaired(after, states[1], states[2], part), velocity, observed

    def image(self, position: Floats) -> Image:
        layout, x = self.stepper.layout, position[:STEPS]
        after, velocity, observed = self._after(position)
        names = self.stepper.scenario.observables
        rows = [names.index(name) for name in structure_of(self.stepper.scenario.model).environment]
        sizes = np.maximum(np.abs(observed[rows]).max(axis=1), self.floor)
        scale = np.append(layout.scale(x, sizes), [position[STEPS], 1.0])
        return Image(position, after, velocity, layout.smooth(x, after), scale)

    def _change(self, image: Image, direction: Floats) -> Floats:
        """Of the state after one period, along `direction` in units of the scale."""
        size = np.abs(direction).max()
        if size == 0:
            return np.zeros(len(image.x))
        # Inwards at the ends of the axis, beyond which the parameter may be out of its range.
        nudge = _NUDGE / size * (-1 if direction[COORDINATE] * (image.position[COORDINATE] - 0.5) > 0 else 1)
        return (self._after(image.position + nudge * direction * image.scale)[0] - image.x) / nudge

    def _derivative(self, image: Image, direction: Floats) -> Floats:
        """Like `_change` over one step. Where cohorts rest beside a threshold, only this sees the threshold move."""
        numbers, x = self.numbers(image.position), image.position[:STEPS]
        return self.stepper.derivative(numbers, x, 0 * numbers, (direction * image.scale)[:STEPS])[0]

    def active(self, image: Image) -> Mask:
        """The entries of the state that Newton's method solves for. The others follow from the run."""
        active = image.smooth.copy()
        for index in self.rare:
            active[self.stepper.layout.entries(index)] = False
        return active

    def corrected(
        self, guess: Floats, across: Floats | None = None, iterations: int = 10, tolerance: float = TOLERANCE
    ) -> Image:
        """The orbit near `guess`. With `across` the parameter is free, and steps are at right angles to that."""
        layout, position, previous, stalled = self.stepper.layout, guess, np.inf, 0
        try:
            for iteration in range(iterations):
                image = self.image(position)
                active = self.active(image)
                if iteration == 0:
                    phase = np.append(image.velocity, [0.0, 0.0])
                    normals = [phase] * self.free_period + ([] if across is None else [across])
                step = self._step(image, np.append(active, [self.free_period, across is not None]), normals)
                size = float(np.linalg.norm(step))
                change = step * image.scale * min(1.0, _LONGEST / max(size, 1e-300))
                x = np.where(active, layout.moved(position[:STEPS], change[:STEPS]), image.x)
                # Slots that fill or empty are outside the linear model.
                totals = layout.totals(np.where(active, image.x, position[:STEPS])), layout.totals(image.x)
                size += float(np.abs(np.delete((totals[0] - totals[1]) / np.maximum(totals[1], RARE), self.rare)).sum())
                position = np.append(layout.made_rare(x, self.rare), position[STEPS:] + change[STEPS:])
                if size < tolerance or (size < 100 * tolerance and size > previous / 2):
                    return self.image(position)
                # With a good guess it is cheaper to give up early, and take a shorter step along the branch.
                if not np.isfinite(size) or (stalled := stalled + (size > previous)) > iterations // 6:
                    break
                previous = size
        except Failed:
            pass
        raise Lost

    def _step(self, image: Image, free: Mask, normals: list[Floats]) -> Floats:
        """In units of the scale. Each of `normals` is a direction in which the position must not move."""
        active, scale = free[:STEPS], image.scale
        borders = np.array([(normal / scale)[free] for normal in normals]).reshape(len(normals), free.sum())
        borders /= np.linalg.norm(borders, axis=1, keepdims=True)

        def widened(vector: Floats) -> Floats:
            whole = np.zeros(len(free))
            whole[free] = vector
            return whole

        def product(vector: Floats) -> Floats:
            change = (self._change(image, widened(vector)) / scale[:STEPS])[active]
            return np.append(vector[: len(change)] - change, borders @ vector)

        residual = np.append(((image.x - image.position[:STEPS]) / scale[:STEPS])[active], np.zeros(len(normals)))
        size = float(np.linalg.norm(residual))
        return widened(krylov.solved(product, residual, 1e-3)[0] if size > 1e-14 else 0.0 * residual)

    def multipliers(self, image: Image, count: int) -> tuple[krylov.Complexes, krylov.Complexes]:
        """The largest, and their changes of the state. A free period's multiplier of 1 along the orbit is left out."""
        layout, scale = self.stepper.layout, image.scale[:STEPS]
        active = self.active(image)
        for index in self.rare:
            numbers = layout.populations[index].number
            active[numbers] = image.smooth[numbers]
        apply = self._change if self.free_period or image.position[STEPS] > 1 else self._derivative
        along = (image.velocity / scale)[active]
        along /= np.linalg.norm(along) or 1.0

        def product(vector: Floats) -> Floats:
            direction = np.zeros(len(image.position))
            direction[:STEPS][active] = vector
            change = (apply(image, direction) / scale)[active]
            return change - along * (along @ change)

        if not active.any():
            return np.zeros(0, complex), np.zeros((0, len(scale)), complex)
        start = (layout.disturbance(image.position[:STEPS], scale) / scale)[active]
        least = 8 + int(min(self.stepper.memory / image.position[STEPS], 30))
        try:
            values, vectors = krylov.largest(product, start - along * (along @ start), count, least)
        except Failed:
            raise Lost from None
        changes = np.zeros((len(values), len(scale)), complex)
        changes[:, active] = vectors * scale[active]
        return values, changes

    def with_rare_settled(self, image: Image) -> Image:
        """With every slot of the populations that have died out as it would be if they were to return."""
        layout, position = self.stepper.layout, image.position.copy()
        if not self.rare:
            return image
        own = np.concatenate([layout.entries(index) for index in self.rare])
        for _ in range(4 * self.stepper.memory + 60):
            x = position[:STEPS]
            after = layout.made_rare(self._after(position)[0], self.rare)
            # The mean of two steps also fills the slots that one brood line would fill only in some years.
            x[own] = layout.mixed(x, after, 0.5)[own]
        return self.image(position)
