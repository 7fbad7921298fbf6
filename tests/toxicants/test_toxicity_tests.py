import os
from pathlib import Path

import numpy as np
import pandas
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt.cli import main
from jaxebt.models import DEBtox2019, GutsIT, GutsSD

CONFIGS = Path(__file__).parents[2] / "configs"
FEMALES = """treatment,replicate,conc,time,Nsurv,Nrepro
control,1,0,0,1,0
control,1,0,7,1,4
control,1,0,14,1,
control,1,0,21,1,20
control,2,0,0,1,0
control,2,0,7,1,6
control,2,0,14,0,3
control,2,0,21,0,0
high,3,2.5,0,4,0
high,3,2.5,7,4,8
high,3,2.5,14,2,9
high,3,2.5,21,2,2
"""


def problem_in(path, model=None, **settings):
    return jaxebt.fit_problem(jaxebt.Scenario(model or GutsSD(), end=0), path, **settings)


@pytest.mark.skipif(not os.environ.get("JAXEBT_DATA"), reason="JAXEBT_DATA is not set")
@pytest.mark.parametrize("case", reference.values("toxicants")["guts"], ids=lambda case: case["file"] + case["model"])
def test_the_ring_test(case):
    folder, model = Path(os.environ["JAXEBT_DATA"]) / "guts_ring_test", {"SD": GutsSD, "IT": GutsIT}[case["model"]]()
    problem = problem_in(folder / case["file"], model, controls=["Control"] * case["hb_from_controls"])
    fit = jaxebt.profile(jaxebt.fit(problem, check_intervals=False), list(case["interval95"]))
    assert fit.estimates == pytest.approx(case["best"], rel=2e-3)
    for name, interval in case["interval95"].items():
        assert_allclose(fit.intervals[name], interval, rtol=0.02)
    assert_allclose(list(fit.sppe.values()), case["SPPE"], atol=0.04)
    if "predicting_pulsed" in case:
        forecast = jaxebt.predict(fit, jaxebt.Scenario(model, end=0), folder / "ringtest_B_pulsed.txt")
        assert 100 * forecast.scores["survival"].nrmse == pytest.approx(case["predicting_pulsed"]["NRMSE"], rel=0.005)
        assert_allclose(list(forecast.sppe.values()), case["predicting_pulsed"]["SPPE"], atol=0.07)


def test_three_lines_fit_a_test_and_give_its_effects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert main(["effects", str(CONFIGS / "survival_test.toml"), "--out", "found"]) == 0
    table = pandas.read_csv("found/effects.csv").set_index("measure")
    assert set(table["unit"]) == {"ug/L"}
    truth = jaxebt.effects(jaxebt.Scenario(GutsSD(), end=6))
    for name in ("LC10", "LC50"):
        assert 0.7 * truth[name] < table["lower"][name] < truth[name] < table["upper"][name] < 1.4 * truth[name]


def test_another_locale_and_hours_give_the_same_problem(tmp_path):
    text = (CONFIGS / "survival_test.txt").read_text().replace("\t16\n", "\t16.5\n")
    (tmp_path / "plain.txt").write_text(text)
    lines = [line.split("\t") for line in text.replace(".", ",").replace("[d]", "[h]").splitlines()]
    lines = [[str(24 * int(first)) if first.isdigit() else first, *rest] for first, *rest in lines]
    (tmp_path / "sheet.csv").write_text(
        "\r\n".join(";".join(line + [""] * (7 - len(line))) for line in lines), "utf-16"
    )
    plain, sheet = problem_in(tmp_path / "plain.txt"), problem_in(tmp_path / "sheet.csv")
    assert sheet.start == pytest.approx(plain.start)
    assert_allclose([sheet.data.time, sheet.data.value], [plain.data.time, plain.data.value])
    assert sheet.scenarios["T5"].schedules["C"].values[0] == 16.5


def test_young_are_summed_for_each_living_mother(tmp_path):
    (path := tmp_path / "females.csv").write_text(FEMALES)
    problem = problem_in(path, DEBtox2019(), free=["Rm", "bb"])
    data, young = problem.data, problem.data.observable == "offspring"
    found = [each[young] for each in (data.time, data.value, data.weight)]
    assert_array_equal(found, [[7, 21, 7, 7, 14, 21], [4, 24, 6, 2, 5, 6], [1, 1, 1, 4, 2, 2]])
    assert_array_equal(data.value[~young], [2, 2, 1, 1, 4, 4, 2, 2])
    assert problem.controls == ("control",)


def test_exposures_with_other_times_share_a_program(tmp_path):
    rows = [f"{label},{t},{10 - t // 9},{np.sin(t) + 1}" for label, n in (("a", 40), ("b", 5)) for t in range(n)]
    (path := tmp_path / "test.csv").write_text("\n".join(["treatment,time,Nsurv,conc", *rows]))
    assert len(problem_in(path).predictions._groups) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("control,2,0,21,0,0", "control,2,0,21,1,0", "row 9, column 'Nsurv': more are alive"),
        ("control,2,0,21,0,0", "control,2,0,21,0,5", "row 9, column 'Nrepro': no mother"),
        ("high,3,2.5,7", "high,3,-2.5,7", "row 11, column 'conc': the value is negative"),
        ("control,2,0,7", "control,2,1,7", "row 7, column 'conc': 'control' has 1 at this time"),
        ("high,3,2.5,21,2,2", "hihg,3,,21,2,2", "row 13, column 'Nsurv': the treatment 'hihg' has no concentration"),
    ],
)
def test_a_mistake_in_a_long_table_is_located(old, new, words, tmp_path):
    (path := tmp_path / "females.csv").write_text(FEMALES.replace(old, new))
    with pytest.raises(jaxebt.InputError, match=words):
        problem_in(path, DEBtox2019())


def test_two_tests_need_one_unit_and_two_tables_the_same_treatments(tmp_path):
    text = (CONFIGS / "survival_test.txt").read_text()
    (path := tmp_path / "other.txt").write_text(text.replace("ug/L", "mg/L"))
    with pytest.raises(jaxebt.InputError, match=r"other.txt, row 'Concentration unit', column 2: the unit is mg/L"):
        problem_in([CONFIGS / "survival_test.txt", path])
    path.write_text(text.replace("T3", "T9", 1))
    with pytest.raises(jaxebt.InputError, match="row 2, column 'T9'"):
        problem_in(path)
