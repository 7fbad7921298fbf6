"""Small models whose answers are known in closed form or from ordinary differential equations."""

import jax.numpy as jnp
from scipy.optimize import newton

import jaxebt
from jaxebt import parameter


def scenario_of(case, **more):
    """Of an entry in a reference file."""
    model = jaxebt.models.BUILT_IN[case["model"]](food=case["food"], **case["parameters"])
    return jaxebt.Scenario(model, **{"end": 1} | more)


def roots_near(function, starts):
    return [newton(function, start, tol=1e-13) for start in starts]


def magna(food="logistic", **parameters):
    return jaxebt.Scenario(jaxebt.models.DaphniaMagna(food=food, **parameters), end=1)


class Delayed(jaxebt.Model):
    """lambda + death = fertility exp(-(lambda + death) delay), if nobody stops breeding."""

    fertility: float = parameter(2.0, at_least=0)
    death: float = parameter(0.1, at_least=0)
    delay: float = parameter(5.0)
    stop: float = parameter(1e9)

    def thresholds(self, i, env):
        return {"adult": i.age - self.delay, "spent": i.age - self.stop}

    def mortality(self, i, env):
        return self.death

    def fecundity(self, i, env):
        return self.fertility if i.adult and not i.spent else 0.0


class Grazer(jaxebt.Population):
    def birth_state(self, env):
        return {"small": {"size": 0.1 + 0.2 * env.food}, "large": {"size": 0.5}}

    def growth(self, i, env):
        return {"size": env.food - 0.5 * i.size}

    def fecundity(self, i, env):
        return {"small": 0.6 * i.size, "large": 0.2 * env.food}

    def mortality(self, i, env):
        return 0.4 + 0.05 * env.biomass + 0.2 * env.hunters

    def sums(self, i, env):
        return {"biomass": i.size}

    def impact(self, i, env):
        return {"grazing": 0.2 * env.food * i.size}


class Hunter(jaxebt.Population):
    arrivals: float = parameter(0.0, at_least=0)

    def immigration(self, env):
        return self.arrivals * env.food

    def fecundity(self, i, env):
        return 0.15 * env.biomass

    def sums(self, i, env):
        return {"hunters": 1.0}

    def mortality(self, i, env):
        return 0.3


class Pond(jaxebt.Model):
    """Two populations, two kinds of newborn and a birth state that varies. Its moments obey `pond_moments`."""

    grazer: Grazer = Grazer()
    hunter: Hunter = Hunter()
    supply: float = parameter(1.0, at_least=0)

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": self.supply - 0.3 * env.food - impact.grazing}


def pond_moments(state, arrivals):
    food, number, biomass, hunters = state
    small, large, death = 0.6 * biomass, 0.2 * food * number, 0.4 + 0.05 * biomass + 0.2 * hunters
    return jnp.array(
        [
            1.0 - 0.3 * food - 0.2 * food * biomass,
            small + large - death * number,
            small * (0.1 + 0.2 * food) + 0.5 * large + food * number - (0.5 + death) * biomass,
            arrivals * food + (0.15 * biomass - 0.3) * hunters,
        ]
    )


class Metamorph(jaxebt.Model):
    """Growth, mortality and feeding all jump at a threshold that moves with the food, as does the size at birth."""

    cycle = 0.05
    lifespan = 40.0

    def initial_environment(self):
        return {"food": 3.0}

    def environment(self, env, impact):
        return {"food": 0.5 * (3.0 - env.food) - impact.eaten}

    def birth_state(self, env):
        return {"size": 0.2 + 0.1 * env.food}

    def thresholds(self, i, env):
        return {"adult": i.size - 2.0 - 0.05 * env.food}

    def growth(self, i, env):
        return {"size": 0.2 * env.food if i.adult else 0.5 * env.food}

    def mortality(self, i, env):
        return 0.6 if i.adult else 0.1

    def fecundity(self, i, env):
        return 0.9 * i.size if i.adult else 0.0

    def impact(self, i, env):
        return {"eaten": env.food * (0.2 if i.adult else 1.0)}
