"""Chinook salmon whose eggs and deaths depend on their size."""

import jax.numpy as jnp

from jaxebt import parameter
from jaxebt.models.salmon import Chinook
from jaxebt.typing import Environment, Individual, Scalar, Values


class ChinookSize(Chinook):
    """Age- and size-structured chinook salmon (de Roos & Persson 2004, Tables 2.1-2.2).

    Size s, the cube root of weight, grows at growth_constant (max_size - s). A spawner lays eggs_per_weight s^3
    eggs. The death rate goes from small_death_rate to large_death_rate as exp(-s / mortality_size) falls.

    Example:
        >>> model = jaxebt.models.ChinookSize(max_size=2)
        >>> jaxebt.Scenario(model, end=30, cohorts=jaxebt.Cohort(1000)).observables
        ('total', 'age_0', 'age_1', 'age_2', 'age_3', 'biomass', 'birth_rate')
    """

    birth_size: float = parameter(0.16, "kg^(1/3)", "Size at birth", above=0)
    max_size: float = parameter(2.5, "kg^(1/3)", "Final size with unlimited food", above=0)
    growth_constant: float = parameter(0.4, "1/y", "Von Bertalanffy growth constant", at_least=0)
    eggs_per_weight: float = parameter(700.0, "1/kg", "Eggs per weight of a spawner", at_least=0)
    small_death_rate: float = parameter(2.0, "1/y", "Death rate of very small fish", at_least=0)
    large_death_rate: float = parameter(1.0, "1/y", "Death rate of very large fish", at_least=0)
    mortality_size: float = parameter(0.5, "kg^(1/3)", "Size over which the death rate changes", above=0)

    units = {"size": "kg^(1/3)", "biomass": "kg", "birth_rate": "1/y"}

    def birth_state(self, env: Environment) -> Values:
        return {"size": self.birth_size}

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"size": self.growth_constant * (self.max_size - i.size)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        excess = self.small_death_rate - self.large_death_rate
        return self.large_death_rate + excess * jnp.exp(-i.size / self.mortality_size)

    def clutch(self, i: Individual, env: Environment) -> Scalar:
        return self.eggs_per_weight * i.size**3 * self.spawning_mortality(i, env)

    def observables(self, i: Individual, env: Environment) -> Values:
        return {**super().observables(i, env), "biomass": i.size**3}
