import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.deb import Animal, boom_and_bust

import jaxebt
from jaxebt.cli import main
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.structure import structure_of
from jaxebt.models import DaphniaDEB, StandardDEB

ROOT = Path(__file__).parents[2]


def test_a_boom_and_bust_agrees_with_the_textbook_equations():
    truth = np.genfromtxt(ROOT / "tests" / "reference" / "deb_population.csv", delimiter=",", names=True)
    run = jaxebt.simulate(boom_and_bust().with_solver(cycle=0.0625, check=False))
    for name, bound in {"total": 4e-3, "animals": 5e-3, "adults": 1.2e-2, "food": 4e-3, "summed_length": 3e-3}.items():
        assert_allclose(run[name], truth[name], atol=bound * truth[name].max(), err_msg=name)


def test_a_long_cycle_leaves_the_acceleration_right():
    """Heat makes the same cycle nine times as long. Founders grow to the length that their metamorphosis sets."""
    scenario = boom_and_bust().with_solver(cycle=0.0625, check=False)
    scenario = scenario.with_parameters(E_Hj=0.5, E_Hp=4.0, kap_R=0.0, h_a=0.0, max_food=1e9, T_ref=266.0)
    names = ("z", "v", "kap", "p_M", "p_T", "k_J", "E_G", "E_Hb", "E_Hj", "E_Hp", "s_G")
    animal = Animal(**{name: float(scenario.value(name)) for name in names}, kap_R=0.95, h_a=2.8e-4)
    life = animal.statistics(1.0)
    ultimate = animal.z * life["L_j"] / life["L_b"] / float(scenario.model.del_M)
    assert jaxebt.simulate(scenario)["mean_length"][-1] == pytest.approx(ultimate, rel=3e-4)


def test_a_constant_is_kept_unless_it_reads_a_parameter_that_changes():
    assert with_constants(StandardDEB(), ["T"]).__dict__["__eggs_value"] is not None
    assert with_constants(StandardDEB(), ["kap"]).__dict__["__eggs_value"] is None


def test_stress_acts_as_the_parameters_that_it_stands_for():
    class Stressed(StandardDEB):
        def stress(self, i, env):
            return {"sA": 0.1, "sM": 0.2, "sG": 0.3, "sR": 0.4, "sH": 0.5}

    adult = SimpleNamespace(e=0.8, length=0.3, condition=1.0, E_H=1.09, qV=0.0, hV=0.0, born=True, adult=True)
    env = SimpleNamespace(f=0.7, correction=1.0)
    same = StandardDEB(p_M=1200 * 1.2, z=0.1516 / 1.2, k_J=0.2537 * 1.2, E_G=4400 * 1.3)
    found, expected = Stressed().growth(adult, env), same.growth(adult, SimpleNamespace(f=0.63, correction=1.0))
    assert_allclose([found["e"], found["length"]], [expected["e"], expected["length"]], rtol=1e-12)
    eggs = 0.95 * same.budget(adult, env).p_R / 0.1623491538  # the reference's egg for e = 0.8
    assert_allclose(Stressed().fecundity(adult, env), eggs * np.exp(-0.5) / 1.4, rtol=1e-9)


def test_a_starving_daphnia_shrinks_by_its_share_of_the_maintenance():
    empty = SimpleNamespace(e=0.0, length=1.3, condition=0.9, E_H=0.2, qV=0.0, hV=0.0, born=True, adult=False)
    rates = DaphniaDEB().growth(empty, SimpleNamespace(f=0.0, correction=1.0))
    assert_allclose([rates["length"], 3 * rates["condition"] / 0.9], [0, -0.136 * 1504 / 4400], rtol=1e-12)


@pytest.mark.parametrize("model", [StandardDEB(type="abj"), DaphniaDEB()], ids=["abj", "daphnia"])
def test_the_rates_need_no_guards_which_would_double_the_work(model):
    assert not structure_of(model).rewritten.programs


def test_plausible_sets_lie_around_the_model_s_own_values():
    sets = DaphniaDEB(v=0.1).plausible(1024)
    assert_allclose([np.median(sets["v"]), np.log(sets["v"]).std()], [0.1, 0.29], rtol=0.02)
    assert_allclose(np.corrcoef(np.log([sets["kap"], sets["E_Hb"]]))[0, 1], -0.85, atol=0.01)


@pytest.mark.usefixtures("unoptimised")
def test_a_culture_is_counted_by_size_within_a_band(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    settings = ["time.end=5", "solver.scheme=textbook", "solver.cycle=0.25", "solver.check=false", "events=[]"]
    arguments = ["--draws", "8", "--out", str(tmp_path / "out"), *(f"--set={each}" for each in [*settings, "supply=1"])]
    assert main(["culture", str(ROOT / "configs" / "daphnia_culture.toml"), *arguments]) == 0
    with (tmp_path / "out" / "counts.csv").open() as stream:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(stream)]
    assert [rows[0][name] for name in ("animals", "small", "medium", "large")] == [8, 5, 0, 3]
    assert rows[2]["animals"] == pytest.approx(8, rel=2e-3)  # the first eggs are still in the pouch
    assert 8 < rows[-1]["animals_lower"] < rows[-1]["animals"] < rows[-1]["animals_upper"]
    assert rows[-1]["animals"] == pytest.approx(sum(rows[-1][name] for name in ("small", "medium", "large")))
    assert main(["culture", str(ROOT / "configs" / "prey_escape.toml"), "--out", str(tmp_path / "other")]) == 2
    assert "daphnia_deb" in capsys.readouterr().err
