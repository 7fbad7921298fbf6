"""Controls that are fitted first, and treatments with schedules of their own."""

import numpy as np
import pytest
from calibration.decline import TIMES, Decline, quiet_fit
from scipy import stats

import jaxebt
from jaxebt import Noise, Schedule


class Exposed(Decline):
    dose: float = jaxebt.parameter(0.0, at_least=0)
    killing: float = jaxebt.parameter(0.1)

    def mortality(self, i, env):
        return self.death_rate + self.killing * self.dose


BASE = jaxebt.Scenario(Exposed(), end=11, cohorts=jaxebt.Cohort(200.0), solver=jaxebt.Solver(cycle=1))
TREATMENTS = {
    "control": BASE,
    "early": BASE.with_parameters(dose=2).with_schedules(dose=Schedule([3.5], [0])),
    "late": BASE.with_schedules(dose=Schedule([5, 8.25], [1, 0])),
}
DOSES = np.concatenate([0 * TIMES, 2 * np.minimum(TIMES, 3.5), np.clip(TIMES - 5, 0, 3.25)])  # summed over time
AGES = np.tile(TIMES, 3)
LOSSES = 0.2 * AGES + 0.15 * DOSES + np.random.default_rng(0).normal(0, 0.1, 36)
Z = stats.norm.ppf([0.025, 0.975])


def problem(free=("death_rate", "killing"), **more):
    data = {"time": AGES, "treatment": np.repeat(list(TREATMENTS), 12), "total": 200 * np.exp(-LOSSES)}
    noise = Noise("lognormal", scale=0.1)
    return jaxebt.fit_problem(BASE, data, observe={"total": noise}, free=free, treatments=TREATMENTS, **more)


def test_schedules_with_different_times_compile_once():
    fit = quiet_fit(problem())
    expected = np.linalg.lstsq(np.column_stack([AGES, DOSES]), LOSSES)[0]
    assert list(fit.estimates.values()) == pytest.approx(expected, rel=8e-6)
    assert len(fit.problem.predictions._groups) == 1 and fit.scenarios["early"].schedules["dose"].times == (3.5,)


def test_the_controls_alone_give_what_acts_in_them():
    fit = jaxebt.fit(problem(controls="control"), starts=2)
    background = TIMES @ LOSSES[:12] / (TIMES @ TIMES)
    killing = DOSES @ (LOSSES - background * AGES) / (DOSES @ DOSES)
    for each in (fit, jaxebt.profile(fit)):
        assert each.intervals["death_rate"] == pytest.approx(background + Z * 0.1 / np.linalg.norm(TIMES), abs=4e-7)
        assert each.intervals["killing"] == pytest.approx(killing + Z * 0.1 / np.linalg.norm(DOSES), abs=8e-7)
    assert list(each.profiles) == ["death_rate", "killing"] and "known for the rest: death_rate." in repr(fit)
    assert quiet_fit(fit.problem).estimates == pytest.approx(fit.estimates, rel=2e-6)


@pytest.mark.parametrize(("controls", "message"), [("blank", "'blank'"), ("early", "leaves none")])
def test_wrong_controls_are_refused(controls, message):
    with pytest.raises(jaxebt.InputError, match=message):
        quiet_fit(problem(controls=controls))
