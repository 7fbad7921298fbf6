"""Models as a newcomer writes them, with default settings, against solutions along characteristics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.own_models import Flea

import jaxebt

TRUTH = reference.values("own_models")


class Power(Flea):
    def fecundity(self, i, env):
        return self.intake(i, env) * jnp.maximum(self.excess(i), 0) ** 0.75


class Declared(Flea):
    def thresholds(self, i, env):
        return {"adult": self.excess(i)}


class RootUnderIf(Declared):
    def fecundity(self, i, env):
        return self.intake(i, env) * jnp.sqrt(self.excess(i)) if i.adult else 0.0


class Irreversible(Declared):
    irreversible = ("adult",)

    def fecundity(self, i, env):
        return self.intake(i, env) if i.adult else 0.0


class Sigmoid(Flea):
    def fecundity(self, i, env):
        return self.intake(i, env) / (1 + jnp.exp(-1e6 * self.excess(i)))


class Winter(Flea):
    def mortality(self, i, env):
        return 0.05 * jnp.where(env.time % 30 > 20, 4.0, 1.0)


def scenario_of(model):
    days, litres = float(model.days), float(model.litres)
    return jaxebt.Scenario(model, end=100 / days, every=1 / days, cohorts=jaxebt.Cohort(litres))


def error(total, name="step"):
    return np.max(abs(np.asarray(total) / TRUTH[name]["total"] - 1))


@pytest.mark.parametrize(
    ("model", "name", "bounds"),
    [
        (Flea, "step", (2e-3, 0.02)),
        (Sigmoid, "step", (2e-3, 0.02)),
        (Power, "power", (3e-4, 0.002)),
        (RootUnderIf, "root", (1.6e-3, 0.01)),
        (Irreversible, "irreversible", (3e-3, 0.04)),
        (Winter, "winter", (1.5e-3, 0.004)),
    ],
)
def test_values_and_elasticities_need_no_settings(model, name, bounds):
    scenario = scenario_of(model())

    def total(length):
        return jaxebt.simulate(scenario.with_parameters(maturation_length=length))["total"]

    values, changes = jax.jvp(total, (1.4,), (1.4,))
    assert error(values, name) < bounds[0]
    assert changes.mean() / values.mean() == pytest.approx(TRUTH[name]["elasticity"], abs=bounds[1])


def test_a_steep_sigmoid_has_the_demography_of_a_threshold():
    scenario = scenario_of(Sigmoid())
    slope = jax.grad(lambda length: jaxebt.demography(scenario.with_parameters(maturation_length=length)).growth_rate)
    assert slope(1.4) == pytest.approx(-0.2443, abs=5e-5)


UNITS = st.floats(-6, 6).map(lambda power: 10**power)


@pytest.mark.parametrize("days", [1 / 1440, 365])
@settings(max_examples=8, derandomize=True, deadline=None)
@given(millimetres=UNITS, litres=UNITS)
def test_units_of_time_size_and_density_do_not_matter(days, millimetres, litres):
    result = jaxebt.simulate(scenario_of(Flea(days=days, millimetres=millimetres, litres=litres)))
    assert error(result["total"] / litres) < 2e-3


@settings(max_examples=25, derandomize=True, deadline=None)
@given(days=UNITS)
def test_the_cycle_follows_the_unit_of_time(days):
    assert 0.04 < scenario_of(Flea(days=days)).cycle * days < 0.4


def test_a_run_is_refined_to_its_tolerance_and_continues_with_that_cycle(checked, tmp_path):
    result = jaxebt.simulate(scenario_of(Flea()))
    assert error(result["total"]) < 6e-4
    assert 0.5 < result.error_estimate["total"] / error(result["total"]) < 2
    jaxebt.save(result.final_state, tmp_path / "state.nc")
    later = scenario_of(Flea()).continued_from(jaxebt.load_state(tmp_path / "state.nc"), end=110)
    assert later.cycle == result.scenario.cycle == result.error_estimate.cycle == 0.125


def test_a_given_cycle_is_kept_with_a_warning(checked):
    coarse = scenario_of(Flea()).with_solver(cycle=1.0)
    with pytest.warns(jaxebt.AccuracyWarning, match="at a cycle of 1, .* Shorten the solver's 'cycle'"):
        result = jaxebt.simulate(coarse)
    assert result.scenario.cycle == 1
    assert 0.5 < result.error_estimate["total"] / error(result["total"]) < 3
    assert jaxebt.simulate(coarse.with_solver(check=False)).error_estimate is None


def test_parameters_that_outgrow_the_cycle_have_a_status_in_a_batch():
    scenario = scenario_of(Flea())
    results = jax.vmap(lambda days: jaxebt.simulate(scenario.with_parameters(days=days)))(jnp.array([1.0, 0.1, 7.0]))
    assert results.status.tolist() == [jaxebt.Status.OK, jaxebt.Status.OK, jaxebt.Status.COARSE]
    assert np.isnan(results["total"][2]).all()
    assert scenario.with_parameters(days=7.0).cycle < scenario.cycle / 4


class Unfed(Flea):
    def initial_environment(self):
        return {"food": 0.0}


def test_a_run_that_starts_without_food_has_the_cycle_of_later_lives():
    assert scenario_of(Unfed()).cycle == scenario_of(Flea()).cycle


def test_merging_spares_juveniles_that_little_food_holds_back():
    scenario = scenario_of(Flea()).with_times(end=400)
    merged, apart = (jaxebt.simulate(each)["total"] for each in (scenario, scenario.with_solver(slots=2000)))
    np.testing.assert_allclose(merged, apart, rtol=1e-6)


class Settlers(jaxebt.Model):
    """Larvae arrive in an empty place, and fill their reserve within a small part of a cycle."""

    def birth_state(self, env):
        return {"reserve": 0.0}

    def growth(self, i, env):
        return {"reserve": 50 * (1 - i.reserve)}

    def mortality(self, i, env):
        return 0.0

    def immigration(self, env):
        return 1.0

    def observables(self, i, env):
        return {"stored": i.reserve}


def test_steps_follow_a_stiff_state_that_only_newborns_have():
    run = jaxebt.simulate(jaxebt.Scenario(Settlers(), end=2, every=1).with_solver(cycle=1))
    np.testing.assert_allclose(run["stored"][1:], run.times[1:] - 1 / 50, rtol=3e-3)
