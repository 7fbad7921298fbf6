"""Two models as a newcomer writes them. `own_models.json` has the true results of the first."""

import jax.numpy as jnp

import jaxebt
from jaxebt import parameter


class Flea(jaxebt.Model):
    """Kooijman-Metz in a chemostat, without `thresholds`, `cycle` or `lifespan`. The last three fields are units."""

    maturation_length: float = parameter(1.4, above=0)
    days: float = parameter(1.0, above=0)
    millimetres: float = parameter(1.0, above=0)
    litres: float = parameter(1.0, above=0)

    def fed(self, env):
        return env.food / (0.164 * self.litres + env.food)

    def intake(self, i, env):
        return self.days * self.fed(env) * (self.millimetres * i.length) ** 2

    def excess(self, i):
        return self.millimetres * i.length - self.maturation_length

    def birth_state(self, env):
        return {"length": 0.6 / self.millimetres}

    def growth(self, i, env):
        return {"length": self.days * 0.11 * (3.5 * self.fed(env) / self.millimetres - i.length)}

    def mortality(self, i, env):
        return self.days * 0.05

    def fecundity(self, i, env):
        return jnp.where(i.length > self.maturation_length / self.millimetres, self.intake(i, env), 0.0)

    def impact(self, i, env):
        return {"eaten": 0.007 * self.intake(i, env)}

    def initial_environment(self):
        return {"food": 0.5 * self.litres}

    def environment(self, env, impact):
        return {"food": self.days * 0.5 * (0.5 * self.litres - env.food) - impact.eaten}


class Trees(jaxebt.Model):
    """The RED forest model of Argles et al. (2020), with libpspm's values. Time is in years."""

    death_rate: float = parameter(0.035, above=0)

    def birth_state(self, env):
        return {"mass": 1.0}

    def sums(self, i, env):
        return {"cover": 0.396 * i.mass**0.749 / 1e4}

    def growth(self, i, env):
        return {"mass": 0.0838 * i.mass**0.7134}

    def mortality(self, i, env):
        return self.death_rate

    def fecundity(self, i, env):
        return self.growth(i, env)["mass"] * jnp.maximum(1 - env.cover, 0) / 9

    def observables(self, i, env):
        return {"biomass": i.mass}
