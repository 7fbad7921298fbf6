"""Batches, slots, output times, continuation and failures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jaxebt
from jaxebt.engine.numerics.compiling import _kept
from jaxebt.engine.run import run

quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)


def total(scenario):
    return jaxebt.simulate(scenario)["total"]


def test_vmap_equals_a_loop_and_a_failed_member_spoils_no_other():
    scenario, rates = reference.scenario("prey_escape"), [0.1, -1.0, 0.25]
    batch = jax.vmap(lambda rate: jaxebt.simulate(scenario.with_parameters(death_rate=rate)))(jnp.array(rates))
    assert batch.status.tolist() == [jaxebt.Status.OK, jaxebt.Status.OUT_OF_RANGE, jaxebt.Status.OK]
    assert "range" in batch.message
    assert np.isnan(batch["total"][1]).all()
    for member in (0, 2):
        assert_allclose(batch["total"][member], total(scenario.with_parameters(death_rate=rates[member])), rtol=1e-9)


def test_new_values_do_not_recompile():
    scenario = reference.scenario("prey_escape")
    total(scenario)
    compiled = _kept(run)._cache_size()
    total(scenario.with_parameters(death_rate=0.11, max_food=300_000, **{"initial.number": np.float32(0.5)}))
    assert _kept(run)._cache_size() == compiled > 0


@pytest.mark.parametrize(("name", "rtol"), [("generation_cycles", 1e-10), ("pulex_cycles", 1e-6)])
def test_more_slots_change_nothing(name, rtol):
    assert_allclose(total(reference.scenario(name, slots=900)), total(reference.scenario(name)), rtol=rtol)


def test_too_few_slots_fail_with_the_remedy():
    with pytest.raises(jaxebt.ComputationError, match="Raise the solver's 'slots'"):
        total(reference.scenario("generation_cycles", slots=20))


def test_pulex_runs_ten_thousand_days_in_the_same_slots_and_keeps_its_animals():
    scenario = reference.scenario("pulex_cycles").with_parameters(max_food=0.1, **{"initial.food": 0.1})
    short, long = jaxebt.simulate(scenario), jaxebt.simulate(scenario.with_times(end=10_000, every=1000))
    assert long.final_state.cohorts[""].number.shape == short.final_state.cohorts[""].number.shape
    assert_allclose(long["birth_rate"][-1], scenario.parameters["death_rate"] * long["total"][-1], rtol=1e-3)


class Ageless(jaxebt.Model):
    """Size matters to nothing, so cohorts may merge freely."""

    births: float = jaxebt.parameter(0.2)
    deaths: float = jaxebt.parameter(0.1)

    def mortality(self, i, env):
        return self.deaths

    def fecundity(self, i, env):
        return self.births

    def observables(self, i, env):
        return {"years": i.age, "squares": i.age**2}


@quick
@given(births=st.floats(0, 0.4), deaths=st.floats(0, 0.4))
def test_merging_conserves_number_mean_and_variance_at_any_output_time(births, deaths):
    times = [0, 0.1, 0.25, 3.33, 3.34, 10]
    scenario = jaxebt.Scenario(
        Ageless(births, deaths), times=times, cohorts=jaxebt.Cohort(3.0), solver=jaxebt.Solver(slots=4)
    )
    matrix = np.array([[births - deaths, 0, 0], [1, -deaths, 0], [0, 2, -deaths]])
    exact = solve_ivp(lambda _, y: matrix @ y, (0, 10), [3.0, 0, 0], t_eval=times, rtol=1e-11, atol=1e-13).y
    merged, apart = (
        np.array([result[name] for name in ("total", "years", "squares")])
        for result in map(jaxebt.simulate, (scenario, scenario.with_solver(slots=None)))
    )
    assert_allclose(merged, apart, rtol=1e-11)
    assert_allclose(merged, exact, rtol=1e-3)


def test_outputs_off_the_grid_leave_the_run_as_it_is():
    scenario = reference.scenario("prey_escape")
    fine = jaxebt.simulate(scenario.with_times(every=0.1))
    assert_allclose(fine["total"][::10], total(scenario), rtol=1e-9)
    exact = np.log(reference.series("prey_escape")["total"])
    assert_allclose(np.log(fine["total"][300:]), np.interp(fine.times[300:], np.arange(201), exact), atol=0.05)


def test_a_run_continues_from_its_saved_state(tmp_path):
    scenario = reference.scenario("starvation")
    jaxebt.save(jaxebt.simulate(scenario.with_times(end=30)).final_state, tmp_path / "state.nc")
    second = jaxebt.simulate(scenario.continued_from(jaxebt.load_state(tmp_path / "state.nc"), end=130))
    third = jaxebt.simulate(scenario.continued_from(second.final_state, end=200))
    assert_allclose(second["total"], total(scenario)[30:131], rtol=1e-9)
    assert_allclose(third["total"], total(scenario)[130:], rtol=1e-9)


def test_a_density_starts_the_run_and_distributions_follow_it():
    founders = jaxebt.density("length", [1, 2, 3], [0, 4, 0], count=40)
    scenario = jaxebt.Scenario(jaxebt.models.DaphniaPulex(food="constant", max_fecundity=0), end=5, cohorts=founders)
    p = scenario.parameters
    final = p["max_length"] * p["max_food"] / (p["max_food"] + p["half_saturation"])
    edges = final + (np.array([1, 1.5, 2, 3]) - final) * np.exp(-5 * p["growth_constant"])
    result = jaxebt.simulate(scenario, distributions={"length": edges})
    assert_allclose(
        result.distributions["length"][-1], np.array([0.5, 1.5, 2]) * np.exp(-5 * p["death_rate"]), rtol=5e-3
    )
    assert result.to_xarray()["length_distribution"].shape == (6, 3)


@quick
@given(
    death_rate=st.floats(0.02, 0.3),
    max_food=st.floats(1e5, 1e6),
    maturation_length=st.floats(2.0, 3.0),
    scale=st.floats(0.1, 10),
)
def test_the_unit_of_food_changes_no_count(scale, **values):
    """The 1988 paper's section 5.3."""
    scenario = reference.scenario("prey_escape").with_parameters(**values)
    names = ("half_saturation", "max_ingestion", "max_food", "initial.food")
    first = jaxebt.simulate(scenario)
    second = jaxebt.simulate(scenario.with_parameters(**{name: scale * scenario.value(name) for name in names}))
    assert_allclose(first["total"][:60], second["total"][:60], rtol=1e-6)
    assert_allclose(first["juveniles"] + first["adults"], first["total"], rtol=1e-12)
    assert (first["total"] >= 0).all()


def test_no_founders_no_food_and_extinction_give_true_results():
    scenario = reference.scenario("prey_escape")
    empty = jaxebt.simulate(scenario.with_parameters(**{"initial.number": 0}))
    assert not empty["total"].any()
    assert_allclose(empty["food"], scenario.parameters["max_food"])
    assert not total(scenario.with_parameters(**{"initial.food": 0}))[1:].any()
    barren = total(scenario.with_parameters(max_fecundity=0))
    assert_allclose(barren[:70], barren[0] * np.exp(-scenario.parameters["death_rate"] * np.arange(70)), rtol=1e-12)
    assert not barren[71:].any()


def test_an_explosion_and_too_few_steps_say_so():
    with pytest.raises(jaxebt.ComputationError, match="grew beyond"):
        total(jaxebt.Scenario(Ageless(births=50.0), end=20, cohorts=jaxebt.Cohort(1.0)))
    with pytest.raises(jaxebt.ComputationError, match="'max_steps'"):
        total(reference.scenario("stiff_food", end=5, max_steps=2))


def test_an_impossible_cycle_is_refused():
    with pytest.raises(jaxebt.InputError, match="limit"):
        total(reference.scenario("prey_escape", cycle=1e-9))
