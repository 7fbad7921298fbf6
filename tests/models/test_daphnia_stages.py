"""The three-stage Daphnia of Nisbet et al. (1989) against a fine integration of its delay equations."""

from pathlib import Path

import numpy as np
import pytest
import reference

import jaxebt

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture(scope="module")
def chemostat():
    return jaxebt.simulate(jaxebt.load(CONFIGS / "daphnia_stages.toml").with_times(end=600))


@pytest.mark.parametrize("name", ["food", "juveniles", "young_adults", "adults"])
def test_every_day_matches_the_reference(chemostat, name):
    expected = reference.series("stage_chemostat")[name]
    np.testing.assert_allclose(chemostat[name][: len(expected)], expected, rtol=0.01, atol=1e-9)


def test_it_settles_on_the_equilibrium(chemostat):
    for name, expected in reference.values("stage_equilibrium").items():
        last_cycle = chemostat[name.replace("juvenile_", "juveniles_")][-30:]
        np.testing.assert_allclose(last_cycle, expected, rtol=0.005, err_msg=name)


@pytest.mark.parametrize(
    ("changes", "swing", "period"),
    [
        ({}, (1e3, np.inf), (70, 200)),
        ({"refuge": 0.05}, (1, 4), (20, 40)),
        ({"half_saturation": 1.64}, (1, 4), (20, 40)),
    ],
)
def test_large_cycles_with_logistic_food_and_what_removes_them(changes, swing, period):
    """The field's cycles have periods of 20-40 days, and peaks less than four times the troughs."""
    scenario = jaxebt.load(CONFIGS / "daphnia_stages_logistic.toml").with_solver(cycle=0.5)
    total = np.asarray(jaxebt.simulate(scenario.with_parameters(**changes))["total"])[200:]
    rises = np.flatnonzero(np.diff(np.sign(total - total.mean())) > 0)
    assert swing[0] < total.max() / total.min() < swing[1]
    assert period[0] < np.diff(rises).mean() < period[1]
