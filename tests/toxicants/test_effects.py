import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxebt
from jaxebt import Exposure, Scenario, effects
from jaxebt.models import DEBtox2019, GutsIT, GutsSD

VALUES = reference.values("toxicants")
HOURS = np.arange(485 * 24 + 1) / 24
SPRAYS = sum(np.where(day <= HOURS, np.exp(-0.7 * np.abs(HOURS - day)), 0) for day in (100, 114, 121, 300))


@pytest.mark.parametrize("case", VALUES["guts"], ids=lambda case: case["file"] + case["model"])
def test_lc50_and_lp50_are_those_of_the_reference(case):
    test = Scenario({"SD": GutsSD, "IT": GutsIT}[case["model"]](**case["best"]), end=0)
    assert effects(test, times=4)["LC50"] == pytest.approx(case["LC50_4d"], rel=3e-7)
    field = test.with_schedules(C=Exposure(HOURS, SPRAYS))
    assert effects(field, percent=50)["LP50"] == pytest.approx(case["LP50_sprayed"], rel=1e-6)


def test_ec50_for_offspring_is_that_of_the_reference():
    case = VALUES["debtox"][0]
    found = effects(Scenario(DEBtox2019(**VALUES["debtox_parameters"]), end=21), "offspring")
    assert found["EC50"] == pytest.approx(case["EC50_offspring_21d"], rel=6e-8)


def test_each_window_has_a_new_animal_and_the_worst_is_reported():
    pulses = Exposure([0, 10, 10, 11, 11, 30, 30, 33, 33, 40], [0, 0, 2, 2, 0, 0, 1, 1, 0, 0])
    found = effects(Scenario(GutsIT(), end=0, schedules={"C": pulses}), percent=50, window=4, slopes=["mw", "kd"])
    starts = np.arange(37.0)
    days = [
        np.clip(np.minimum(starts + 4, end) - np.maximum(starts, day), 0, None) for day, end in ((10, 11), (30, 33))
    ]
    with np.errstate(divide="ignore"):
        exact = 3 / np.maximum(2 * -np.expm1(-0.7 * days[0]), -np.expm1(-0.7 * days[1]))
    assert_allclose([row.estimate for row in found.windows], np.abs(exact), rtol=6e-8)
    assert found.windows[0].note.startswith("not reached")
    assert 7 <= found.rows[0].window_start <= 10
    assert_allclose(
        [found.slopes["mw"][0], found.slopes["kd"][0]], found[50] * np.array([1 / 3, -1 / np.expm1(0.7)]), 1e-5
    )


def test_an_effect_that_is_never_reached_says_so():
    (row,) = effects(Scenario(GutsSD(bw=0.0), end=0), times=4, percent=50).rows
    assert (row.estimate, row.note) == (np.inf, "not reached up to 1e+09")


class Crowd(jaxebt.Model):
    """Logistic growth, with deaths in proportion to the poison."""

    poison: float = jaxebt.parameter(0.0, at_least=0)
    birth: float = 0.5
    exposure = "poison"

    def sums(self, i, env):
        return {"everyone": 1.0}

    def fecundity(self, i, env):
        return self.birth

    def mortality(self, i, env):
        return 0.1 + 0.1 * env.everyone + 0.2 * self.poison


def test_growth_rate_and_equilibrium_fall_as_in_the_logistic_equation():
    found = effects(Scenario(Crowd(), end=0), ["growth_rate", "equilibrium"], [25, 100], slopes=["birth"])
    assert_allclose([row.estimate for row in found.rows], [0.5, 2, 0.5, 2], rtol=5e-6)
    assert_allclose(found.slopes["birth"], [1.25, 5, 1.25, 5], rtol=1e-7)


def test_lowest_density_and_time_to_recover_after_a_pulse():
    def lowest(dose):
        rate = 0.4 - 0.2 * dose
        return 1 / (np.exp(-rate) / 4 + 0.1 * -np.expm1(-rate) / rate)

    def recovery(dose):
        rate = 0.4 - 0.2 * dose
        falling = np.log((1 / 4 - 0.1 / rate) / (1 / 3.6 - 0.1 / rate)) / rate
        return 1 - falling + np.log(9 * (4 / lowest(dose) - 1)) / 0.4

    pulse = {"poison": Exposure([0, 2, 2, 3, 3], [0, 0, 1, 1, 0])}
    pond = Scenario(Crowd(), end=20, every=0.125, cohorts=jaxebt.Cohort(4), schedules=pulse).with_solver(cycle=0.125)
    found = effects(pond, ["total_min", "recovery_time"], value=[2, 8])
    assert found["total_min", 2] == pytest.approx(brentq(lambda dose: lowest(dose) - 2, 2.1, 9), rel=9e-6)
    assert found["total_min", 8] == np.inf
    assert found["recovery_time", 8] == pytest.approx(brentq(lambda dose: recovery(dose) - 8, 2.1, 20), rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"statistic": "survivl"}, "Did you mean 'survival'"),
        ({"percent": 100}, "below 100"),
        ({"window": 2}, "need a schedule"),
        ({"statistic": "recovery_time"}, "as 'value'"),
        ({"vary": "kd"}, "cannot be 0"),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(jaxebt.InputError, match=words):
        effects(Scenario(GutsSD(), end=4), **settings)
