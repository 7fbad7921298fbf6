"""The papers' cycles against the reference values, and the parts that the scripts share."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy.integrate import quad

import jaxebt

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "experiments" / "papers"
CYCLES = reference.values("cycles")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


def scenario_of(case, end=3000):
    model = jaxebt.models.BUILT_IN[case["model"]](food=case["food"], **case["parameters"])
    return jaxebt.Scenario(model, end=end, every=0.5, cohorts=jaxebt.Cohort(case["founders"]))


def cycle_of(scenario):
    return jaxebt.cycles(jaxebt.simulate(scenario), after=2500)


@pytest.mark.parametrize("case", CYCLES, ids=lambda case: case["figure"])
def test_period_and_ranges_match_the_reference(case):
    cycle = cycle_of(scenario_of(case))
    assert cycle.settled
    assert cycle.period == pytest.approx(case["period"], rel=5e-3)
    for name in ("food", "total"):
        assert [cycle.minimum[name], cycle.maximum[name]] == pytest.approx(case[f"{name}_range"], rel=0.01)


def test_a_smaller_cycle_of_half_the_period_coexists_with_that_of_1990_fig_5a(script):
    (case,) = (case for case in CYCLES if "5a" in case["figure"])
    cycle = cycle_of(script("attractors").near_equilibrium(jaxebt.equilibrium(scenario_of(case))))
    assert cycle.settled
    assert cycle.period / case["period"] == pytest.approx(0.5, abs=0.05)
    assert 0.1 < 2 * cycle.amplitude["total"] / np.ptp(case["total_range"]) < 0.5


def test_the_scripts_measure_age_and_area_as_the_closed_form_does(script):
    attractors = script("attractors")
    case = next(case for case in reference.values("equilibria") if case["parameters"]["death_rate"] == 0.15)
    run = attractors.with_distributions(scenario_of(case | {"founders": 0.001}).with_times([600]))
    final = 6 / (1 + 1 / (7e-6 * case["food_density"]))

    def area(youngest):
        summed = quad(
            lambda age: (final - (final - 0.8) * np.exp(-0.15 * age)) ** 2 * np.exp(-0.15 * age), youngest, 70
        )
        return summed[0] / quad(lambda age: np.exp(-0.15 * age), youngest, 70)[0]

    assert attractors.age_of_youngest_adult(run) == pytest.approx([case["maturation_age"]], rel=3e-4)
    assert attractors.mean_area(run) == pytest.approx([area(0)], rel=4e-5)
    assert attractors.mean_area(run, longer_than=2.5) == pytest.approx([area(case["maturation_age"])], rel=8e-5)


def test_run_all_goes_on_after_a_failure_and_names_it(script, tmp_path, capfd):
    (tmp_path / "a_broken.py").write_text("raise SystemExit(3)")
    (tmp_path / "b_sound.py").write_text("print('measured')")
    (tmp_path / "figures.py").write_text("raise SystemExit(3)")
    main = script("run_all").main
    assert main([], tmp_path) == 1
    printed = capfd.readouterr()
    assert "measured" in printed.out and "1 of 2" in printed.out and "a_broken.py" in printed.err
    assert main(["sound"], tmp_path) == 0
    assert main(["absent"], tmp_path) == 2


def test_the_page_shows_every_figure_and_names_every_script(script):
    page = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    drawn = {path.name for path in (ROOT / "docs" / "figures").glob("[12][09][0-9][0-9]_*.png")}
    assert set(re.findall(r"\(figures/(.+?)\)", page)) == drawn
    scripts = {path.stem for path in SCRIPTS.glob("*.py")} - set(script("run_all").SHARED)
    assert set(re.findall(r"`(\w+_\d{4}\w*)\.py`", page)) == scripts
