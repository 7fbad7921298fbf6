"""When neighbouring cohorts join, so that a long life needs few slots. Plain NumPy.

Cohorts are numbered as they close. Number t belongs to ring k if it is an odd multiple of 2^k. When its ring has gone
round, it holds 2^k cycles' births and joins its older neighbour, which holds as many. So each cycle makes just one
join, which frees the slot for the new cohort.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

Numbers = Int[np.ndarray, " cohorts"]


@dataclasses.dataclass(frozen=True)
class Rotation:
    rings: tuple[int, ...]  # the slots of each; one more slot, the first, is for cohort 0
    before: int  # the cohorts that closed before the run
    ages: tuple[float, ...]

    @property
    def slots(self) -> int:
        return 1 + sum(self.rings)

    def on(self, grid: Float[np.ndarray, " cycles+1"], widening: int) -> "Rotation":
        """For longer cycles. If they are `widening` times as long, cohorts join at the same ages as before."""
        if widening == 1:
            return self
        return rotation_of([each / widening for each in self.ages], self.before // widening, len(grid) - 1)

    def moves(self, earlier: Numbers) -> Int[np.ndarray, "cohorts 2"]:
        """After so many closings, the next cohort's slot, and the slot that its tenant joins, or else -1."""
        new = self.before + earlier
        width = new & -new
        tenant = new - 2 * width * self._sizes(new)
        partner = np.where(tenant > 0, self._slot(np.maximum(tenant - width, 0)), -1)
        return np.stack([self._slot(new), partner], axis=-1).astype(np.int32)

    def order(self, closings: int, slots: int) -> Numbers:
        """The slots from the youngest cohort to the oldest, then a train's further `slots`, and last the unused."""
        used = np.append(self._slot(self.kept(closings)), np.arange(self.slots, slots))
        return np.append(used, np.setdiff1d(np.arange(slots), used))

    def kept(self, closings: int) -> Numbers:
        """The cohorts that have joined no older one after so many closings, from the youngest to the oldest."""
        count = self.before + closings
        rings = (range(2**ring, count, 2 ** (ring + 1))[-size:] for ring, size in enumerate(self.rings))
        return np.array(sorted(itertools.chain(range(min(count, 1)), *rings), reverse=True), int)

    def _sizes(self, number: Numbers) -> Numbers:
        return np.array([*self.rings, 1])[self._ring(number)]

    def _ring(self, number: Numbers) -> Numbers:
        return np.minimum(np.frexp(number & -number)[1] - 1, len(self.rings))

    def _slot(self, number: Numbers) -> Numbers:
        ring = self._ring(np.maximum(number, 1))
        return np.where(number > 0, np.cumsum([1, *self.rings])[ring] + (number >> ring + 1) % self._sizes(number), 0)


def rotation_of(ages: Sequence[float], before: int, closings: int) -> Rotation:
    """`ages`, in cycles, are those of the first join, the second and so on. Later ones come at twice the last age."""
    count, rings, size = before + closings, [], 0
    for ring in range(max(count - 1, 0).bit_length()):
        # A cohort must have made its earlier joins, and its neighbour must still be there.
        size = max(math.ceil(ages[ring] / 2 ** (ring + 1)) if ring < len(ages) else size, size // 2 + 1)
        rings.append(min(size, len(range(2**ring, count, 2 ** (ring + 1)))))
    return Rotation(tuple(rings), before, tuple(ages))
