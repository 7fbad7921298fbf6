"""jaxebt check, and jaxebt simulate --stochastic."""

import dataclasses

import numpy as np
import pytest

import jaxebt
from jaxebt.cli import main
from jaxebt.simulation.stochastic import comparison

CONFIG = """
model = "rosenzweig_macarthur"
initial.cohorts = [{ number = 10 }]
time.end = 6
solver = { cycle = 0.25, check = false }
stochastic = { volume = 30, replicates = 40 }
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    (tmp_path / "pond.toml").write_text(CONFIG)
    return lambda name, *flags: main([name, "pond.toml", "--out", "out", "--overwrite", *flags])


def test_check_passes_a_right_run_and_finds_an_error_of_five_per_cent(command, capsys, monkeypatch):
    assert command("check", "--individuals", "1500") == 0
    assert "individuals agree" in capsys.readouterr().out
    table = jaxebt.read_table("out/check.csv")
    assert np.polyfit(np.log(table.numbers("volume")[:3]), np.log(table.numbers("scatter")[:3]), 1)[0] == pytest.approx(
        -0.5, abs=0.2
    )

    def wrong(scenario):
        result = jaxebt.simulate(scenario)
        return dataclasses.replace(result, observables=result.observables | {"total": 1.05 * result["total"]})

    monkeypatch.setattr(comparison, "simulate", wrong)
    assert command("check", "--individuals", "1400") == 1
    assert "differ in total" in capsys.readouterr().err


def test_simulate_takes_its_numbers_from_the_config_and_the_flags(command):
    assert command("simulate", "--stochastic", "--volume", "50", "--set", "solver.cycle=0.125") == 0
    saved = jaxebt.load_result("out/series.nc")
    assert (saved.volume, saved["total"].shape) == (50, (40, 7))
    np.testing.assert_allclose(jaxebt.read_table("out/series.csv").numbers("total_mean"), saved["total"].mean(axis=0))


def test_a_flag_of_individuals_needs_stochastic(command, capsys):
    assert command("simulate", "--replicates", "5") == 2
    assert "Add --stochastic" in capsys.readouterr().err


class Queens(jaxebt.Model):
    """Only some founders breed."""

    def birth_state(self, env):
        return {"eggs": 0.0}

    def growth(self, i, env):
        return {"eggs": 0.0}

    def fecundity(self, i, env):
        return i.eggs


def test_check_does_not_blame_the_cohorts_for_a_founder_that_no_replicate_has():
    founders = jaxebt.Cohort([1, 1e-6], eggs=[0, 3e5])
    scenario = jaxebt.Scenario(Queens(), end=2, cohorts=founders).with_solver(cycle=0.5)
    found = comparison.compared(scenario, 300, 8)
    assert found.samples[-1].difference["total"] > 0.2
    assert found.verdict == "undecided"
