"""Estimates and their uncertainty, against regressions with closed forms and SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from calibration.decline import TIMES, Decline, counts, problem, quiet_fit, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxebt
from jaxebt import Free, Noise, Prior

T95 = stats.t.ppf(0.975, len(TIMES) - 2)
LINE = stats.linregress(TIMES, np.log(counts()["total"]))
SCATTER = np.log(counts()["total"]) - LINE.intercept - LINE.slope * TIMES
SLOPE_INTERVAL = -LINE.slope + T95 * LINE.stderr * np.array([-1, 1])


@pytest.fixture(scope="module")
def fit():
    return jaxebt.fit(problem(), starts=3)


def test_lognormal_noise_is_a_regression_of_logs(fit):
    assert fit.converged and fit.agreed == 3 and not fit.warnings and not fit.profiles
    assert fit.estimates["death_rate"] == pytest.approx(-LINE.slope, abs=4e-4 * LINE.stderr)
    assert fit.estimates["total.scale"] == pytest.approx(SCATTER.std(), rel=1e-8)
    assert fit.intervals["death_rate"] == pytest.approx(SLOPE_INTERVAL, abs=4e-4 * LINE.stderr)
    expected = np.exp(LINE.intercept + T95 * LINE.intercept_stderr * np.array([-1, 1]))
    assert fit.intervals["initial.number"] == pytest.approx(expected, rel=6e-5)
    assert fit.correlations[0, 1] == pytest.approx(TIMES.mean() / np.sqrt(np.mean(TIMES**2)), abs=1e-8)
    assert fit.explained["total"] == pytest.approx(LINE.rvalue**2, abs=1e-9)
    likelihood = stats.norm.logpdf(SCATTER, 0, SCATTER.std()).sum() - np.log(counts()["total"]).sum()
    assert fit.aic == pytest.approx(6 - 2 * likelihood, abs=1e-7)
    assert fit.scenario.value("death_rate") == fit.estimates["death_rate"]


def test_bands_are_the_regressions(fit):
    band = fit.bands["", "total"]
    leverage = 1 / len(TIMES) + (band.time - TIMES.mean()) ** 2 / (len(TIMES) * TIMES.var())
    centre, reach = LINE.intercept + LINE.slope * band.time, T95 * SCATTER.std(ddof=2)
    assert np.log(band.curve_upper) == pytest.approx(centre + reach * np.sqrt(leverage), abs=2e-5)
    assert np.log(band.lower) == pytest.approx(centre - reach * np.sqrt(1 + leverage), abs=2e-5)


def test_the_profile_of_a_slope_gives_its_t_interval(fit):
    profiled = jaxebt.profile(fit, "death_rate")
    assert profiled.intervals["death_rate"] == pytest.approx(SLOPE_INTERVAL, abs=0.04 * LINE.stderr)
    values, deviance, _ = profiled.profiles["death_rate"]
    t = (values + LINE.slope) / LINE.stderr
    assert deviance == pytest.approx(12 * np.log1p(t**2 / 10), abs=2e-4)
    assert list(profiled.to_pandas()["method"]) == ["profile", "curvature", "curvature"]


@pytest.mark.parametrize(
    ("noise", "log_probability"),
    [
        ("normal", lambda y, mean, scale: stats.norm.logpdf(y, mean, scale)),
        ("poisson", lambda y, mean, _: stats.poisson.logpmf(y, mean)),
        ("negative_binomial", lambda y, mean, scale: stats.nbinom.logpmf(y, scale**-2, 1 / (1 + mean * scale**2))),
    ],
)
def test_each_noise_finds_scipys_optimum(noise, log_probability):
    observed = np.round(counts(noise=0.5)["total"] / 4)
    fit = quiet_fit(problem({"time": TIMES, "total": observed}, Noise(noise, fraction=0.25)))

    def loss(x):
        return -log_probability(observed, np.exp(x[1] - x[0] * TIMES) / 4, np.exp(x[2])).sum()

    best = optimize.minimize(loss, [0.2, 5, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=3e-4)
    assert fit.estimates["death_rate"] == pytest.approx(best.x[0], rel=3e-3)
    if noise == "poisson":
        design, mean = np.stack([-TIMES, 1 + 0 * TIMES], 1), np.exp(best.x[1] - best.x[0] * TIMES) / 4
        error = np.sqrt(np.linalg.inv(design.T * mean @ design)[0, 0])
        assert np.ptp(fit.intervals["death_rate"]) == pytest.approx(2 * 1.96 * error, rel=2e-3)


def test_too_much_scatter_for_poisson_noise_is_reported():
    fit = quiet_fit(problem({"time": TIMES, "total": np.round(counts(noise=0.8)["total"])}, "poisson"))
    assert any("negative_binomial" in message for message in fit.warnings)


def test_survivors_are_binomial_given_the_count_before():
    alive = np.array([[40, 31, 27, 20, 17, 12], [5, 3, 1, 0, 0, 0]])
    data = {"time": [*range(6)] * 2, "replicate": ["a"] * 6 + ["b"] * 6, "survival": alive.ravel()}
    fit = quiet_fit(jaxebt.fit_problem(scenario(), data, observe={"survival": "binomial"}, free={"death_rate": 0.1}))
    trials = alive[:, :-1].sum()
    share = alive[:, 1:].sum() / trials
    assert fit.estimates["death_rate"] == pytest.approx(-np.log(share), rel=2e-3)
    assert fit.log_likelihood == pytest.approx(stats.binom.logpmf(alive[:, 1:], alive[:, :-1], share).sum(), abs=2e-5)
    assert np.ptp(fit.intervals["death_rate"]) == pytest.approx(3.92 * np.sqrt((1 - share) / share / trials), rel=8e-4)
    assert fit.predicted == pytest.approx((alive[:, :1] * share ** np.arange(6)).ravel(), rel=2e-3)
    assert jaxebt.plot.fit(fit).axes[0].get_ylabel() == "survival (share)"
    missed = (alive - alive[:, :1] * share ** np.arange(6))[:, 1:]
    assert fit.scores["survival"].nrmse == pytest.approx(np.sqrt(np.mean(missed**2)) / alive[:, 1:].mean(), rel=4e-3)
    assert fit.sppe == pytest.approx({"": 100 * missed[:, -1].sum() / 45}, abs=0.05) and "SPPE" in repr(fit)


def test_treatments_share_what_is_not_free_for_each():
    rates = {"cold": 0.1, "warm": 0.3}
    totals = np.concatenate([counts(seed, rate)["total"] for seed, rate in enumerate(rates.values())])
    data = {"time": np.tile(TIMES, 2), "treatment": np.repeat(list(rates), 12), "total": totals}
    fit = quiet_fit(problem(data, free={"death_rate": Free(0.2, each=True)}))
    design = np.column_stack([np.kron(np.eye(2), -TIMES[:, None]), np.ones(24)])
    cold, warm, intercept = np.linalg.lstsq(design, np.log(totals))[0]
    expected = {"death_rate[cold]": cold, "death_rate[warm]": warm, "initial.number": np.exp(intercept)}
    assert {name: fit.estimates[name] for name in expected} == pytest.approx(expected, rel=2e-5)
    assert fit.scenarios["warm"].value("death_rate") == fit.estimates["death_rate[warm]"]
    each = quiet_fit(
        problem(data, Noise("lognormal", scale=Free(each=True)), free={"death_rate": Free(0.2, each=True)})
    )
    errors = np.log(totals / each.predicted)
    assert each.estimates["total.scale[warm]"] == pytest.approx(np.sqrt(np.mean(errors[12:] ** 2)))


def test_population_and_individual_data_fit_together():
    ages = np.array([0.7, 2.2, 2.2, 5.1, 9.0])
    lengths = 1 + 0.4 * ages + np.array([0.05, -0.1, 0.02, 0.08, -0.04])
    tables = [counts(), {"age": [*ages, 10], "length": [*lengths, None]}]
    observe, free = {"total": "lognormal", "length": "normal"}, ["death_rate", "initial.number", "speed"]
    fit = quiet_fit(jaxebt.fit_problem(scenario(), tables, observe=observe, free=free))
    assert fit.estimates["speed"] == pytest.approx(ages @ (lengths - 1) / (ages @ ages), rel=3e-5)
    assert fit.estimates["death_rate"] == pytest.approx(-LINE.slope, rel=2e-5)


def test_a_product_of_two_unknowns_identifies_neither():
    fit = quiet_fit(problem(noise=Noise("lognormal", fraction=Free(0.9, min=0.89, max=0.91))), spread=1.001)
    assert fit.intervals["initial.number"] == (0, np.inf)
    assert fit.notes["death_rate"] == "" and fit.notes["total.fraction"] != ""
    assert not np.ptp(fit.intervals["total.fraction"]) < np.inf
    assert np.ptp(fit.intervals["death_rate"]) == pytest.approx(np.ptp(SLOPE_INTERVAL), rel=0.1)
    assert jaxebt.profile(fit, "initial.number").intervals["initial.number"] == (0, np.inf)
    wide = quiet_fit(problem(noise=Noise("lognormal", fraction=Free(0.9))))
    assert jaxebt.profile(wide, "total.fraction").intervals["total.fraction"] == (0, np.inf)
    informed = quiet_fit(problem(noise=Noise("lognormal", fraction=Free(0.9, prior=Prior("lognormal", 0.5, 0.1)))))
    assert informed.notes["initial.number"] == "identified only by priors"
    assert informed.estimates["initial.number"] == pytest.approx(2 * np.exp(LINE.intercept), rel=3e-3)


def test_a_bound_gets_no_interval_until_it_is_profiled():
    fit = quiet_fit(problem(free={"death_rate": Free(0.1, min=0.01, max=0.19)}))
    assert fit.estimates["death_rate"] == pytest.approx(0.19) and fit.converged
    assert fit.notes["death_rate"] == "on a bound" and np.isnan(fit.intervals["death_rate"]).all()
    lower, upper = jaxebt.profile(fit, "death_rate").intervals["death_rate"]
    assert 0.15 < lower < 0.19 and upper == np.inf


def test_an_interval_that_is_too_narrow_gives_way_to_a_profile():
    """Under normal noise a decay is not linear: it may be much faster than its estimate, but hardly slower."""
    observed = 200 * np.exp(-1.5 * TIMES) + np.random.default_rng(0).normal(0, 12, len(TIMES))
    steep = problem({"time": TIMES, "total": observed}, "normal", free={"death_rate": 1.0})
    fit = quiet_fit(steep, check_intervals=True)

    def squares(rate):
        return np.linalg.lstsq(np.exp(-rate * TIMES)[:, None], observed)[1][0]

    limit = squares(fit.estimates["death_rate"]) * (1 + T95**2 / 10)
    upper = optimize.brentq(lambda rate: squares(rate) - limit, fit.estimates["death_rate"], 10)
    assert quiet_fit(steep).intervals["death_rate"][1] < 0.97 * upper
    assert fit.intervals["death_rate"][1] == pytest.approx(upper, rel=0.01) and "death_rate" in fit.profiles


class Plateau(Decline):
    def mortality(self, i, env):
        return -LINE.slope + 0.1 * jnp.exp(-((2 * self.death_rate) ** 4))


def test_a_better_point_that_the_check_finds_becomes_a_further_start():
    """The search stays where it starts: on a plateau, in the middle of the prior."""
    plateau = jaxebt.fit_problem(
        jaxebt.Scenario(Plateau(), end=11, cohorts=jaxebt.Cohort(np.exp(LINE.intercept))),
        counts(),
        observe={"total": Noise("lognormal", scale=0.1)},
        free={"death_rate": Free(0.0, prior=Prior("normal", 0.0, 0.5))},
    )

    def loss(value):
        return np.sum((SCATTER + 0.1 * np.exp(-((2 * value) ** 4)) * TIMES) ** 2) / 0.1**2 + (value / 0.5) ** 2

    assert quiet_fit(plateau, starts=1).estimates["death_rate"] == 0
    fit, best = quiet_fit(plateau, starts=1, check_intervals=True), optimize.minimize_scalar(loss, bounds=(0.3, 2)).x
    assert fit.converged and abs(fit.estimates["death_rate"]) == pytest.approx(best, rel=2e-4)
    assert [start.shortfall for start in fit.starts] == pytest.approx([(loss(0) - loss(best)) / 2, 0], abs=2e-4)


def two_valleys(value):
    """The death rate, which is right at 0 and at 2, and the log of the share that is seen, which drops between."""
    return -LINE.slope + 0.012 * value * (2 - value), -jax.nn.sigmoid(20 * (value - 1.5))


class Hiding(Decline):
    def mortality(self, i, env):
        return two_valleys(self.death_rate)[0]

    def observables(self, i, env):
        share = jnp.exp(two_valleys(self.death_rate)[1])
        return {"seen": share, "drift": share**2 * (self.speed - 1)}


def test_a_second_optimum_on_one_profile_widens_the_other_intervals():
    """Near the first optimum, nothing hints that the initial number could be e times as large.

    Both optima have the same speed, but the second leaves it e times as uncertain.
    """
    hiding = jaxebt.fit_problem(
        jaxebt.Scenario(Hiding(), end=11, cohorts=jaxebt.Cohort(200.0)),
        {"time": TIMES, "seen": counts()["total"], "drift": 0 * TIMES},
        observe={"seen": Noise("lognormal", scale=0.1), "drift": Noise("normal", scale=10.0)},
        free={"death_rate": 0.0, "initial.number": 200, "speed": 1.0},
    )
    rates, shares = np.array(two_valleys(np.linspace(-1, 3, 4001)))[..., None]

    def excess(number):
        squares = np.sum((np.log(counts()["total"] / number) - shares + rates * TIMES) ** 2, axis=1).min()
        return (squares - SCATTER @ SCATTER) / 0.1**2 - stats.chi2.ppf(0.95, 1)

    ends = [optimize.brentq(excess, *span) for span in ((100, 200), (200 * np.e, 1000))]
    fit = quiet_fit(hiding, starts=1, check_intervals=True)
    reach = 1.96 * 10 * np.e / np.linalg.norm(np.exp(LINE.intercept + LINE.slope * TIMES))
    assert np.subtract(fit.intervals["speed"], 1) == pytest.approx([-reach, reach], rel=0.02)
    assert fit.intervals["initial.number"] == pytest.approx(ends, rel=4e-4)
    assert jaxebt.profile(fit, "initial.number").intervals["initial.number"] == pytest.approx(ends, rel=4e-4)


def test_a_normal_prior_weighs_in_by_its_precision():
    prior = Prior("normal", 0.25, 0.01)
    fit = quiet_fit(problem(noise=Noise("lognormal", scale=0.1), free={"death_rate": Free(0.3, prior=prior)}))
    precisions = np.array([len(TIMES) * TIMES.var() / 0.1**2, 0.01**-2])
    assert fit.estimates["death_rate"] == pytest.approx(np.average([-LINE.slope, 0.25], weights=precisions), rel=2e-5)
    assert np.ptp(fit.intervals["death_rate"]) == pytest.approx(3.92 / np.sqrt(precisions.sum()), rel=6e-5)


def test_held_out_data_do_not_move_the_fit():
    data = counts()
    data["total"][8:] *= 5
    fit = quiet_fit(problem(data).until(7))
    assert fit.estimates["death_rate"] == pytest.approx(
        -np.polyfit(TIMES[:8], np.log(data["total"][:8]), 1)[0], rel=2e-3
    )
    assert fit.explained_held_out["total"] < 0 and fit.predictions()["held_out"].sum() == 4


def test_the_log_density_is_pure_and_exact():
    density = problem(free={"initial.number": Free(100, max=300, prior=Prior("lognormal", 150, 0.5))}).log_density
    value_and_slope, logs = jax.jit(jax.value_and_grad(density)), np.log(counts()["total"])

    @settings(derandomize=True, deadline=None, max_examples=20)
    @given(st.floats(0.05, 0.3), st.floats(50, 299), st.floats(0.05, 2))
    def check(rate, number, scale):
        value, slope = value_and_slope({"death_rate": rate, "initial.number": number, "total.scale": scale})
        errors = logs - np.log(number) + rate * TIMES
        prior = stats.lognorm.logpdf(number, 0.5, scale=150) + np.log(0.5 * np.sqrt(2 * np.pi) / scale)
        assert value == pytest.approx(np.sum(stats.norm.logpdf(errors, 0, scale) - logs) + prior, rel=1e-9)
        assert slope["death_rate"] == pytest.approx(-errors @ TIMES / scale**2, rel=1e-8, abs=1e-8 / scale**2)

    check()
    assert value_and_slope({"death_rate": 0.2, "initial.number": 301.0, "total.scale": 0.1})[0] == -np.inf
    assert value_and_slope({"death_rate": -0.2, "initial.number": 200.0, "total.scale": 0.1})[0] == -np.inf


def test_nuts_draws_the_regressions_posterior(fit):
    pytest.importorskip("numpyro")
    with pytest.raises(jaxebt.InputError, match="'death_rate' needs a 'prior'"):
        jaxebt.sample(fit)
    free = {"death_rate": Free(0.3, min=0.05, max=1), "initial.number": Free(100, prior=Prior("lognormal", 200, 10))}
    posterior = jaxebt.sample(quiet_fit(problem(free=free)), draws=2000)
    draws = posterior.samples["death_rate"]
    assert draws.shape == (2, 2000) and posterior.divergences == 0
    # With flat priors the slope has Student's t distribution, and the variance an inverse chi-square.
    assert posterior.intervals["death_rate"] == pytest.approx(SLOPE_INTERVAL, abs=0.3 * LINE.stderr)
    assert np.mean(posterior.samples["total.scale"] ** -2) == pytest.approx(1 / SCATTER.var(ddof=2), rel=0.05)


def test_weights_give_a_weighted_regression():
    weights, logs = np.resize([1.0, 4.0, 9.0], 12), np.log(counts()["total"])
    fit = quiet_fit(problem(counts() | {"n": weights}, Noise("lognormal", weights="n")))
    line, covariance = np.polyfit(TIMES, logs, 1, w=np.sqrt(weights), cov=True)
    assert fit.intervals["death_rate"] == pytest.approx(
        -line[0] + T95 * covariance[0, 0] ** 0.5 * np.array([-1, 1]), 1e-4
    )
    design, variance = np.vander(TIMES, 2), np.sum(weights * (logs - np.polyval(line, TIMES)) ** 2) / 10
    reach = T95 * np.sqrt(np.sum(design @ covariance * design, axis=1) + variance / weights)
    assert np.log(fit.predictions()["upper"].values) == pytest.approx(design @ line + reach, abs=2e-5)
    with pytest.raises(jaxebt.InputError, match=r"row 1.*weight"):
        problem(counts() | {"n": weights - 1}, Noise("lognormal", weights="n"))


def test_a_square_root_transform_is_least_squares_of_roots():
    observed = np.append(counts()["total"][:-1], 0)
    fit = quiet_fit(problem({"time": TIMES, "total": observed}, "sqrt_normal"))
    best, covariance = optimize.curve_fit(lambda t, k, a: np.exp((a - k * t) / 2), TIMES, observed**0.5, [0.2, 5])
    error = covariance[0, 0] ** 0.5
    assert fit.intervals["death_rate"] == pytest.approx(best[0] + T95 * error * np.array([-1, 1]), abs=0.02 * error)
    assert fit.predictions()["lower"].min() >= 0


def test_event_amounts_and_a_schedules_values_can_be_free():
    events = [jaxebt.Harvest(3, 0.1), jaxebt.Stock(8, jaxebt.Cohort(10.0))]
    managed = scenario().with_events(*events).with_schedules(death_rate=jaxebt.Schedule([5], [0.2]))
    totals = 200 * np.exp(-0.2 * TIMES + 0.15 * np.maximum(TIMES - 5, 0)) * np.where(TIMES < 3, 1, 0.6)
    totals += np.where(TIMES < 8, 0, 30 * np.exp(-0.05 * (TIMES - 8)))
    truth = {"events.0.fraction": 0.4, "events.1.number": 30, "schedules.death_rate.0": 0.05}
    noise = {"total": Noise("lognormal", scale=0.01)}
    fit = quiet_fit(jaxebt.fit_problem(managed, {"time": TIMES, "total": totals}, observe=noise, free=list(truth)))
    assert fit.estimates == pytest.approx(truth, rel=3e-4)
    assert fit.scenario.events[0].fraction == fit.estimates["events.0.fraction"]
    with pytest.raises(jaxebt.InputError, match=r"Did you mean 'events\.0\.fraction'"):
        jaxebt.fit_problem(managed, counts(), observe=noise, free=["events.0.fractoin"])
