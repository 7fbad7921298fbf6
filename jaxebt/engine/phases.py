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

_WIDTH, _COUNT = 128, 8  # slots for each of up to so many phases. More get more, so that a finer cycle joins less


@dataclasses.dataclass(frozen=True, eq=False)
class Phases:
    moults: Every
    grid: Float[np.ndarray, " cycles+1"]
    count: int
    width: int  # the slots of each phase
    used: int  # of those

    @property
    def slots(self) -> int:
        return self.count * self.width

    def on(self, grid: Float[np.ndarray, " cycles+1"], widening: int) -> "Phases":
        """For longer cycles, and so many times fewer cohorts in each phase."""
        count = min(self.count, phases_of(self.moults, grid).count)
        return Phases(self.moults, grid, count, self.width, self.used // widening)

    def moves(self, earlier: Numbers) -> Int[np.ndarray, "cohorts 2"]:
        """After so many closings, the first slot of the next cohort's phase, and how many slots it may use."""
        middles = np.interp(earlier + 0.5, np.arange(len(self.grid)), self.grid)
        phase = np.floor((middles - self.moults.origin) / self.moults.interval * self.count) % self.count
        return np.stack([phase * self.width, np.full_like(phase, self.used)], axis=-1).astype(np.int32)

    def order(self, closings: int, slots: int) -> Numbers:
        """The slots as they are, since joined cohorts have members of any age."""
        return np.arange(slots)


def phases_of(moults: Every, grid: Float[np.ndarray, " cycles+1"]) -> Phases:
    """One for each cycle of an instar."""
    late = np.diff(grid)[grid[1:] > min(moults.origin, grid[-2])]
    count = math.ceil(moults.interval / late.max() - 1e-6)
    width = 8 * math.ceil(_WIDTH / 8 * math.sqrt(max(count / _COUNT, 1)))
    return Phases(moults, grid, count, width, width)
