"""Fits of the Kooijman-Metz model: to the reference runs, and to the measured data."""

import os
from pathlib import Path

import numpy as np
import pandas
import pytest
import reference
from calibration.decline import quiet_fit

import jaxebt
from jaxebt.cli import main

CONFIGS = Path(__file__).parents[2] / "configs"
TRUTH = {"death_rate": 0.05, "maturation_length": 2.5, "max_fecundity": 0.1}


def generation_cycles(free, noise=0.05, end=200):
    rows = reference.series("generation_cycles")[: end + 1]
    rows["total"][70:71] = np.nan  # the founders die of age at that very moment
    data = {"time": rows["time"], "total": rows["total"] * np.exp(np.random.default_rng(0).normal(0, noise, end + 1))}
    return jaxebt.fit_problem(reference.scenario("generation_cycles"), data, observe={"total": "lognormal"}, free=free)


def test_default_settings_recover_three_parameters():
    fit = quiet_fit(
        generation_cycles({"death_rate": 0.075, "maturation_length": 3.0, "max_fecundity": 0.05}), starts=8, steps=15
    )
    assert {name: fit.estimates[name] for name in TRUTH} == pytest.approx(TRUTH, rel=8e-3)
    assert fit.converged and fit.agreed > 1 and not fit.warnings


def test_without_noise_the_solvers_error_is_reported():
    fit = quiet_fit(generation_cycles(TRUTH, noise=0), starts=1, horizons=1)
    assert any("Halving the cohort cycle" in message and "0.125" in message for message in fit.warnings)


def test_counts_do_not_identify_the_unit_of_food():
    """De Roos, Diekmann & Metz 1988, section 5.3."""
    scaled = ["half_saturation", "max_ingestion", "max_food", "initial.food"]
    fit = quiet_fit(generation_cycles([*scaled, "death_rate"], end=60), starts=1, horizons=1)
    assert all(fit.notes[name] == "not identified" and fit.intervals[name] == (0, np.inf) for name in scaled)
    assert jaxebt.profile(fit, "max_food").intervals["max_food"] == (0, np.inf)
    lower, upper = fit.intervals["death_rate"]
    assert 0.03 < lower < 0.05 < upper < 0.08


def test_elasticities_match_the_reference():
    expected = reference.RUNS["generation_cycles"]["elasticity"]
    found = jaxebt.elasticities(reference.scenario("generation_cycles", end=60, cycle=0.125))
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.01)


def test_the_demo_says_that_its_data_are_simulated():
    assert "Simulated" in jaxebt.load_fit_problem(CONFIGS / "fit_demo.toml").data.credit


@pytest.mark.skipif("JAXEBT_DATA" not in os.environ, reason="JAXEBT_DATA does not name the measured data")
@pytest.mark.parametrize(
    ("name", "rows", "scale", "least"),
    [("individuals", 152, np.array, {"length": 0.85, "offspring": 0.9}), ("cultures", 72, np.log, {"total": 0.94})],
)
def test_the_measured_data(tmp_path, monkeypatch, name, rows, scale, least):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    quicker = ["--set=fit.starts=2", "--set=fit.check_intervals=false"]
    assert main(["fit", str(CONFIGS / f"fit_magna_{name}.toml"), "--out", str(tmp_path), *quicker]) == 0
    table = pandas.read_csv(tmp_path / "predictions.csv")
    assert len(table) == rows and "Kooijman" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for observable, own in table.groupby("observable"):
        observed, predicted = scale(own[["observed", "predicted"]].values.T)
        assert 1 - np.mean((observed - predicted) ** 2) / observed.var() >= least[observable]
