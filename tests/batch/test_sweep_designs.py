import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxebt
from jaxebt.batch.design import design_of

quick = settings(derandomize=True, deadline=None, max_examples=40)
axis = st.lists(st.floats(-9, 9), min_size=1, max_size=4)
RANGES = {"a": (1, 3), "b": (1e-2, 1e2)}


@quick
@given(axis, axis, axis)
def test_sets_are_every_row_with_every_point_of_the_grid(rows, first, second):
    design = design_of({"c": first, "d": second}, {"a": rows, "b": np.negative(rows)})
    expected = [(a, -a, c, d) for a, c, d in itertools.product(rows, first, second)]
    assert_array_equal(design.points(range(design.size)), expected)


def shares(sample):
    return (sample["a"] - 1) / 2, (np.log10(sample["b"]) + 2) / 4


def test_a_latin_hypercube_uses_each_part_of_each_range_once():
    for share in shares(jaxebt.latin_hypercube(RANGES, 37, log=["b"])):
        assert sorted(np.floor(37 * share)) == list(range(37))


def test_a_sobol_sample_has_one_point_in_each_square():
    counts, *_ = np.histogram2d(*shares(jaxebt.sobol(RANGES, 64, log="b")), bins=8, range=[(0, 1)] * 2)
    assert_array_equal(counts, 1)


@pytest.mark.parametrize("draw", [jaxebt.sobol, jaxebt.latin_hypercube])
def test_a_sample_of_any_size_depends_on_its_seed_alone(draw):
    assert_array_equal(draw(RANGES, 10)["a"], draw(RANGES, 10)["a"])
    assert not np.any(draw(RANGES, 10)["a"] == draw(RANGES, 10, seed=1)["a"])
    assert draw(RANGES, 1)["a"].shape == (1,)


@pytest.mark.parametrize(
    ("ranges", "settings", "message"),
    [
        ({"a": (2, 1)}, {}, "lower end first"),
        ({"a": (0, 1)}, {"log": ["a"]}, "above 0"),
        ({"a": (0, np.inf)}, {}, "finite"),
        ({"a": 1}, {}, "a pair"),
        ({"rate": (1, 2)}, {"log": ["rat"]}, "Did you mean 'rate'"),
        (RANGES, {"count": 10**12}, "from 1 to 10,000,000"),
    ],
)
def test_bad_samples_are_refused(ranges, settings, message):
    with pytest.raises(jaxebt.InputError, match=message):
        jaxebt.sobol(ranges, **{"count": 8, **settings})
