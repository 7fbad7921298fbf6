"""A founder that crosses a threshold at a known time, against the closed form of the renewal equation."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt

pytestmark = pytest.mark.usefixtures("unoptimised")

FECUNDITY, DEATH_RATE = 3.0, 0.05


class Fly(jaxebt.Model):
    maturation_age: float = jaxebt.parameter(5.0)
    last_age: float = jaxebt.parameter(8.0)

    def mortality(self, i, env):
        return DEATH_RATE

    def fecundity(self, i, env):
        return jnp.where((i.age > self.maturation_age) & (i.age < self.last_age), FECUNDITY, 0.0)


class SteadyGrower(Fly):
    """The same life, told by a size that is used up."""

    def birth_state(self, env):
        return {"yolk": 1.0}

    def growth(self, i, env):
        return {"yolk": -0.1}

    def thresholds(self, i, env):
        return {"young": i.yolk - (1 - 0.1 * self.maturation_age), "old": 1 - 0.1 * self.last_age - i.yolk}

    def fecundity(self, i, env):
        return 0.0 if i.young or i.old else FECUNDITY


def exact_total(time, first, last):
    def generation(n):
        onsets = ((k, np.maximum(time - (n - k) * first - k * last, 0)) for k in range(n + 1))
        return sum((-1) ** k * math.comb(n, k) * (FECUNDITY * since) ** n for k, since in onsets) / math.factorial(n)

    return np.exp(-DEATH_RATE * time) * sum(generation(n) for n in range(6))


def scenario_of(model, **solver):
    return jaxebt.Scenario(model, end=23, every=1, cohorts=jaxebt.Cohort(1), solver=jaxebt.Solver(**solver))


@pytest.mark.parametrize("model", [Fly, SteadyGrower])
def test_an_output_at_the_founders_maturation_is_right(model):
    result = jaxebt.simulate(scenario_of(model()))
    np.testing.assert_allclose(result["total"], exact_total(np.asarray(result.times), 5, 8), rtol=3e-4)


def test_elasticities_hold_wherever_in_a_cycle_the_founder_crosses():
    scenario = scenario_of(SteadyGrower(), cycle=0.125, check=False)

    @jax.jit
    @jax.grad
    def elasticities(logs):
        first, last = jnp.exp(logs)
        return jnp.log(jaxebt.simulate(scenario.with_parameters(maturation_age=first, last_age=last))["total"][-1])

    for ages in np.array([(5, 8), (5.06, 8.11), (4.9, 7.8), (5.02, 8.2)]):
        above, below = (np.log(exact_total(23.0, *(ages * np.exp(step * np.eye(2))).T)) for step in (1e-6, -1e-6))
        np.testing.assert_allclose(elasticities(jnp.log(ages)), (above - below) / 2e-6, atol=0.06)


class Trout(jaxebt.Model):
    """Dies fast in water that is too warm for it."""

    temperature: float = 10.0
    limit: float = 22.0

    def thresholds(self, i, env):
        return {"too_warm": self.temperature - self.limit}

    def mortality(self, i, env):
        return 1.0 if i.too_warm else 0.0


class Growing(Trout):
    """Its limit falls with its size."""

    def birth_state(self, env):
        return {"size": 1.0}

    def growth(self, i, env):
        return {"size": 1e-9 * i.size}

    def thresholds(self, i, env):
        return {"too_warm": self.temperature - self.limit / i.size}


def in_a_hot_spell(model, **solver):
    """The water is above 22 degrees for 0.8 days, and for 0.1 less with each degree more."""
    spell = jaxebt.Schedule([0, 10, 11, 12, 200], [10, 10, 30, 10, 10], interpolation="linear")
    given = {"cohorts": jaxebt.Cohort(1), "schedules": {"temperature": spell}, "solver": jaxebt.Solver(**solver)}
    return jaxebt.Scenario(model, times=[200], **given)


@pytest.mark.parametrize("model", [Trout, Growing])
def test_a_schedule_that_moves_a_threshold_is_followed_within_the_cycle(model):
    scenario = in_a_hot_spell(model(), cycle=0.5)
    value, slope = jax.value_and_grad(
        lambda limit: jnp.log(jaxebt.simulate(scenario.with_parameters(limit=limit))["total"][-1])
    )(22.0)
    assert value == pytest.approx(-0.8, abs=1e-7)
    assert slope == pytest.approx(0.1, rel=1e-7)


@pytest.mark.usefixtures("checked")
def test_the_check_sees_the_error_of_cycles_that_a_schedule_keeps_short():
    with pytest.warns(jaxebt.AccuracyWarning):
        jaxebt.simulate(in_a_hot_spell(Growing(), cycle=4.0))


def test_whole_individuals_follow_a_schedule_within_the_step():
    replicates = jaxebt.simulate_stochastic(in_a_hot_spell(Trout(), cycle=4.0), volume=1000, replicates=40)
    assert replicates.mean("total")[-1] == pytest.approx(np.exp(-0.8), rel=0.02)
