"""The tests that vanish at a Hopf point, a fold and the prey-escape boundary, and the state of an equilibrium."""

from typing import NamedTuple

import numpy as np

from jaxebt.analysis.spectrum import roots
from jaxebt.analysis.spectrum.characteristic import Characteristic
from jaxebt.analysis.steady_state.arclength import Extra
from jaxebt.analysis.steady_state.newton import CurvePoint, Lost
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError


class UnstableRoots(NamedTuple):
    unstable: int | None  # eigenvalues, where 2 and 3 stand for any even and odd number; None if unknown
    oscillation: complex | None  # one of them that is not real


class Criteria:
    """For those that are present. Whether others can invade is known from the equilibrium itself."""

    def __init__(self, system: System, plasticity: str) -> None:
        self.system, self.plasticity = system, plasticity
        self._recent: dict[bytes, Characteristic] = {}

    def function(self, point: CurvePoint) -> Characteristic:
        key = point.position[:-1].tobytes()
        if key not in self._recent:
            if len(self._recent) > 16:
                del self._recent[next(iter(self._recent))]
            try:
                self._recent[key] = Characteristic(self.system, point, self.plasticity, residents_only=True)
            except (ComputationError, np.linalg.LinAlgError):
                raise Lost from None
        return self._recent[key]

    def root_near(self, point: CurvePoint, guess: complex) -> complex:
        return complex(roots.refine(self.function(point), np.array([guess]))[0])

    def unstable_roots(self, point: CurvePoint, guess: complex | None = None, margin: float = 1e-6) -> UnstableRoots:
        """An unstable root near `guess` spares the count. `margin` is in units of one over the length of life."""
        try:
            function = self.function(point)
            real = margin / function.lifespan
            if guess is not None and (root := self.root_near(point, guess)).real > real and abs(root.imag) > real:
                far = 1e3 * (abs(root) + np.abs(function.immediate_roots).max(initial=0.0))
                return UnstableRoots(2 + int(np.sign(function(np.array([real, far])).real).prod() < 0), root)
            line = roots.count_right_of(function, real)
            if line.roots < 2:
                return UnstableRoots(line.roots, None)
            return UnstableRoots(2 + line.roots % 2, roots.oscillation_right_of(function, line))
        except (Lost, roots.Uncounted):
            return UnstableRoots(None, None)

    def hopf(self, point: CurvePoint) -> np.ndarray:
        frequency = point.position[-1]
        value = self.function(point)(np.array([1j * frequency]))[0]
        return np.array([value.real, value.imag / frequency])

    def prey_escape(self, state: str) -> Extra:
        return lambda point: np.array([self.function(point).escape_rates.get(state, np.nan)])


def fold(present: list[int]) -> Extra:
    return lambda point: np.array([np.linalg.det(point.jacobian[np.ix_(present, present)])])
