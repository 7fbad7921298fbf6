"""Metamorphosis and maternal effects, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxebt
from analysis.cases import roots_near
from jaxebt import parameter


class Mayfly(jaxebt.Model):
    """It shrinks far below the size at which it emerged, with a store that it then spends on eggs.

    The store carries it over a second threshold, which doubles it.
    """

    emergence_size: float = parameter(1.0, above=0)
    irreversible = ("adult", "stocked")

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 0.1 * (1 - env.food) - impact.eaten}

    def birth_state(self, env):
        return {"size": 0.0, "store": 0.0}

    def thresholds(self, i, env):
        return {"stocked": i.store - 0.01, "adult": i.size - self.emergence_size - 0.1 * env.food}

    def after_crossing(self, i, env):
        emerged = {"size": 0.2, "store": 0.05 * i.age + 2 * env.food * i.size}
        return {"stocked": {"store": 2 * i.store}, "adult": emerged}

    def growth(self, i, env):
        return {"size": 0.0 if i.adult else env.food, "store": -0.4 * i.store}

    def mortality(self, i, env):
        return 0.6 if i.adult else 0.3

    def fecundity(self, i, env):
        return i.store if i.adult else 0.0

    def impact(self, i, env):
        return {"eaten": 0.0 if i.adult else env.food}


MAYFLY = jaxebt.Scenario(Mayfly(), end=1)


def emergence(food, size=1.0):
    """The age, and the store."""
    age = (size + 0.1 * food) / food
    return age, 2 * (0.05 * age + 2 * food * (size + 0.1 * food))


def net_reproduction(food, size=1.0):
    age, store = emergence(food, size)
    return jnp.exp(-0.3 * age) * store


def test_demography_through_a_metamorphosis():
    found, (age, store) = jaxebt.demography(MAYFLY), emergence(1.0)
    assert found.threshold_ages == pytest.approx({"adult": age, "stocked": age}, rel=1e-14)
    assert found.net_reproduction == pytest.approx(float(net_reproduction(1.0)), rel=1e-10)
    assert store * np.exp(-(0.3 + found.growth_rate) * age) == pytest.approx(1 + found.growth_rate, rel=1e-9)
    survival = np.exp(-0.3 * age)
    at_death = {"size": (1 - survival) / 0.3 - 0.9 * survival, "store": 0.6 * store * survival}
    assert found.state_at_death == pytest.approx(at_death, rel=1e-10)
    slope = jax.grad(lambda size: jaxebt.demography(MAYFLY.with_parameters(emergence_size=size)).net_reproduction)
    assert slope(1.0) == pytest.approx(float(jax.grad(net_reproduction, 1)(1.0, 1.0)), rel=1e-10)


def test_equilibrium_and_stability_through_a_metamorphosis():
    food = brentq(lambda food: net_reproduction(food) - 1, 0.1, 3, xtol=1e-15)
    by_food, by_size = map(float, jax.grad(net_reproduction, (0, 1))(food, 1.0))
    rest, slope = jax.jvp(
        lambda x: jaxebt.equilibrium(MAYFLY.with_parameters(emergence_size=x))["food"], (1.0,), (1.0,)
    )
    assert (rest, slope) == pytest.approx((food, -by_size / by_food), rel=1e-10)
    (age, store), larvae = emergence(food), 0.1 * (1 - food) / food

    def characteristic(z):
        later = (0.1 + np.expm1(-z * age) / z) / food
        sooner, richer = -(0.3 + z) * later, 2 * (0.05 * later + 2 + 0.4 * food) / store
        births = (sooner + richer) / (z + 1 - np.exp(-z * age))
        leaving = np.exp(-0.3 * age) * (births * np.exp(-z * age) + sooner)
        return z + 0.1 + larvae + food * larvae * 0.3 / -np.expm1(-0.3 * age) * (births - leaving) / (z + 0.3)

    eigenvalues = jaxebt.stability(MAYFLY).eigenvalues
    assert len(eigenvalues) >= 2
    assert eigenvalues == pytest.approx(roots_near(characteristic, eigenvalues), abs=1e-8)


def test_a_start_from_the_equilibrium_keeps_its_adults():
    rest = jaxebt.equilibrium(MAYFLY)
    (cohorts,), (age, store) = rest.as_start().cohorts, emergence(rest["food"])
    emerging, adults = rest["birth_rate"] * np.exp(-0.3 * age), cohorts.number * cohorts.state["adult"]
    assert (adults.sum(), adults @ cohorts.state["store"]) == pytest.approx((emerging / 0.6, emerging * store))


class Heirs(jaxebt.Model):
    """Young are as well fed as their mothers, and immigrants as the food allows."""

    arrivals: float = parameter(0.0, at_least=0)
    share: float = parameter(1.0, above=0)

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 2 - env.food - impact.eaten}

    def birth_state(self, env):
        return {"reserve": env.food}

    def offspring_state(self, i, env):
        return {"reserve": self.share * i.reserve}

    def immigration(self, env):
        return self.arrivals

    def growth(self, i, env):
        return {"reserve": 0.3 * (env.food - i.reserve)}

    def mortality(self, i, env):
        return 1.0

    def fecundity(self, i, env):
        return 2 * i.reserve

    def impact(self, i, env):
        return {"eaten": env.food}


@pytest.mark.parametrize("arrivals", [0.0, 0.5])
def test_a_maternal_effect_responds_as_its_mean(arrivals):
    def change(state):
        food, total, reserve = state
        relaxing = (0.3 + arrivals / total) * (food - reserve)
        return jnp.array([2 - food - food * total, (2 * reserve - 1) * total + arrivals, relaxing])

    found = jaxebt.stability(jaxebt.Scenario(Heirs(arrivals=arrivals), end=1))
    state = jnp.array([found.equilibrium[name] for name in ("food", "total", "food")])
    assert np.abs(change(state)).max() < 1e-10
    expected = np.linalg.eigvals(jax.jacfwd(change)(state))
    expected = expected[expected.real > found.complete_above]
    assert len(expected) == 2
    assert np.sort_complex(found.eigenvalues) == pytest.approx(np.sort_complex(expected), abs=1e-8)


def test_young_that_differ_from_the_birth_state_are_refused():
    def food(share):
        return jaxebt.equilibrium(jaxebt.Scenario(Heirs(share=share), end=1))["food"]

    with pytest.raises(jaxebt.InputError, match="offspring_state"):
        food(0.9)
    with pytest.warns(jaxebt.AccuracyWarning, match="'food'.* with respect to 'share'"):
        assert np.isnan(jax.grad(food)(1.0))
