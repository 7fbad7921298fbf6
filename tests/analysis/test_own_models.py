"""Models as a newcomer writes them: in any units, with jumps that are not declared, and with roots."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.own_models import Flea, Trees
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import beta

import jaxebt
from jaxebt import parameter


class Gradual(Flea):
    power: float = parameter(0.0, at_least=0)

    def fecundity(self, i, env):
        return self.intake(i, env) * jnp.maximum(i.length - self.maturation_length, 0) ** self.power


def offspring(food, rate, maturation_length, power):
    """Discounted at `rate`, as an integral over length with the roots at both ends as the weight."""
    final, decay = 3.5 * food / (0.164 + food), (0.05 + rate) / 0.11
    if final <= maturation_length:
        return 0.0
    total = quad(lambda length: length**2, maturation_length, final, weight="alg", wvar=(power, decay - 1))[0]
    return final / 3.5 * total / 0.11 / (final - 0.6) ** decay


def truth(maturation_length, power):
    rate = brentq(lambda rate: offspring(0.5, rate, maturation_length, power) - 1, 0, 1, xtol=1e-15)
    return np.array(
        [rate, brentq(lambda food: offspring(food, 0, maturation_length, power) - 1, 0.05, 0.5, xtol=1e-15)]
    )


@pytest.mark.parametrize("model", [Flea(), Gradual(power=0.5), Gradual(power=0.75), Gradual(power=0.2)])
def test_undeclared_jumps_and_roots_have_right_derivatives(model):
    def results(length):
        scenario = jaxebt.Scenario(model, end=1).with_parameters(maturation_length=length)
        life, rest = jaxebt.demography(scenario), jaxebt.equilibrium(scenario)
        assert life.threshold_ages == rest.threshold_ages == {}
        return jnp.array([life.growth_rate, rest["food"]])

    values, slopes = map(np.asarray, jax.jvp(results, (1.4,), (1.0,)))
    power = float(getattr(model, "power", 0))
    exact = functools.partial(truth, power=power)
    assert values == pytest.approx(exact(1.4), rel=3e-11)
    assert slopes == pytest.approx((exact(1.40001) - exact(1.39999)) / 2e-5, rel=1.5e-8 if power == 0.2 else 2e-10)


@functools.cache
def in_units(days=1.0, millimetres=1.0, litres=1.0):
    scenario = jaxebt.Scenario(Flea(days=days, millimetres=millimetres, litres=litres), end=1 / days, every=1 / days)
    life, found = jaxebt.demography(scenario), jaxebt.stability(scenario, count=2)
    rates = np.array([life.growth_rate, 1 / life.generation_time, 1 / life.maturation_age, *found.eigenvalues]) / days
    return [*rates, found.equilibrium["total"] / litres, life.state_at_death["length"] * millimetres]


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from([1 / 86400, 1 / 1440, 7, 365, 36500]), st.integers(-9, 9), st.integers(-12, 12))
def test_no_result_depends_on_the_units(days, size, volume):
    assert in_units(days, 10.0**size, 10.0**volume) == pytest.approx(in_units(), rel=1e-11)


def test_a_forest_that_never_stops_growing():
    found = jaxebt.equilibrium(jaxebt.Scenario(Trees(), end=1))

    def lifetime(power):
        return quad(lambda age: np.exp(-0.035 * age) * (1 + 0.2866 * 0.0838 * age) ** (power / 0.2866), 0, np.inf)[0]

    cover = 1 - 9 / (0.0838 * lifetime(0.7134))
    births = cover / (0.396e-4 * lifetime(0.749))
    assert (cover, births) == pytest.approx((0.2366178244, 38.129337), rel=1e-9)  # the reference, which is rounded
    assert (found["cover"], found["birth_rate"]) == pytest.approx((cover, births), rel=1e-11)


class Fading(jaxebt.Model):
    """Fecundity is a half ellipse in age, and mortality rises with the root of the density."""

    last_age: float = parameter(8.0, above=2)

    def sums(self, i, env):
        return {"crowd": 1.0}

    def mortality(self, i, env):
        return jnp.where(i.age > 10, 1 + jnp.sqrt(env.crowd), 0.0)

    def fecundity(self, i, env):
        return (
            jnp.sqrt(jnp.maximum(i.age - 2, 0)) * jnp.sqrt(jnp.maximum(self.last_age - i.age, 0)) / (1 + env.crowd**0.5)
        )


def test_a_root_that_ends_and_a_root_of_a_sum():
    def crowd(age):
        return jaxebt.equilibrium(jaxebt.Scenario(Fading(last_age=age), end=1))["crowd"]

    area = beta(1.5, 1.5)
    exact = (36 * area - 1) ** 2, 24 * area * (36 * area - 1)
    assert jax.jvp(crowd, (8.0,), (1.0,)) == pytest.approx(exact, rel=2e-8)
