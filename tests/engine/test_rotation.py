"""Cohorts join only their neighbours in age, and none is lost."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxebt.engine.rotation import rotation_of


def closed(rotation, saved, closings):
    """Plays the moves with lists of cohort numbers. Returns them from the youngest to the oldest."""
    count = rotation.slots + max(len(saved) - len(rotation.kept(0)), 0)
    slots = dict(zip(rotation.order(0, count), saved, strict=False))
    for number, (place, partner) in enumerate(rotation.moves(np.arange(closings)), rotation.before):
        if partner >= 0:
            slots[partner] = slots.pop(place) + slots[partner]
        assert place not in slots
        slots[place] = [number]
    return [slots[each] for each in rotation.order(closings, count)]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(1, 200), min_size=1, max_size=5), st.integers(1, 700), st.integers(1, 700))
def test_joins_keep_everyone_in_order_also_in_a_continued_run(ages, first, second):
    whole = closed(rotation_of(ages, 0, first + second), [], first + second)
    assert [number for cohort in whole for number in cohort] == list(range(first + second))[::-1]
    for cohort in whole:
        for join, age in enumerate(ages):
            assert len(cohort) <= 2**join or first + second - min(cohort) > age
    assert closed(rotation_of(ages, first, second), closed(rotation_of(ages, 0, first), [], first), second) == whole


def test_a_saved_state_with_more_cohorts_loses_none():
    found = closed(rotation_of([8], 100, 50), [[number] for number in range(100)][::-1], 50)
    assert [number for cohort in found for number in cohort] == list(range(150))[::-1]


def test_slots_grow_with_the_logarithm_of_the_run():
    assert rotation_of([128], 0, 2**20).slots - rotation_of([128], 0, 2**10).slots == 10 * 64
