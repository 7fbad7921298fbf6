"""Derivatives stay right where a fast state is in balance, although no step's error then shows that it is unstable."""

import jax
import numpy as np
import pytest

import jaxebt
from jaxebt import parameter

DEATH, EMPTYING = 0.02, 5.0


class Gut(jaxebt.Model):
    """With `first_meal` at 1, the gut is full from birth on."""

    first_meal: float = parameter(1.0, above=0)

    def birth_state(self, env):
        return {"gut": self.first_meal, "weight": 0.0}

    def growth(self, i, env):
        return {"gut": EMPTYING * (1 - i.gut), "weight": i.gut}

    def mortality(self, i, env):
        return DEATH

    def observables(self, i, env):
        return {"biomass": i.weight}


class Exposed(Gut):
    dose: float = parameter(0.0, at_least=0)
    exposure = "dose"


class Laying(Gut):
    def fecundity(self, i, env):
        return i.gut


def slope(of, model, mode=jax.jacfwd, **settings):
    scenario = jaxebt.Scenario(model, times=[100.0], cohorts=jaxebt.Cohort(1), **settings)
    return mode(lambda meal: of(scenario.with_parameters(first_meal=meal)))(1.0)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.grad])
def test_in_a_population(mode):
    found = slope(lambda each: jaxebt.simulate(each)["biomass"][0], Gut(), mode, solver=jaxebt.Solver(cycle=2))
    assert found == pytest.approx(np.exp(-100 * DEATH) / EMPTYING, rel=1e-10)


def test_in_an_exposed_individual():
    found = slope(lambda each: jaxebt.simulate_individual(each)["weight"][0], Exposed())
    assert found == pytest.approx(1 / EMPTYING, rel=1e-10)


def test_in_a_life_history():
    found = slope(lambda each: jaxebt.demography(each).net_reproduction, Laying())
    assert found == pytest.approx(1 / (EMPTYING + DEATH), rel=2e-6)


def test_in_the_environment():
    class Pond(Gut):
        def initial_environment(self):
            return {"food": 1.0, "silt": 0.0}

        def environment(self, env, impact):
            return {"food": EMPTYING * (self.first_meal - env.food), "silt": env.food}

        def growth(self, i, env):
            return {"gut": 0.0, "weight": 0.0}

    found = slope(lambda each: jaxebt.simulate(each)["silt"][0], Pond(), jax.grad, solver=jaxebt.Solver(cycle=2))
    assert found == pytest.approx(100 - 1 / EMPTYING, rel=1e-10)
