"""The equilibrium conditions of one scenario, with up to two parameters set free."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from jaxebt.analysis.life_history.inputs import Packing
from jaxebt.analysis.life_history.runge_kutta import TOLERANCE
from jaxebt.analysis.life_history.solve import cause_of
from jaxebt.analysis.life_history.trajectory import Trajectory
from jaxebt.analysis.steady_state.conditions import DIRECTIONS, conditions_of
from jaxebt.analysis.steady_state.newton import ABSENT, CurvePoint, Equations
from jaxebt.errors import ComputationError
from jaxebt.modelling.slopes import is_unbounded
from jaxebt.modelling.structure import initial_environment

ROUGH = 1e-4  # the tolerance of lives that only show the way


@dataclasses.dataclass(frozen=True)
class Axis:
    """A parameter's range, along which its coordinate runs from 0 to 1."""

    name: str
    place: int
    low: float
    high: float
    log: bool

    def value(self, coordinate: float) -> float:
        if self.log:
            return self.low * (self.high / self.low) ** coordinate
        return self.low + (self.high - self.low) * coordinate

    def slope(self, coordinate: float) -> float:
        return self.value(coordinate) * np.log(self.high / self.low) if self.log else self.high - self.low

    def coordinate(self, value: float) -> float:
        if self.log:
            return float(np.log(value / self.low) / np.log(self.high / self.low)) if value > 0 else -np.inf
        return (value - self.low) / (self.high - self.low)


class System(Equations):
    """The residual of an unknown that can be absent is per head."""

    def __init__(self, packing: Packing, numbers: np.ndarray, axes: Sequence[Axis] = ()) -> None:
        self.conditions = conditions = conditions_of(packing)
        self.numbers, self.axes, self.size = numbers, tuple(axes), conditions.size
        self.states = list(range(len(conditions.structure.environment)))
        self.sums = list(range(len(self.states), conditions.inputs))
        self.births = list(range(conditions.inputs, self.size))
        self.failure = ""  # why the last life that failed did so
        self.multiplying: list[int] = []
        setting, names = packing.unpack(numbers), conditions.structure.environment
        with jax.core.eval_context():
            default = initial_environment(setting.model)
        # The environment's states as the model starts them, and as the scenario does.
        self.default = np.array([float(default[name]) for name in names])
        self.initial = np.array([float((default | setting.given)[name]) for name in names])
        self.amounts = [index for index in self.states if names[index] not in setting.model.signed]
        # A state multiplies if, like a predator, it cannot arise from nothing.
        generic = np.concatenate([np.where(self.initial > 0, self.initial, 1.0), np.ones(self.size - len(self.states))])
        self.multiplying = [index for index in self.amounts if self._stays_zero(generic, index)]
        self.optional, self.failure = [*self.multiplying, *self.births], ""
        self.resources = [index for index in self.amounts if index not in self.multiplying]

    def _stays_zero(self, unknowns: np.ndarray, index: int) -> bool:
        point = self.at(self.position(np.where(np.arange(self.size) == index, 0.0, unknowns)), ROUGH)
        held = self.conditions.name(index) in self.conditions.held
        return point.values[index] == 0 and not held

    def position(self, unknowns: np.ndarray) -> np.ndarray:
        """At the scenario's own parameters."""
        coordinates = [axis.coordinate(self.numbers[axis.place]) for axis in self.axes]
        return np.concatenate([unknowns, coordinates, np.zeros(DIRECTIONS + 1 - len(coordinates))])

    def nothing(self, index: int) -> float:
        return ABSENT if index in self.multiplying else 0.0

    def idle(self, point: CurvePoint, free: Sequence[int]) -> list[int]:
        """The sums over nobody, and the states that only decay, such as the waste of an absent population."""
        found: list[int] = []
        possible = [index for index in (*self.sums, *self.resources) if index in free]
        while more := [index for index in possible if index not in found and self._decays(point, index, free, found)]:
            found += more
        return found

    def _decays(self, point: CurvePoint, index: int, free: Sequence[int], idle: list[int]) -> bool:
        """Whether an unknown's rate is in proportion to itself and to those that are `idle`."""
        slopes, own = point.jacobian[index], [index, *idle]
        if not slopes[index] or any(slopes[other] for other in free if other < self.size and other not in own):
            return False
        terms = slopes[own] * point.position[own]
        size = np.abs(terms).sum()
        supplied = any(abs(slopes[axis]) > 1e3 * size for axis in free if axis >= self.size)
        return not supplied and abs(point.residual[index] - terms.sum()) <= 1e-12 * size

    def is_balanced(self, point: CurvePoint, rows: Sequence[int], tolerance: float) -> bool:
        """Where individuals barely mature, R0 is so steep that a short step says little."""
        return all(abs(point.residual[index]) < tolerance**0.6 for index in self.births if index in rows)

    def absent(self, position: np.ndarray) -> list[int]:
        return [index for index in self.optional if abs(position[index]) <= ABSENT]

    def present(self, position: np.ndarray) -> list[int]:
        absent = self.absent(position)
        return [index for index in range(self.size) if index not in absent]

    def numbers_at(self, position: np.ndarray) -> np.ndarray:
        numbers = self.numbers.copy()
        for index, axis in enumerate(self.axes):
            numbers[axis.place] = axis.value(position[self.size + index])
        return numbers

    def at(self, position: np.ndarray, tolerance: float = TOLERANCE) -> CurvePoint:
        numbers, directions = self.numbers_at(position), np.zeros((DIRECTIONS, len(self.numbers)))
        for index, axis in enumerate(self.axes):
            directions[index, axis.place] = axis.slope(position[self.size + index])
        table = self.conditions.evaluate(numbers, position[: self.size], directions, tolerance)
        outcomes = table[-len(self.births) :, 0].astype(int)
        residual, jacobian = table[: self.size, 0].copy(), np.zeros((self.size, len(position)))
        jacobian[:, :-1] = table[: self.size, 1:]
        jacobian[is_unbounded(jacobian)] = 0.0  # a root of an unknown that is still 0 has a slope once that has moved
        for index in self.multiplying:
            amount = position[index] or ABSENT
            residual[index] /= amount
            jacobian[index, index] = jacobian[index, index] - residual[index] if abs(amount) > ABSENT else 0.0
            jacobian[index] /= amount
        for index in outcomes.nonzero()[0].tolist():
            residual[self.births[index]] = np.nan
            self.failure = cause_of(outcomes[index])
        return CurvePoint(position, numbers, table[:, 0], table[:, 1:], residual, jacobian, outcomes)

    def trajectories(self, point: CurvePoint) -> list[list[Trajectory]]:
        """By population and kind."""
        conditions = self.conditions
        if point.outcomes.any():
            raise ComputationError(f"A life at this equilibrium cannot be followed: {self.failure}.")
        given = point.numbers, point.position[: conditions.inputs]
        histories = jax.tree.map(np.asarray, conditions.histories(point.numbers, point.position[: self.size]))
        return [
            [
                Trajectory(conditions.packing, life, *given, own[: count + 1])
                for count, own in zip(*history, strict=True)
            ]
            for life, history in zip(conditions.structure.lives, histories, strict=True)
        ]
