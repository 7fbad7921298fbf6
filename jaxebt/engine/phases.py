"""The slots of cohorts that moult at regular intervals. Plain NumPy.

Neighbours in age moult at different times, and so never become alike. Those born whole intervals apart may. Each phase
of the interval therefore has slots of its own, and a new cohort makes room there by joining the two most alike.
"""

import dataclasses
import math

import numpy as np
from jaxtyping import Float, Int

from jaxebt.engine.rotation import Numbers
from jaxebt.modelling.times import Every

SLOTS_OF_PHASE = 128


@dataclasses.dataclass(frozen=True, eq=False)
class Phases:
    moults: Every
    grid: Float[np.ndarray, " cycles+1"]
    count: int
    used: int = SLOTS_OF_PHASE

    @property
    def slots(self) -> int:
        return self.count * SLOTS_OF_PHASE

    def on(self, grid: Float[np.ndarray, " cycles+1"], widening: int) -> "Phases":
        """For longer cycles, and so many times fewer cohorts in each phase."""
        return Phases(self.moults, grid, min(self.count, phases_of(self.moults, grid).count), self.used // widening)

    def moves(self, earlier: Numbers) -> Int[np.ndarray, "cohorts 2"]:
        """After so many closings, the first slot of the next cohort's phase, and how many slots it may use."""
        middles = np.interp(earlier + 0.5, np.arange(len(self.grid)), self.grid)
        phase = np.floor((middles - self.moults.origin) / self.moults.interval * self.count) % self.count
        return np.stack([phase * SLOTS_OF_PHASE, np.full_like(phase, self.used)], axis=-1).astype(np.int32)

    def order(self, closings: int, slots: int) -> Numbers:
        """The slots as they are, since joined cohorts have members of any age."""
        return np.arange(slots)


def phases_of(moults: Every, grid: Float[np.ndarray, " cycles+1"]) -> Phases:
    """One for each cycle of an instar."""
    late = np.diff(grid)[grid[1:] > min(moults.origin, grid[-2])]
    return Phases(moults, grid, math.ceil(moults.interval / late.max() - 1e-6))
