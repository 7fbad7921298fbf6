"""The size-structured consumer of libpspm's Daphnia demo, as a user's model, alone and divided in two."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxebt
from features import differentiated, slope, values_of
from jaxebt import parameter


class Consumer(jaxebt.Population):
    death_rate: float = parameter(0.1)
    fertility: float = parameter(0.75)

    lifespan = 150.0

    def birth_state(self, env):
        return {"size": 0.0}

    def growth(self, i, env):
        return {"size": jnp.maximum(env.satiation - i.size, 0)}

    def mortality(self, i, env):
        return self.death_rate

    def fecundity(self, i, env):
        return self.fertility * env.satiation * i.size**2

    def impact(self, i, env):
        return {"eaten": env.satiation * i.size**2}

    def observables(self, i, env):
        return {"sizes": i.size}


class Resource(jaxebt.Model):
    def initial_environment(self):
        return {"resource": 3.0}

    def derived(self, env):
        return {"satiation": env.resource / (1 + env.resource)}

    def environment(self, env, impact):
        return {"resource": 0.5 * env.resource * (1 - env.resource / 3) - impact.eaten}


class Demo(Consumer, Resource):
    pass


class Twins(Resource):
    first: Consumer = Consumer()
    second: Consumer = Consumer()


class TwoKinds(Demo):
    def birth_state(self, env):
        return {"left": {"size": 0.0}, "right": {"size": 0.0}}

    def fecundity(self, i, env):
        births = super().fecundity(i, env)
        return {"left": 0.3 * births, "right": 0.7 * births}


def founders(share=1.0, **others):
    return jaxebt.density("size", [0, 1], lambda size: share * np.exp(-8 * size**3), **others)


DEMO = jaxebt.Scenario(Demo(), end=400, every=10, cohorts=founders())
NAMES = ("resource", "birth_rate", "sizes")


def equilibrium(death_rate, fertility):
    """Size is f (1 - exp(-age)), so its lifetime integrals have closed forms."""
    squares = 2 / (death_rate * (death_rate + 1) * (death_rate + 2))
    satiation = brentq(lambda f: fertility * f**3 * squares - 1, 0, 1, xtol=1e-15)
    resource = satiation / (1 - satiation)
    births = fertility * 0.5 * resource * (1 - resource / 3)
    return resource, births, births * satiation / (death_rate * (death_rate + 1))


def test_it_reaches_the_published_equilibrium():
    found = [values_of(DEMO)[name][-1] for name in NAMES]
    np.testing.assert_allclose(found, [1.1552227693, 0.2663910827, 1.2980773479], rtol=1e-3)


@pytest.mark.parametrize("parameter_name", DEMO.parameters)
def test_gradients_of_a_long_run_are_those_of_the_equilibrium(parameter_name):
    found = [differentiated(DEMO, name)[1].parameters[parameter_name] for name in NAMES]
    expected = slope(equilibrium, {"death_rate": 0.1, "fertility": 0.75}, parameter_name)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "cohorts"),
    [(Twins(), [founders(0.2, population="first"), founders(0.8, population="second")]), (TwoKinds(), founders())],
    ids=["populations", "birth states"],
)
def test_two_that_are_identical_give_the_result_of_one(model, cohorts):
    divided = jaxebt.simulate(jaxebt.Scenario(model, end=400, every=10, cohorts=cohorts))
    for name in ("resource", "total", "birth_rate"):
        np.testing.assert_allclose(divided[name], values_of(DEMO)[name], rtol=1e-9)
