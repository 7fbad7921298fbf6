"""Food that is eaten up between feedings needs few steps, unless it can grow back."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from jaxebt import parameter
from jaxebt.engine.grids import routes_of, run_along

DAYS = 4


class Grazers(jaxebt.Model):
    clearance: float = parameter(80.0, above=0)
    regrowth: float = parameter(0.0, at_least=0)

    def birth_state(self, env):
        return {"weight": 0.0}

    def growth(self, i, env):
        return {"weight": self.clearance * jnp.maximum(env.food, 0)}

    def mortality(self, i, env):
        return 0.0

    def impact(self, i, env):
        return {"eaten": self.growth(i, env)["weight"]}

    def observables(self, i, env):
        return {"biomass": i.weight}

    def initial_environment(self):
        return {"food": 0.0}

    def environment(self, env, impact):
        return {"food": self.regrowth * env.food - impact.eaten}


def fed(ration, **parameters):
    events = [jaxebt.Feed(list(range(DAYS)), food=ration)]
    solver = jaxebt.Solver(cycle=0.125, check=False)
    times = np.arange(1, 4 * DAYS + 1) / 4
    return jaxebt.Scenario(Grazers(**parameters), times=times, cohorts=jaxebt.Cohort(1), events=events, solver=solver)


def steps(scenario):
    needed = tuple(scenario.times.tolist())
    return jax.jit(run_along, static_argnums=1)(scenario, needed, routes_of(scenario, needed)[1][0])[2]


@pytest.mark.parametrize("ration", [1e-9, 1e7])
def test_all_is_eaten_and_no_more(ration):
    run = jaxebt.simulate(fed(ration))
    assert run["biomass"][-1] == pytest.approx(DAYS * ration, rel=1e-12)
    assert run["food"][::4] == pytest.approx(np.full(DAYS, ration * np.exp(-20)), rel=6e-3, abs=0)
    assert (run["food"] > 0).all()


def test_food_that_can_grow_back_is_followed_closely():
    scenario = fed(1.0, regrowth=1.0, clearance=81.0)
    assert jaxebt.simulate(scenario)["food"][-1] == pytest.approx(np.exp(-80), rel=2e-2, abs=0)
    assert steps(scenario) > 1.5 * steps(fed(1.0))


def test_both_modes_give_the_derivative():
    def left(clearance):
        return jaxebt.simulate(fed(1.0).with_parameters(clearance=clearance))["food"][0]

    for mode in (jax.grad, jax.jacfwd):
        assert mode(left)(20.0) == pytest.approx(-np.exp(-5) / 4, rel=4e-5)
