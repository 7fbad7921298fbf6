"""jaxebt fit and jaxebt elasticities, as a user runs them."""

import html
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas
import pytest
from calibration.decline import TIMES, counts, scenario

import jaxebt
from jaxebt.calibration.problem.predictions import Predictions
from jaxebt.cli import main

LABELS = ("<b>A$x^$</b>", "=1+1")
CONFIG = """
model = "decline.py:Decline"
[initial]
cohorts = [{ number = 200 }]
[time]
end = 11
[fit]
data = "counts.csv"
credit = "Made <up> & simulated"
starts = 2
steps = 0
[fit.observe]
total = { noise = "lognormal" }
[fit.free]
death_rate = { start = 0.3, min = 0.01, max = 1, each = true }
initial.number = { start = 100 }
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    shutil.copy(Path(__file__).with_name("decline.py"), folder)
    tables = [pandas.DataFrame(counts(seed, 0.1 + 0.2 * seed) | {"treatment": LABELS[seed]}) for seed in range(2)]
    pandas.concat(tables).to_csv(folder / "counts.csv", index=False)
    (folder / "fit.toml").write_text(CONFIG)
    return folder / "fit.toml"


@pytest.fixture(autouse=True)
def no_cache_in_the_home_folder(monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", jax.config.values["jax_compilation_cache_dir"] or "")


@pytest.fixture(scope="module")
def out(config):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", "")
        assert main(["fit", str(config), "--out", str(config.parent / "out"), "--profiles"]) == 0
    return config.parent / "out"


def test_the_tables(out):
    estimates, predictions = (pandas.read_csv(out / f"{name}.csv") for name in ("estimates", "predictions"))
    assert list(estimates)[:4] == ["parameter", "estimate", "lower", "upper"]
    assert (estimates["lower"][:3] < [0.1, 0.3, 200]).all() and (estimates["upper"][:3] > [0.1, 0.3, 200]).all()
    assert list(predictions)[:5] == ["time", "observable", "observed", "predicted", "treatment"]
    assert set(predictions["treatment"]) == {LABELS[0], "'=1+1"}
    saved = jaxebt.load_result(out / "fit.nc")
    assert saved["estimate"].values == pytest.approx(estimates["estimate"]) and saved.attrs["converged"] == 1


def test_the_report_stands_alone_and_keeps_text_as_text(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    assert LABELS[0] not in page and html.escape(LABELS[0]) in page and "Made &lt;up&gt; &amp; simulated" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 4 and "<script" not in page
    assert "1/d" in page and "[fit.free" in page


def test_simulate_runs_the_fitted_config(out, tmp_path):
    assert main(["simulate", str(out / "fitted-_1_1.toml"), "--out", str(tmp_path / "run")]) == 0
    predicted = pandas.read_csv(out / "predictions.csv")["predicted"][12:]
    assert pandas.read_csv(tmp_path / "run" / "series.csv")["total"].values == pytest.approx(predicted.values)


def test_ctrl_c_writes_the_best_point(config, tmp_path, monkeypatch, capsys):
    solve, budget = Predictions.solve, iter(range(3, -1000, -1))

    def interrupted(self, values, request):
        if not next(budget):
            raise KeyboardInterrupt
        return solve(self, values, request)

    monkeypatch.setattr(Predictions, "solve", interrupted)
    assert main(["fit", str(config), "--out", str(tmp_path / "out"), "--set", "fit.starts=1"]) == 130
    assert "best point so far" in capsys.readouterr().err
    assert "Interrupted" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fit.strats=3", "Did you mean 'starts'"),
        ("fit.starts=0", "'starts' is 0"),
        ("fit.data=none.csv", "none.csv"),
        ("fit.free.death_rate.mx=1", "fit.free.death_rate: Unknown key 'mx'"),
        ("fit.free.speed={prior={centre=1}}", "'sd' is missing"),
        ("fit.free.initial.numbr=1", "Did you mean 'initial.number'"),
        ("fit.free.events.0.food=1", "Unknown value of an event or schedule 'events.0.food'"),
        ("fit.free.schedules.speed.0={min=1}", "schedule 'schedules.speed.0'"),
        ("fit.observe.total.noise=gauss", "fit.observe.total: The noise cannot be 'gauss'"),
        ("fit.optimiser=adm", "Did you mean 'adam'"),
        ("fit.profiles=['rate']", "Unknown free parameter"),
        ("fit.sample={}", "needs a 'prior'"),
        ("fit.treatments.A.parameters.sped=1", "fit.treatments.A: parameters: Unknown parameter"),
    ],
)
def test_bad_input(config, tmp_path, capsys, setting, message):
    assert main(["fit", str(config), "--out", str(tmp_path / "out"), "--set", setting]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_elasticities_of_a_named_statistic(config, tmp_path):
    assert main(["elasticities", str(config), "--statistic", "total_final", "--out", str(tmp_path)]) == 0
    found = pandas.read_csv(tmp_path / "elasticities.csv", index_col="parameter")["elasticity"]
    assert dict(found) == pytest.approx({"death_rate": -0.2 * 11, "speed": 0}, abs=1e-9)
    assert (tmp_path / "elasticities.png").exists()


def test_elasticities_of_any_function():
    found = jaxebt.elasticities(
        scenario(), lambda run: (run["time"] * run["total"]).sum(), parameters=["death_rate", "initial.number"], after=3
    )
    weights = TIMES[3:] * np.exp(-0.2 * TIMES[3:])
    assert found == pytest.approx({"death_rate": -0.2 * np.average(TIMES[3:], weights=weights), "initial.number": 1})
    for statistic, message in [
        ("total_avg", "Unknown statistic"),
        (lambda run: run["totl"].sum(), "Did you mean 'total'"),
        (lambda run: run["total"], "one real number"),
        (lambda run: float(run["total"][0]), "jax.numpy"),
    ]:
        with pytest.raises(jaxebt.InputError, match=message):
            jaxebt.elasticities(scenario(), statistic)
