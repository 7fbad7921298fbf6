import numpy as np
import pytest
from batch.sweeping import GRID, scenario
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt


def test_a_map_puts_each_run_in_its_cell_whatever_the_order_of_the_values():
    result = jaxebt.sweep(scenario(), {"births": [0.1, 0.05, 0.15], "deaths": [0.1, 0.12]})
    expected = result["total_mean"][[1, 0, 2]]
    for axes, cells in [({}, expected.T), ({"x": "deaths"}, expected)]:
        panel = jaxebt.plot.sweep_map(result, results=["total_mean"], **axes).axes[0]
        assert_array_equal(panel.collections[0].get_array(), cells)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("deaths (1/d)", "births (1/d)")


def test_a_map_shows_where_the_starts_disagree():
    result = jaxebt.sweep({"one": scenario(1), "three": scenario(3)}, GRID)
    panel = jaxebt.plot.sweep_map(result, results=["total_range"]).axes[2]
    assert panel.get_title() == "difference between starts"
    assert_allclose(panel.collections[0].get_array().T, 2 * (result["total_max"] - result["total_min"])[0], atol=1e-9)


def test_a_bifurcation_diagram_has_the_ranges_and_marks_the_failures():
    result = jaxebt.sweep(scenario(), {"births": [0.1], "deaths": [-1, 0.1, 0.12]})
    low, high, failed = jaxebt.plot.bifurcation_diagram(result).axes[0].lines
    assert_array_equal([low.get_ydata(), high.get_ydata()], [result["total_min"][0], result["total_max"][0]])
    assert_array_equal(failed.get_xdata(), [-1])
    with pytest.raises(jaxebt.InputError, match="Did you mean 'deaths'"):
        jaxebt.plot.bifurcation_diagram(result, x="death")


def test_a_sample_is_drawn_as_dots_on_its_own_scales():
    sample = jaxebt.sobol({"births": (0.001, 0.1), "deaths": (0.01, 0.1)}, 32, log=["births"])
    panel = jaxebt.plot.sweep_map(jaxebt.sweep(scenario(), table=sample)).axes[0]
    assert_array_equal(panel.collections[1].get_offsets(), np.transpose(list(sample.values())))
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "linear")
