"""A consumer that shifts from growth to reproduction as it gets larger."""

import jax.numpy as jnp

from jaxebt import Model, parameter
from jaxebt.typing import Environment, Individual, Named, Scalar, Values


class IndeterminateGrowth(Model):
    """The example of evolution in the manual of PSPManalysis, with its values.

    An individual of size s eats attack_rate resource s^q, and produces n = efficiency intake - maintenance s. A share
    1 - 3 L^2 + 2 L^3 of that goes to growth and the rest to offspring, where L runs from 0 at maturation_size to 1 at
    max_size. The exponent q is the trait that evolves.

    Example:
        >>> model = jaxebt.models.IndeterminateGrowth(q=0.9)
        >>> jaxebt.Scenario(model, end=1000, cohorts=jaxebt.Cohort(0.1)).observables
        ('resource', 'total', 'biomass', 'birth_rate')
    """

    q: float = parameter(1.0, "", "How intake scales with size", above=0)
    attack_rate: float = parameter(1.0, "L/d", "Volume cleared at a size of 1", at_least=0)
    efficiency: float = parameter(0.5, "", "Share of the intake that is assimilated", at_least=0, at_most=1)
    maintenance: float = parameter(0.1, "1/d", "Maintenance per unit of size", at_least=0)
    birth_size: float = parameter(0.05, "g", "Size at birth", above=0)
    maturation_size: float = parameter(1.0, "g", "Size from which some production goes to offspring", above=0)
    max_size: float = parameter(2.0, "g", "Size at which all production goes to offspring", above=0)
    death_rate: float = parameter(0.01, "1/d", "Death rate", at_least=0)
    regrowth_rate: float = parameter(0.1, "1/d", "Dilution rate of the resource", at_least=0)
    max_resource: float = parameter(2.0, "g/L", "Resource without consumers; the default initial resource", above=0)

    lifespan = 1500.0
    cycle = 1.0
    units = {"resource": "g/L", "size": "g", "biomass": "g/L", "total": "1/L", "birth_rate": "1/L/d"}

    def initial_environment(self) -> Values:
        return {"resource": self.max_resource}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"resource": self.regrowth_rate * (self.max_resource - env.resource) - impact.intake}

    def birth_state(self, env: Environment) -> Values:
        return {"size": self.birth_size}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {"adult": i.size - self.maturation_size}

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"size": self._production(i, env) - self._reproduction(i, env)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate

    def fecundity(self, i: Individual, env: Environment) -> Scalar:
        return self._reproduction(i, env) / self.birth_size

    def impact(self, i: Individual, env: Environment) -> Values:
        return {"intake": self._intake(i, env)}

    def observables(self, i: Individual, env: Environment) -> Values:
        return {"biomass": i.size}

    def _intake(self, i: Individual, env: Environment) -> Scalar:
        return self.attack_rate * env.resource * i.size**self.q

    def _production(self, i: Individual, env: Environment) -> Scalar:
        return self.efficiency * self._intake(i, env) - self.maintenance * i.size

    def _reproduction(self, i: Individual, env: Environment) -> Scalar:
        """An adult that cannot pay its maintenance shrinks, and bears no young."""
        if not i.adult:
            return 0.0
        grown = (i.size - self.maturation_size) / (self.max_size - self.maturation_size)
        return grown**2 * (3 - 2 * grown) * jnp.maximum(self._production(i, env), 0)
