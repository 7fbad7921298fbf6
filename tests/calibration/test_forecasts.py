"""Forecasts and comparisons, from fits in memory and on disk, against a regression's closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from calibration.decline import TIMES, counts, problem, quiet_fit, scenario
from scipy import stats

import jaxebt
from jaxebt import Free, InputError, Noise
from jaxebt.cli import main

LOGS = np.log(counts()["total"])
LINE = stats.linregress(TIMES, LOGS)
T95, SD = stats.t.ppf(0.975, 10), np.std(LOGS - LINE.intercept - LINE.slope * TIMES, ddof=2)
LATER = np.arange(0.0, 21.0, 4)


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(problem())


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "fit"
    jaxebt.save_fit(fit, folder)
    return folder


def test_a_forecast_is_the_regressions_extrapolation(saved):
    band = jaxebt.predict(saved, scenario().with_times(LATER)).bands["", "total"]
    leverage = 1 / 12 + (LATER - TIMES.mean()) ** 2 / (12 * TIMES.var())
    centre = LINE.intercept + LINE.slope * LATER
    assert np.log(band.curve_upper) == pytest.approx(centre + T95 * SD * np.sqrt(leverage), abs=3e-5)
    assert np.log(band.lower) == pytest.approx(centre - T95 * SD * np.sqrt(1 + leverage), abs=3e-5)


def test_new_founders_are_kept_and_changes_are_listed(fit):
    other = scenario().with_times(LATER).with_parameters(**{"initial.number": 50, "speed": 2, "death_rate": 9})
    forecast = jaxebt.predict(fit, other)
    expected = np.log(50) + (LINE.slope + T95 * LINE.stderr) * LATER
    assert np.log(forecast.bands["", "total"].curve_upper) == pytest.approx(expected, abs=2e-5)
    assert "initial.number is not used" in forecast.notes[0] and forecast.notes[1].startswith("speed is 2, and was 0.5")


def test_the_command_scores_new_data(saved, tmp_path, capsys):
    observed = np.exp(LINE.intercept + LINE.slope * LATER) * [1, 1.1, 1 / 1.1, 1, 1, 3]
    pandas.DataFrame({"day": LATER, "total": observed}).to_csv(tmp_path / "new.csv", index=False)
    shutil.copy(Path(__file__).with_name("decline.py"), tmp_path)
    text = 'model = "decline.py:Decline"\ninitial.cohorts = [{ number = 200 }]\ntime = { end = 20, every = 4 }\n'
    (tmp_path / "new.toml").write_text(text + 'predict.data = "new.csv"')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", "")
        assert main(["predict", str(saved), str(tmp_path / "new.toml"), "--out", str(tmp_path / "out")]) == 0
        assert main(["predict", str(tmp_path), str(tmp_path / "new.toml"), "--out", str(tmp_path / "none")]) == 2
    score = pandas.read_csv(tmp_path / "out" / "scores.csv").iloc[0]
    assert score["in_band"] == 5 and "5 in the 95% band" in capsys.readouterr().out
    assert score["factor"] == pytest.approx(np.exp(np.sqrt((2 * np.log(1.1) ** 2 + np.log(3) ** 2) / 6)), rel=2e-5)
    table = pandas.read_csv(tmp_path / "out" / "forecast.csv")
    assert jaxebt.load_result(tmp_path / "out" / "forecast.nc")["upper"].values == pytest.approx(table["upper"])


def test_fits_are_ranked_by_aic(fit, saved, capsys, tmp_path):
    wide = quiet_fit(problem(noise=Noise("lognormal", scale=0.2)))
    table = jaxebt.compare_fits({"wide": wide, "free": saved})
    squares = 10 * SD**2
    gap = (squares / 0.2**2 + 24 * np.log(0.2) + 4) - (12 + 12 * np.log(squares / 12) + 6)
    assert list(table.index) == ["free", "wide"] and table["delta_aic"]["wide"] == pytest.approx(gap, abs=2e-5)
    assert table["weight"]["free"] == pytest.approx(1 / (1 + np.exp(-gap / 2)), rel=2e-6)
    with pytest.raises(InputError, match="different data"):
        jaxebt.compare_fits({"one": fit, "other": quiet_fit(problem(counts(seed=1)))})
    with pytest.raises(InputError, match="different units"):
        jaxebt.compare_fits({"one": fit, "other": quiet_fit(problem(noise="sqrt_normal"))})
    assert main(["compare", str(saved), str(saved / "fit.nc")]) == 0 and "0.50" in capsys.readouterr().out


def test_mistakes(fit):
    data = {"time": np.tile(TIMES, 2), "treatment": np.repeat(["cold", "warm"], 12), "total": np.tile(np.exp(LOGS), 2)}
    each = quiet_fit(problem(data, free={"death_rate": Free(0.2, each=True)}))
    for mistake, message in [
        (lambda: jaxebt.predict(each, scenario()), 'like = "cold"'),
        (lambda: jaxebt.predict(each, scenario(), like="wram"), "Did you mean 'warm'"),
        (lambda: jaxebt.predict(fit, scenario(), keep="deth_rate"), "Did you mean 'death_rate'"),
        (lambda: jaxebt.predict(fit, scenario(), observables="totl"), "Did you mean 'total'"),
        (lambda: jaxebt.predict(fit, jaxebt.example("prey_escape")), "The fit is of Decline"),
        (lambda: jaxebt.predict(fit, scenario().with_times(end=0)), "how far to predict"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()


def test_a_fit_of_the_first_release_opens_whole():
    path = Path(__file__).parents[1] / "samples" / "fit-1.nc"
    old = jaxebt.load_result(path)
    assert old["estimate"].sel(parameter="death_rate") == pytest.approx(-LINE.slope, rel=2e-5)
    assert old["observed"].values == pytest.approx(counts()["total"]) and old["correlation"].shape == (3, 3)
    assert old.attrs["converged"] == 1 and "death_rate" in old.attrs["scenario"]
    with pytest.raises(InputError, match="Run that fit again"):
        jaxebt.predict(path, scenario())
