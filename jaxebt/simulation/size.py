"""How much work a run is. The answers are kept, since laying out a short run takes as long as running it."""

import dataclasses
import functools
import math
from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np

from jaxebt.engine.plan import SLOTS_WITHOUT_LIFESPAN, plan_of
from jaxebt.errors import InputError
from jaxebt.scenario.scenario import Scenario


class Size(NamedTuple):
    cycles: int
    work: float  # cohorts times solves; infinite if the run is beyond the limits
    breadth: int  # the numbers that are integrated for a cohort, roughly
    merges: bool  # whether old cohorts are joined by age
    halves: bool  # whether half the cycle shortens all cycles, even those between close events


@dataclasses.dataclass(frozen=True)
class _Shaped:
    """Equal for scenarios that differ only in their values."""

    shape: Hashable
    scenario: Scenario = dataclasses.field(compare=False)


def size_of(scenario: Scenario) -> Size:
    leaves, tree = jax.tree.flatten(scenario)
    return _size(_Shaped((tree, tuple(map(np.shape, leaves))), scenario))


@functools.lru_cache(64)
def _size(shaped: _Shaped) -> Size:
    try:
        plan = plan_of(shaped.scenario)
    except InputError:  # the run itself says why
        return Size(1, math.inf, 1, False, True)
    slots = sum(layout.size for layout in plan.layouts)
    trains = [train for layout in plan.layouts for train in layout.trains]
    # Slots that were only a first guess may be doubled until no cohort merges.
    guessed = (each for each in trains if each.merges and each.slots == SLOTS_WITHOUT_LIFESPAN)
    slots += sum(max(each.closings - each.slots, 0) for each in guessed)
    pairs = any(life.interactions for life in plan.structure.lives)
    return Size(
        max(int(plan.intervals.commits.sum()), 1),
        len(plan.intervals.time) * (100 + slots * (slots / 4 if pairs else 1)),
        max(1, *(len(life.states) + len(life.switches) for life in plan.structure.lives)),
        any(train.rotation for train in trains),
        bool(plan.intervals.cycle.min() > plan.cycle / 2),
    )
