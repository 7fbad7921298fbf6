"""Sweeps of whole individuals."""

import numpy as np
import pytest
from stochastic.branching import LINEAR, extinct_by

import jaxebt


def test_a_sweep_gives_the_risk_of_extinction_and_repeats_the_sets_that_outgrow_their_arrays(tmp_path):
    births = np.array([0.3, 0.5, 1.2])
    asked = {"replicates": 800, "transient": 3, "checkpoint": tmp_path / "saved"}
    result = jaxebt.sweep(LINEAR, {"births": births}, **asked)
    assert result.ok.all()
    risk, growth = extinct_by(3, births, 0.6) ** 2, np.exp(3 * (births - 0.6))
    assert np.all(abs(result["extinction_probability"] - risk) < 4 * np.sqrt(risk * (1 - risk) / 800))
    assert np.all(abs(result["total_mean"] - 2 * growth) < 4 * result["total_mean_sd"] / 800**0.5)
    alone = jaxebt.simulate_stochastic(LINEAR.with_parameters(births=1.2), replicates=800, capacity=128)
    assert alone["total"].max() > 64  # the sweep's first capacity
    assert result["total_mean"][2] == pytest.approx(float(alone.mean()[-1]), rel=1e-12)
    with pytest.raises(jaxebt.InputError, match="the seed"):
        jaxebt.sweep(LINEAR, {"births": births}, seed=1, **asked)


def test_a_sweep_of_individuals_has_no_gradients():
    with pytest.raises(jaxebt.InputError, match="no gradients"):
        jaxebt.sweep(LINEAR, {"births": [1.0]}, replicates=10, gradients=["deaths"])
