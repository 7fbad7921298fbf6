"""Lives of years with a state that settles within hours."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxebt
from jaxebt import parameter
from jaxebt.models import StandardDEB


class Fish(jaxebt.Model):
    """Food passes from the stomach to the gut and back, and growth follows the gut."""

    passage: float = parameter(1.0, above=0)

    def initial_environment(self):
        return {"food": 3.0}

    def environment(self, env, impact):
        return {"food": 0.1 * (3 - env.food) - impact.eaten}

    def birth_state(self, env):
        return {"length": 2.0, "stomach": 0.0, "gut": 0.0}

    def thresholds(self, i, env):
        return {"adult": i.length - 30}

    def growth(self, i, env):
        intake = env.food / (1 + env.food)
        return {
            "length": 1e-3 * (80 * i.gut - i.length),
            "stomach": self.passage * (intake + 3 * i.gut - 4 * i.stomach),
            "gut": self.passage * 4 * (i.stomach - i.gut),
        }

    def mortality(self, i, env):
        return 8e-4

    def fecundity(self, i, env):
        return 4e-6 * i.gut * i.length**2 if i.adult else 0.0

    def impact(self, i, env):
        return {"eaten": 1e-4 * i.length**2 * env.food / (1 + env.food)}


def offspring(passage, food, rate=0.0):
    """Discounted at `rate`. The equations of growth are linear."""
    matrix = [[-1e-3, 0, 0.08], [0, -4 * passage, 3 * passage], [0, 4 * passage, -4 * passage]]
    rates, modes = map(np.real, np.linalg.eig(matrix))
    final = np.array([80, 1, 1]) * food / (1 + food)
    weights = np.linalg.solve(modes, [2, 0, 0] - final)

    def states(age):
        return final + modes @ (weights * np.exp(rates * age))

    def births(age):
        return 4e-6 * states(age)[2] * states(age)[0] ** 2 * np.exp(-(8e-4 + rate) * age)

    return quad(births, brentq(lambda age: states(age)[0] - 30, 0, 1e5, xtol=1e-12), 1e5, epsrel=1e-13, epsabs=0)[0]


def growth_rate(passage, food):
    return brentq(lambda rate: offspring(passage, food, rate) - 1, 0, 0.01, xtol=1e-18)


def lake(passage):
    return jaxebt.Scenario(Fish(passage=passage), end=1)


@pytest.mark.parametrize("passage", [0.1, 3.0, 1000.0])
def test_demography_and_equilibrium_agree_with_the_closed_form(passage):
    assert jaxebt.demography(lake(passage)).growth_rate == pytest.approx(growth_rate(passage, 3.0), rel=1e-10)
    food = brentq(lambda food: offspring(passage, food) - 1, 0.7, 3, xtol=1e-14)
    assert jaxebt.equilibrium(lake(passage))["food"] == pytest.approx(food, rel=1e-10)


def test_derivatives_pass_through_the_fast_states():
    def found(passage, food):
        return jaxebt.demography(lake(1.0).with_parameters(passage=passage), environment={"food": food}).growth_rate

    steps = 1e-3 * np.eye(2)
    expected = [(growth_rate(*(3 + step)) - growth_rate(*(3 - step))) / 2e-3 for step in steps]
    assert jax.grad(found, (0, 1))(3.0, 3.0) == pytest.approx(expected, rel=1e-6)


def test_stability_says_when_a_state_is_too_fast():
    with pytest.raises(jaxebt.ComputationError, match="replace that state by the value at which it settles"):
        jaxebt.stability(lake(1000.0))


def test_a_bird_that_lives_for_decades_and_never_matures():
    """With Add-my-Pet's values for Acanthis flammea, whose maturity settles within weeks."""
    values = {"z": 0.8919, "kap": 0.879, "v": 0.02657, "p_M": 3230.0, "E_G": 7323.0, "k_J": 0.1325}
    bird = StandardDEB(**values, E_Hb=173.9, E_Hp=2067.0, h_a=2.091e-12, s_G=1e-4)
    with pytest.warns(jaxebt.AccuracyWarning, match="no offspring"):
        life = jaxebt.demography(jaxebt.Scenario(bird, end=1), environment={"food": 4 * bird.K})
    assert life.life_expectancy == pytest.approx(float(jaxebt.species_statistics(bird, 0.8)["a_m"]), rel=2e-9)
