"""A model to start from. Change the rates, and add states, parameters and thresholds as you need them.

Each method describes one individual `i` in the environment `env`. Use `jnp` for functions such as `exp` and
`maximum`. `if` works on a threshold, as in `if i.adult:`; for any other condition, use `jnp.where`.
"""

import jax.numpy as jnp

import jaxebt
from jaxebt import parameter


class MyModel(jaxebt.Model):
    """A consumer that grows in mass, matures at a fixed mass and lives on one resource."""

    birth_mass: float = parameter(0.05, "mg", "Mass at birth", above=0)
    maturation_mass: float = parameter(0.5, "mg", "Mass at maturation", above=0)
    max_ingestion: float = parameter(0.6, "mg^(1/3)/d", "Maximum intake per mass^(2/3)", at_least=0)
    half_saturation: float = parameter(1.0, "mg/L", "Resource at which intake is half its maximum", above=0)
    efficiency: float = parameter(0.5, "", "Share of the intake that is assimilated", at_least=0, at_most=1)
    maintenance: float = parameter(0.05, "1/d", "Maintenance per mass", at_least=0)
    allocation: float = parameter(0.5, "", "Share of an adult's surplus for young", at_least=0, at_most=1)
    death_rate: float = parameter(0.05, "1/d", "Background death rate", at_least=0)
    dilution_rate: float = parameter(0.1, "1/d", "Turnover of the resource", at_least=0)
    max_resource: float = parameter(3.0, "mg/L", "Resource without consumers", above=0)

    units = {
        "mass": "mg",
        "resource": "mg/L",
        "biomass": "mg/L",
        "total": "1/L",
        "adults": "1/L",
        "birth_rate": "1/L/d",
    }

    # One individual

    def birth_state(self, env):
        return {"mass": self.birth_mass}

    def thresholds(self, i, env):
        return {"adult": i.mass - self.maturation_mass}  # i.adult is true where this is positive

    def intake(self, i, env):
        return self.max_ingestion * i.mass ** (2 / 3) * env.resource / (self.half_saturation + env.resource)

    def surplus(self, i, env):
        return jnp.maximum(self.efficiency * self.intake(i, env) - self.maintenance * i.mass, 0)

    def growth(self, i, env):
        share = 1 - self.allocation if i.adult else 1
        return {"mass": share * self.surplus(i, env)}

    def fecundity(self, i, env):
        return self.allocation * self.surplus(i, env) / self.birth_mass if i.adult else 0

    def mortality(self, i, env):
        return self.death_rate

    def impact(self, i, env):
        return {"eaten": self.intake(i, env)}

    def observables(self, i, env):
        return {"adults": i.adult, "biomass": i.mass}  # summed over the population

    # The environment

    def initial_environment(self):
        return {"resource": self.max_resource}

    def environment(self, env, impact):
        return {"resource": self.dilution_rate * (self.max_resource - env.resource) - impact.eaten}
