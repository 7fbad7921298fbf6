"""A salmon that spawns once, at one of several ages."""

import jax.numpy as jnp

from jaxebt import of_age_class, parameter
from jaxebt.models.salmon import Chinook
from jaxebt.typing import Environment, Individual, Scalar


class ChinookAge(Chinook):
    """Chinook salmon, which spawn and die at two, three or four years (de Roos & Persson 2004, Table 1.2).

    Nobody dies at sea, and a spawner's clutch is eggs return_survival. This is the matrix model of their eq. 1.6,
    with f = eggs egg_survival, s_j = smolt_survival and s_a = return_survival, whose values are ours.

    Example:
        >>> model = jaxebt.models.ChinookAge(eggs=3000)
        >>> jaxebt.Scenario(model, end=30, cohorts=jaxebt.Cohort(1000)).observables
        ('total', 'age_0', 'age_1', 'age_2', 'age_3', 'birth_rate')
    """

    eggs: float = parameter(4000.0, "", "Eggs of one spawner", at_least=0)
    egg_survival: float = parameter(0.0125, "", "Survival through the first year", above=0, at_most=1)
    smolt_survival: float = parameter(0.05, "", "Survival through the second year", above=0, at_most=1)
    return_survival: float = parameter(0.5, "", "Survival of the return to the stream", at_least=0, at_most=1)

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return -jnp.log(of_age_class((self.egg_survival, self.smolt_survival, 1.0), i))

    def clutch(self, i: Individual, env: Environment) -> Scalar:
        return self.eggs * self.return_survival * self.spawning_mortality(i, env)
