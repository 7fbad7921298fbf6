"""An age-structured fly without density dependence."""

import jax.numpy as jnp

from jaxebt import Model, parameter
from jaxebt.typing import Environment, Individual, Scalar, Values


class Medfly(Model):
    """The Mediterranean fruit fly, as in the manual of de Roos's PSPManalysis.

    From maturation_age on, a fly lays max_fecundity exp(-fecundity_decline (age - maturation_age)) eggs a day.
    It dies at the rate death_rate exp(ageing_rate age). Nothing limits the population.

    Example:
        >>> model = jaxebt.models.Medfly(maturation_age=14)
        >>> jaxebt.Scenario(model, end=60, cohorts=jaxebt.Cohort(1)).observables
        ('total', 'juveniles', 'adults', 'birth_rate')
    """

    max_fecundity: float = parameter(47.0, "1/d", "Fecundity at maturation", at_least=0)
    fecundity_decline: float = parameter(0.04, "1/d", "Rate at which fecundity falls with age", at_least=0)
    maturation_age: float = parameter(11.0, "d", "Age at which egg laying starts", at_least=0)
    death_rate: float = parameter(0.00095, "1/d", "Death rate at birth", at_least=0)
    ageing_rate: float = parameter(0.0581, "1/d", "Rate at which the death rate rises with age", at_least=0)

    lifespan = 120.0
    units = {"birth_rate": "1/d"}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {"adult": i.age - self.maturation_age}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate * jnp.exp(self.ageing_rate * i.age)

    def fecundity(self, i: Individual, env: Environment) -> Scalar:
        if not i.adult:
            return 0.0
        return self.max_fecundity * jnp.exp(-self.fecundity_decline * (i.age - self.maturation_age))

    def observables(self, i: Individual, env: Environment) -> Values:
        return {"juveniles": not i.adult, "adults": i.adult}
