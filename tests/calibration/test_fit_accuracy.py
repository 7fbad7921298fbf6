"""A fit checks its cohort cycle, and says where a derivative does not exist."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from calibration.decline import TIMES, Decline, counts, quiet_fit
from scipy.linalg import expm

import jaxebt
from jaxebt import Free, Noise
from jaxebt.calibration.estimates import accuracy
from jaxebt.calibration.optimise import workers
from jaxebt.engine.numerics import deferred


class Dosed(Decline):
    dose: float = jaxebt.parameter(0.0, at_least=0)
    ec50: float = jaxebt.parameter(2.0, above=0)

    def mortality(self, i, env):
        return self.death_rate + 0.1 * (self.dose / self.ec50) ** 0.8


DOSED = jaxebt.Scenario(Dosed(), end=11, cohorts=jaxebt.Cohort(200.0))


def dosed(free, doses):
    totals = np.concatenate([counts(0, 0.2 + 0.1 * (dose / 4) ** 0.8, noise=1e-4)["total"] for dose in (0, 3)])
    data = {"time": np.tile(TIMES, 2), "treatment": np.repeat(["control", "dosed"], 12), "total": totals}
    return jaxebt.fit_problem(DOSED, data, observe={"total": "lognormal"}, free=free, treatments=doses)


def test_a_power_of_a_controls_zero_dose_is_no_obstacle():
    fit = quiet_fit(dosed(["ec50", "death_rate"], {"control": {}, "dosed": {"dose": 3}}))
    assert fit.converged and [fit.estimates["ec50"], fit.estimates["death_rate"]] == pytest.approx([4, 0.2], rel=3e-5)


def test_a_missing_derivative_is_named():
    problem = dosed({"dose": Free(each=True)}, {"control": {}, "dosed": {"dose": 3}})
    with pytest.raises(jaxebt.ComputationError, match=r"treatment 'control' have no derivative.*'dose\[control\]'"):
        quiet_fit(problem, starts=1)
    fit = quiet_fit(problem, starts=2)
    assert fit.starts[0].status == "failed (no derivative)" and any("no derivative" in each for each in fit.warnings)
    assert fit.estimates["dose[dosed]"] == pytest.approx(1.5, rel=7e-5)


def test_an_elasticity_that_does_not_exist_is_not_zero():
    with pytest.warns(jaxebt.AccuracyWarning, match="no derivative with respect to 'dose'"):
        found = jaxebt.elasticities(DOSED, "total_final")
    assert np.isnan(found["dose"]) and found["ec50"] == 0 and found["death_rate"] == pytest.approx(-2.2, rel=1e-9)
    assert "no derivative" in [text.get_text() for text in jaxebt.plot.elasticities(found).axes[0].texts]
    with pytest.raises(jaxebt.ComputationError, match="'dose' at dose = 0"):
        jaxebt.elasticities(DOSED, "total_final", parameters=["dose"])


def test_an_elasticity_that_holds_for_far_less_than_one_percent_is_flagged():
    class Rippled(Decline):
        def mortality(self, i, env):
            return self.death_rate + 1e-4 * jnp.sin(2e4 * jnp.pi * self.death_rate)

    scenario = jaxebt.Scenario(Rippled(death_rate=0.2), end=5, cohorts=jaxebt.Cohort(200.0))
    with pytest.warns(jaxebt.AccuracyWarning, match=r"'death_rate' \(-1 in place of -7.28\)"):
        found = jaxebt.elasticities(scenario, "total_final")
    assert found["death_rate"] == pytest.approx(-1 - 2 * np.pi, rel=1e-9)


class Breeder(jaxebt.Model):
    """`speed` sets the pace of its whole life."""

    speed: float = jaxebt.parameter(1.0, above=0)

    def birth_state(self, env):
        return {"size": 0.0}

    def growth(self, i, env):
        return {"size": self.speed * (1 - i.size)}

    def mortality(self, i, env):
        return 0.0

    def fecundity(self, i, env):
        return 2 * self.speed * jnp.square(i.size)


def bred(solver, start=None, speed=6, scale=0.01):
    """With u = 1 - size, the sums of 1, u and u squared obey linear equations."""
    rates = speed * (2 * np.outer([1, 1, 1], [1, -2, 1]) - np.diag([0, 1, 2]))
    times = np.linspace(0, 1.5, 7)
    exact = np.array([expm(rates * time)[0].sum() for time in times])
    scenario = jaxebt.Scenario(Breeder(), end=1.5, cohorts=jaxebt.Cohort(1.0), solver=solver)
    noise = Noise("lognormal", scale=scale)
    return jaxebt.fit_problem(
        scenario, {"time": times, "total": exact}, observe={"total": noise}, free={"speed": Free(start)}
    )


def test_a_cycle_that_the_estimate_outgrows_is_shortened():
    problem = bred(jaxebt.Solver())
    fit = jaxebt.fit(problem, starts=1)
    assert fit.scenario.cycle < problem.scenarios[""].cycle and fit.error.error < 1e-3
    assert fit.estimates["speed"] == pytest.approx(6, rel=5e-5)
    assert problem.log_likelihood({"speed": 1.1}) > problem.log_likelihood(fit.estimates) == -np.inf
    assert bred(jaxebt.Solver(), start=6).scenarios[""].cycle < problem.scenarios[""].cycle / 2


def test_a_given_cycle_that_is_too_coarse_is_kept_with_a_warning():
    with pytest.warns(jaxebt.AccuracyWarning, match="Fit again with the solver's cycle"):
        fit = jaxebt.fit(bred(jaxebt.Solver(cycle=0.25)), starts=1)
    assert fit.scenario.cycle == 0.25 and fit.error.error > 1e-3 and "Estimated relative error" in repr(fit)


def test_a_cycle_that_is_too_coarse_for_the_end_of_an_interval_is_reported(monkeypatch):
    fit = jaxebt.fit(bred(jaxebt.Solver(cycle=0.25), speed=0.5, scale=0.5), starts=1)
    assert not jaxebt.profile(fit).warnings
    monkeypatch.setattr(accuracy, "MATERIAL", 1e-4)
    with pytest.warns(jaxebt.FitWarning, match="not the end of the interval of speed"):
        jaxebt.profile(fit)


def test_a_fit_in_single_precision_with_its_starts_side_by_side(monkeypatch):
    """As on an accelerator: vectorised, and in steps of a fixed number."""
    evaluate = deferred._evaluate
    monkeypatch.setattr(deferred, "_evaluate", lambda *inputs, call, **_: evaluate(*inputs, call=call))
    monkeypatch.setattr(workers, "batch_size", lambda: 4)
    with jax.enable_x64(False):
        fit = quiet_fit(bred(jaxebt.Solver(cycle=1 / 128, steps=1), start=4), starts=4, steps=2)
    assert (fit.predicted == fit.predicted.astype(np.float32)).all()
    assert fit.converged and fit.agreed == 4 and fit.estimates["speed"] == pytest.approx(6, rel=7e-6)
