"""Optimisers, failed starts and interruptions."""

import numpy as np
import optax
import pytest
from calibration.decline import TIMES, counts, problem, quiet_fit
from scipy import stats

import jaxebt
from jaxebt import Free
from jaxebt.calibration.optimise import workers
from jaxebt.calibration.problem.predictions import Predictions

SLOPE = -np.polyfit(TIMES, np.log(counts()["total"]), 1)[0]


@pytest.mark.parametrize("optimiser", [optax.adam(optax.cosine_decay_schedule(0.1, 150), b2=0.9), optax.lbfgs()])
def test_any_optax_optimiser_reaches_the_optimum_without_a_polish(optimiser):
    fit = quiet_fit(problem(), optimiser=optimiser, steps=150, polish_steps=0, horizons=1, starts=1)
    assert fit.estimates["death_rate"] == pytest.approx(SLOPE, rel=2e-4)


def test_finite_differences_give_the_same_interval():
    fit = quiet_fit(problem(derivatives="differences"))
    line = stats.linregress(TIMES, np.log(counts()["total"]))
    expected = SLOPE + stats.t.ppf([0.025, 0.975], 10) * line.stderr
    assert fit.intervals["death_rate"] == pytest.approx(expected, abs=4e-4 * line.stderr) and "differences" in repr(fit)


def test_starts_in_one_batch_end_where_they_do_alone(monkeypatch):
    alone, solve, sizes = quiet_fit(problem(), starts=5, steps=3), Predictions.differentiate, []

    def counted(self, values, request):
        sizes.append(len(np.unique(values, axis=0)))
        return solve(self, values, request)

    monkeypatch.setattr(workers, "batch_size", lambda: 4)
    monkeypatch.setattr(Predictions, "differentiate", counted)
    together = quiet_fit(problem(), starts=5, steps=3)
    assert sizes[:6] == [4, 1] * 3
    for one, other in zip(alone.starts, together.starts, strict=True):
        assert other.last == pytest.approx(one.last, rel=1e-9)


def test_an_unfinished_search_says_so():
    with pytest.warns(UserWarning, match="stopped short"):
        fit = jaxebt.fit(problem(counts(noise=1)), starts=1, steps=0, polish_steps=0, horizons=1)
    assert not fit.converged and fit.starts[0].status == "not converged"


def test_a_failed_start_spoils_no_other():
    fit = quiet_fit(problem(free={"death_rate": Free(-0.02, min=-0.5, max=0.5)}), starts=6, steps=3)
    statuses = [start.status for start in fit.starts]
    assert statuses[0] == "failed (negative_mortality)" and fit.agreed == statuses.count("converged") >= 2
    assert fit.estimates["death_rate"] == pytest.approx(SLOPE, rel=2e-5)
    assert jaxebt.plot.starts(fit).axes[1].texts[0].get_text() == statuses[0]


def test_a_fit_without_one_good_solve_fails():
    with pytest.raises(jaxebt.ComputationError, match=r"every start.*negative rate"):
        quiet_fit(problem(free={"death_rate": Free(-0.2, max=-0.1)}))


def test_the_seed_settles_the_starts():
    first, again, other = (quiet_fit(problem(), starts=3, seed=seed) for seed in (1, 1, 2))
    assert first.estimates == again.estimates and first.starts[1].first == again.starts[1].first
    assert other.starts[1].first != first.starts[1].first and other.starts[0].first == first.starts[0].first


@pytest.mark.parametrize("solves", [4, 7])
def test_an_interrupted_fit_keeps_its_best_point(monkeypatch, solves):
    solve, seen = Predictions.solve, []

    def interrupted(self, values, request):
        seen.append(values[0])
        if len(seen) == solves + 1:
            raise KeyboardInterrupt
        return solve(self, values, request)

    monkeypatch.setattr(Predictions, "solve", interrupted)
    fit = quiet_fit(problem(), starts=1, steps=8, horizons=1)
    errors = [np.sum((np.log(counts()["total"] / number) + rate * TIMES) ** 2) for rate, number, _ in seen[:solves]]
    assert fit.interrupted and not fit.converged and "interrupted" in fit.warnings[0]
    assert fit.estimates["death_rate"] == seen[np.argmin(errors)][0]
