"""Jumps that hold the environment at their threshold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")

TIMES = np.arange(1.0, 13)
NAMES = ("level", "supply", "appetite")
DIRECTION = np.array([0.4, -0.6, 0.4])


class Grazer(jaxebt.Model):
    """It eats at a fixed rate, but not below a level of food. The seasons lift the food off that level and drop it."""

    level: float = parameter(0.4)
    supply: float = parameter(1.0)
    appetite: float = parameter(0.8)

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": self.supply * (1 + 0.5 * jnp.sin(env.time)) - env.food - impact.eaten}

    def fecundity(self, i, env):
        return jnp.where(env.food > self.level, self.appetite, 0.0)

    def mortality(self, i, env):
        return 0.2

    def impact(self, i, env):
        return {"eaten": jnp.where(env.food < self.level, 0.0, self.appetite)}


class Declared(Grazer):
    def thresholds(self, i, env):
        return {"hungry": self.level - env.food}

    def fecundity(self, i, env):
        return 0.0 if i.hungry else self.appetite

    def impact(self, i, env):
        return {"eaten": 0.0 if i.hungry else self.appetite}


def grazers(level, supply, appetite):
    """Food and total, by an implicit method with a very steep ramp."""

    def rates(time, y):
        eating = appetite * np.clip(0.5 + (y[0] - level) / 1e-7, 0, 1)
        return [supply * (1 + 0.5 * np.sin(time)) - y[0] - eating * y[1], (eating - 0.2) * y[1]]

    return solve_ivp(rates, (0, TIMES[-1]), [1, 0.1], "Radau", TIMES, rtol=1e-9, atol=1e-12).y


@jax.jit
def with_slope(scenario, values):
    def run(values):
        result = jaxebt.simulate(scenario.with_parameters(**dict(zip(NAMES, values, strict=True))))
        return jnp.stack([result["food"], result["total"]])

    return jax.jvp(run, (values,), (DIRECTION,))


@pytest.mark.parametrize("level", [0.4, 0.0])
@pytest.mark.parametrize("model", [Grazer, Declared])
def test_food_stays_at_the_level_where_grazing_stops(model, level):
    scenario = jaxebt.Scenario(model(), times=TIMES, cohorts=jaxebt.Cohort(0.1), solver=jaxebt.Solver(cycle=1 / 32))
    values = np.array([level, 1.0, 0.8])
    expected, low, high = (grazers(*values + step * DIRECTION) for step in (0, -1e-4, 1e-4))
    assert np.isclose(expected[0], level, atol=1e-6).sum() >= 4
    found, slope = with_slope(scenario, values)
    np.testing.assert_allclose(found, expected, atol=7e-4)
    np.testing.assert_allclose(slope, (high - low) / 2e-4, atol=2.3e-3)


class Batch(Grazer):
    def environment(self, env, impact):
        return {"food": -impact.eaten}


@pytest.mark.filterwarnings("error")
def test_food_that_is_gone_at_every_count_does_not_spoil_the_check():
    result = jaxebt.simulate(jaxebt.Scenario(Batch(level=0.0), times=[3.0, 5.0], cohorts=jaxebt.Cohort(1.0)))
    gone = np.log(1 + 0.6 / 0.8) / 0.6  # when the growing population has eaten one unit
    np.testing.assert_allclose(result["total"], np.exp(0.8 * gone - 0.2 * np.array([3, 5])), rtol=1.5e-4)


class Breeder(jaxebt.Model):
    """It breeds only above a level of food, which therefore swings about that level ever faster."""

    level: float = parameter(0.4)
    renewal: float = parameter(1.0)

    def thresholds(self, i, env):
        return {"food": env.food - self.level}

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": self.renewal * (1 - env.food - impact.eaten)}

    def fecundity(self, i, env):
        return 0.5 if i.food else 0.0

    def mortality(self, i, env):
        return 0.2

    def impact(self, i, env):
        return {"eaten": env.food}


class Undeclared(Breeder):
    def thresholds(self, i, env):
        return {}

    def fecundity(self, i, env):
        return jnp.where(env.food > self.level, 0.5, 0.0)


@pytest.mark.parametrize("model", [Breeder, Undeclared])
def test_a_population_settles_where_its_food_switches_births_off(model):
    scenario = jaxebt.Scenario(model(), times=[60.0], cohorts=jaxebt.Cohort(0.3), solver=jaxebt.Solver(cycle=1 / 8))

    @jax.jit
    @jax.value_and_grad
    def total(level, renewal):
        return jaxebt.simulate(scenario.with_parameters(level=level, renewal=renewal))["total"][0]

    for level, renewal in zip(np.linspace(0.3, 0.5, 8), np.geomspace(0.5, 10, 8), strict=True):
        np.testing.assert_allclose(total(level, renewal), (1 / level - 1, -1 / level**2), rtol=2e-3)


class Sleeper(jaxebt.Model):
    """It feeds and breeds only while its memory of the food is above a level."""

    level: float = parameter(0.4)
    forgetting: float = parameter(1.0)

    def birth_state(self, env):
        return {"memory": env.food}

    def thresholds(self, i, env):
        return {"awake": i.memory - self.level}

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 1 - env.food - impact.eaten}

    def growth(self, i, env):
        return {"memory": self.forgetting * (env.food - i.memory)}

    def fecundity(self, i, env):
        return env.food if i.awake else 0.0

    def mortality(self, i, env):
        return 0.2

    def impact(self, i, env):
        return {"eaten": env.food if i.awake else 0.0}


def test_a_population_settles_where_a_state_that_follows_the_food_switches_feeding_off():
    scenario = jaxebt.Scenario(Sleeper(), times=[60.0], cohorts=jaxebt.Cohort(0.3), solver=jaxebt.Solver(cycle=1 / 8))

    def total(level, forgetting):
        return jaxebt.simulate(scenario.with_parameters(level=level, forgetting=forgetting))["total"][0]

    with_slope = jax.jit(lambda level, rate: jax.jvp(total, (level, rate), (1.0, 0.0)))
    for level, forgetting in zip(np.linspace(0.3, 0.5, 8), np.geomspace(0.3, 10, 8), strict=True):
        value, slope = with_slope(level, forgetting)
        np.testing.assert_allclose(value, (1 - level) / 0.2, rtol=0.011)
        np.testing.assert_allclose(slope, -1 / 0.2, rtol=0.054)


class Fishery(jaxebt.Model):
    """Fishing opens when the stock exceeds a limit, and takes more than its growth."""

    limit: float = parameter(2.0)

    def sums(self, i, env):
        return {"stock": 1.0}

    def fecundity(self, i, env):
        return 0.5

    def mortality(self, i, env):
        return jnp.where(env.stock > self.limit, 1.5, 0.1)


def test_a_stock_stays_at_the_limit_of_its_harvest_rule():
    scenario = jaxebt.Scenario(Fishery(), times=[6.0], cohorts=jaxebt.Cohort(1.0), solver=jaxebt.Solver(cycle=1 / 8))
    stock = jax.value_and_grad(lambda limit: jaxebt.simulate(scenario.with_parameters(limit=limit))["total"][0])
    np.testing.assert_allclose(jax.jit(stock)(2.0), (2, 1), rtol=3e-5)
