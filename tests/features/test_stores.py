"""Stores that are full or empty, so that an individual stays on a threshold for a while."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxebt
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")

LEAK, DEATHS, GRAZING = 0.5, 0.15, 0.2


class Store(jaxebt.Model):
    """Food fills a leaking store. What does not fit in makes eggs."""

    capacity: float = parameter(0.4)
    ageing: float = parameter(0.0)

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 1 - env.food - GRAZING * impact.eaten}

    def birth_state(self, env):
        return {"store": 0.0}

    def thresholds(self, i, env):
        return {"full": i.store - self.capacity}

    def overflow(self, i):
        return 1.0 if i.full else 0.0

    def intake(self, i, env):
        return env.food * jnp.exp(-self.ageing * i.age)

    def growth(self, i, env):
        return {"store": (1 - self.overflow(i)) * self.intake(i, env) - LEAK * i.store}

    def fecundity(self, i, env):
        return 0.5 * self.overflow(i) * self.intake(i, env)

    def mortality(self, i, env):
        return DEATHS

    def impact(self, i, env):
        return {"eaten": env.food}


class Undeclared(Store):
    """Its comparison is also the other way round, so that the threshold is reached from the side that is past it."""

    def thresholds(self, i, env):
        return {}

    def overflow(self, i):
        return jnp.where(i.store < self.capacity, 0.0, 1.0)


def filled_at(capacity, food=1.0):
    return -np.log(1 - LEAK * capacity / food) / LEAK


def eggs(capacity, food=1.0):
    """The fecundity of a full animal that does not age."""
    return 0.5 * (food - LEAK * capacity)


def with_ageing(capacity, ageing, discount):
    """Lifetime offspring, and the age at which the store begins to empty."""
    last = -np.log(LEAK * capacity) / ageing
    first = brentq(lambda age: (np.exp(-ageing * age) - np.exp(-LEAK * age)) / (LEAK - ageing) - capacity, 0, 2)
    return quad(lambda age: eggs(capacity, np.exp(-ageing * age)) * np.exp(-discount * age), first, last)[0], last


@pytest.mark.parametrize("model", [Store, Undeclared])
def test_a_population_and_its_gradient_follow_the_stage_equations(model):
    class Fed(model):
        def environment(self, env, impact):
            return {"food": 0.0}

    def truth(capacity):
        """Total and birth rate at time 4: the series of a linear delay equation, a term for each generation."""
        delay, generations = filled_at(capacity), np.arange(10)
        left = np.maximum(4 - delay * generations, 0)
        sizes = (eggs(capacity) * left) ** generations / np.cumprod(np.maximum(generations, 1))
        adults = (eggs(capacity) * np.append(left[1:], 0)) ** generations / np.cumprod(np.maximum(generations, 1))
        return np.log([sizes.sum(), eggs(capacity) * adults.sum()]) - 4 * DEATHS

    scenario = jaxebt.Scenario(Fed(), times=[4.0], cohorts=jaxebt.Cohort(1.0), solver=jaxebt.Solver(cycle=1 / 16))

    def run(capacity):
        result = jaxebt.simulate(scenario.with_parameters(capacity=capacity))
        return jnp.log(jnp.concatenate([result["total"], result["birth_rate"]]))

    found, slope = jax.jit(lambda capacity: jax.jvp(run, (capacity,), (1.0,)))(0.4)
    np.testing.assert_allclose(found, truth(0.4), atol=1.8e-3)
    error = slope / ((truth(0.4001) - truth(0.3999)) / 2e-4) - 1
    np.testing.assert_array_less(abs(error), [5e-3, 0.1])  # a rate at one instant ripples as cohorts arrive


def test_one_individual_is_held_until_its_intake_falls_short():
    offspring, last = with_ageing(0.4, 0.2, 0.0)
    assert 4 < last < 10
    solver = jaxebt.Solver(cycle=1 / 16, check=False)
    one = jaxebt.simulate_individual(
        jaxebt.Scenario(Store(ageing=0.2), times=[4.0, 10.0], cohorts=jaxebt.Cohort(0.0), solver=solver)
    )
    np.testing.assert_allclose(one["store"][0], 0.4, rtol=3e-4)
    np.testing.assert_allclose(one["offspring"][1], offspring, rtol=1.4e-3)


@pytest.mark.parametrize("model", [Store, Undeclared])
def test_demography_takes_hold_and_lets_go(model):
    found = jaxebt.demography(jaxebt.Scenario(model(ageing=0.2), end=10))
    rate = brentq(lambda rate: with_ageing(0.4, 0.2, DEATHS + rate)[0] - 1, -1, 1)
    np.testing.assert_allclose(found.net_reproduction, with_ageing(0.4, 0.2, DEATHS)[0], rtol=1e-7)
    np.testing.assert_allclose(found.growth_rate, rate, atol=1e-7)


def test_the_equilibrium_and_its_leading_eigenvalue():
    food = brentq(lambda food: eggs(0.4, food) * np.exp(-DEATHS * filled_at(0.4, food)) - DEATHS, 0.3, 1)
    total, delay = (1 - food) / (GRAZING * food), filled_at(0.4, food)
    adults = total * np.exp(-DEATHS * delay)

    def characteristic(rate):
        """For a disturbance of the births by one."""
        fed = -GRAZING * food / (rate + DEATHS) / (rate + 1 + GRAZING * total)
        later = -fed * (1 - np.exp(-(LEAK + rate) * delay)) / (LEAK + rate) / (food * np.exp(-LEAK * delay))
        matured = np.exp(-(rate + DEATHS) * delay) / (rate + DEATHS) - DEATHS * adults * later
        return 0.5 * adults * fed + eggs(0.4, food) * matured - 1

    found = jaxebt.equilibrium(jaxebt.Scenario(Store(), end=10))
    np.testing.assert_allclose([found["food"], found["total"]], [food, total], rtol=1e-7)
    np.testing.assert_allclose(jaxebt.stability(found).eigenvalues[0], brentq(characteristic, -0.14, 0), rtol=1e-6)


def test_stability_refuses_a_hold_that_moves_with_the_food():
    class Plastic(Store):
        def thresholds(self, i, env):
            return {"full": i.store - self.capacity * env.food}

    found = jaxebt.equilibrium(jaxebt.Scenario(Plastic(), end=10))
    np.testing.assert_allclose(found["food"], DEATHS * np.exp(DEATHS * filled_at(0.4)) / eggs(0.4), rtol=1e-7)
    with pytest.raises(jaxebt.InputError, match="holds individuals and moves with the environment"):
        jaxebt.stability(found)


class Wintering(jaxebt.Model):
    """Each winter its reserve runs out, and it may die until its intake covers its costs again."""

    costs: float = parameter(1.0)

    def birth_state(self, env):
        return {"reserve": 0.2}

    def thresholds(self, i, env):
        return {"fed": i.reserve}

    def is_fed(self, i):
        return i.fed

    def growth(self, i, env):
        surplus = 1 + jnp.cos(env.time) - self.costs
        return {"reserve": jnp.where(self.is_fed(i), surplus, jnp.maximum(surplus, 0))}

    def mortality(self, i, env):
        return jnp.where(self.is_fed(i), 0.0, 0.3)


class Mirrored(Wintering):
    def thresholds(self, i, env):
        return {"empty": -i.reserve}

    def is_fed(self, i):
        return not i.empty


class Unannounced(Wintering):
    def thresholds(self, i, env):
        return {}

    def is_fed(self, i):
        return i.reserve > 0


def starved(costs):
    """The time without a reserve in the first two winters."""

    def gained(time):
        return (1 - costs) * time + np.sin(time)

    autumn = np.arccos(costs - 1)
    spring = 2 * np.pi - autumn
    first = brentq(lambda time: 0.2 + gained(time), autumn, spring)
    second = brentq(lambda time: gained(time) - gained(spring), autumn + 2 * np.pi, spring + 2 * np.pi)
    return 2 * spring + 2 * np.pi - first - second


@pytest.mark.parametrize("model", [Wintering, Mirrored, Unannounced])
def test_an_empty_reserve_fills_as_soon_as_there_is_a_surplus(model):
    scenario = jaxebt.Scenario(model(), times=[13.0], cohorts=jaxebt.Cohort(1.0), solver=jaxebt.Solver(cycle=1 / 8))

    @jax.jit
    @jax.value_and_grad
    def hazard(costs):
        return -jnp.log(jaxebt.simulate(scenario.with_parameters(costs=costs))["total"][0])

    for costs in np.linspace(1.05, 1.5, 16):
        value, slope = hazard(costs)
        np.testing.assert_allclose(value, 0.3 * starved(costs), rtol=1.2e-3)
        np.testing.assert_allclose(slope, 0.3 * (starved(costs + 1e-5) - starved(costs - 1e-5)) / 2e-5, rtol=0.04)
