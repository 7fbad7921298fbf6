"""Whole individuals against the theory of branching processes. Bounds are four standard errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from stochastic.branching import LINEAR, assert_mean, extinct_by

import jaxebt
from jaxebt import Cohort, Status, simulate_stochastic
from jaxebt.simulation.stochastic import capacity as capacities


class Semelparous(jaxebt.Model):
    """It breeds from the age of 1.1 and dies at 1.7, neither of which is at the end of a step."""

    def thresholds(self, i, env):
        return {"adult": i.age - 1.1}

    def lethal_thresholds(self, i, env):
        return {"old": i.age - 1.7}

    def fecundity(self, i, env):
        return 4.0 if i.adult else 0.0

    def mortality(self, i, env):
        return 0.4 * i.age


def linear(replicates=100, volume=1.0, seed=0, capacity=128, **parameters):
    return simulate_stochastic(LINEAR.with_parameters(**parameters), volume, replicates, seed, capacity=capacity)


@pytest.mark.parametrize(("births", "deaths"), [(1.0, 0.6), (0.7, 1.3)])
def test_linear_birth_and_death_has_its_mean_variance_and_extinction(births, deaths):
    result = linear(15_000, births=births, deaths=deaths)
    total, growth = np.asarray(result["total"]), np.exp((births - deaths) * result.times)
    assert_mean(total, 2 * growth)
    assert_mean((total - 2 * growth) ** 2, 2 * (births + deaths) / (births - deaths) * growth * (growth - 1))
    assert_mean(total == 0, extinct_by(result.times, births, deaths) ** 2)
    np.testing.assert_allclose(result.extinction_probability(), (total == 0).mean(axis=0), rtol=1e-6)
    times = np.asarray(result.extinction_time())
    lost = times[np.isfinite(times)]
    assert stats.kstest(lost, lambda t: (extinct_by(t, births, deaths) / extinct_by(3, births, deaths)) ** 2)[1] > 1e-3


def test_age_structured_branching_has_the_mean_of_the_renewal_equation():
    scenario = jaxebt.Scenario(Semelparous(), times=[2, 4, 6, 8], cohorts=Cohort(1), solver=jaxebt.Solver(cycle=0.25))
    result = simulate_stochastic(scenario, replicates=8000, capacity=128)
    step = 0.001
    ages = np.arange(0, 8, step) + step / 2
    alive = np.exp(-0.2 * ages**2) * (ages < 1.7)
    young = 4 * alive * (ages > 1.1)
    births, generation = np.zeros_like(ages), young
    for _ in range(8):
        births += generation
        longer = np.convolve(generation, young)[: len(ages)] * step  # at whole multiples of the step
        generation = (longer + np.append(0, longer[:-1])) / 2
    total = np.convolve(births, alive)[np.rint(result.times / step).astype(int) - 1] * step
    assert_mean(result["total"], total)
    assert_mean(result.extinction_time() <= 1.1, 1 - np.exp(-0.2 * 1.1**2))


def test_a_replicate_is_the_same_whatever_the_batching_and_the_capacity():
    many = linear(70, seed=5)
    np.testing.assert_array_equal(linear(3, seed=5)["total"], many["total"][:3])
    assert not np.array_equal(linear(70, seed=6)["total"], many["total"])
    small = linear(70, seed=5, capacity=32, volume=3.0)
    assert small.capacity > 32
    np.testing.assert_array_equal(small["total"], linear(70, seed=5, volume=3.0)["total"])


def test_under_vmap_an_outgrown_array_is_a_status_and_the_others_are_unchanged():
    batch = jax.vmap(lambda births: linear(20, capacity=32, births=births))(jnp.array([1.0, 3.0]))
    assert (batch.status[1] == Status.CAPACITY).any()
    assert np.isnan(batch["total"][~batch.ok]).all()
    assert np.isnan(batch.extinction_probability()[1]).all()
    assert "capacity" in batch.message
    np.testing.assert_array_equal(batch["total"][0][batch.ok[0]], linear(20)["total"][batch.ok[0]])


def test_the_limit_is_an_error(monkeypatch):
    monkeypatch.setattr(capacities, "MAX_CAPACITY", 128)
    with pytest.raises(jaxebt.ComputationError, match=r"outgrew the limit of 128 .* Lower 'volume'"):
        linear(births=4.0)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.5, 20), st.integers(0, 2**32 - 1))
def test_founders_are_rounded_to_whole_numbers_without_bias(volume, seed):
    founders = np.asarray(linear(400, volume, seed, births=0.0)["total"][:, 0]) * volume
    np.testing.assert_allclose(founders, np.rint(founders), atol=1e-9)
    assert np.all(abs(founders - 2 * volume) < 1)
    assert abs(founders.mean() - 2 * volume) < 0.1


def test_a_gradient_is_refused_with_a_pointer_to_simulate():
    with pytest.raises(jaxebt.InputError, match=r"no gradient.*jaxebt\.simulate"):
        jax.grad(lambda births: linear(births=births).mean()[-1])(1.0)


def test_a_negative_rate_fails_by_name():
    with pytest.raises(jaxebt.ComputationError, match="`mortality` gave a negative rate"):
        linear(deaths=-0.1)


def test_a_volume_too_small_for_one_founder_warns():
    with pytest.warns(UserWarning, match="one founder needs a volume of 0.5"):
        linear(volume=0.1)


@pytest.mark.parametrize("wrong", [{"volume": 0}, {"volume": "1"}, {"replicates": 0}, {"seed": 0.5}, {"capacity": 0}])
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(jaxebt.InputError, match=f"'{next(iter(wrong))}' is"):
        linear(**wrong)


def test_results_are_saved_whole_and_drawn(tmp_path):
    result = linear(volume=2.0, seed=3)
    jaxebt.save(result, tmp_path / "run.nc")
    saved = jaxebt.load_result(tmp_path / "run.nc")
    assert saved["total"].dims == ("replicate", "time")
    assert (saved.volume, saved.seed) == (2.0, 3)
    np.testing.assert_array_equal(saved["total"], result["total"])
    np.testing.assert_allclose(saved["total_quantiles"], result.quantiles("total"))
    np.testing.assert_array_equal(saved["extinction_time"], result.to_xarray()["extinction_time"])
    median = next(line for line in result.plot().axes[0].lines if line.get_label() == "median")
    np.testing.assert_allclose(median.get_ydata(), result.quantiles("total", 0.5))
