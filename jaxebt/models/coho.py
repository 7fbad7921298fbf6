"""A salmon that spawns once, at a fixed age."""

import jax.numpy as jnp

from jaxebt import of_age_class, parameter
from jaxebt.models.salmon import Salmon
from jaxebt.typing import Environment, Individual, Scalar


class Coho(Salmon):
    """Coho salmon, which all spawn and die at three years (de Roos & Persson 2004, Table 1.1).

    The death rate is constant within each year of life. This is the matrix model of their eq. 1.3, with
    f = eggs egg_survival, s_j = smolt_survival and s_a = return_survival. They give no values: these are ours.

    Example:
        >>> model = jaxebt.models.Coho(eggs=2000)
        >>> jaxebt.Scenario(model, end=30, cohorts=jaxebt.Cohort(1000)).observables
        ('total', 'age_0', 'age_1', 'age_2', 'birth_rate')
    """

    eggs: float = parameter(2500.0, "", "Eggs of one spawner", at_least=0)
    egg_survival: float = parameter(0.02, "", "Survival through the first year", above=0, at_most=1)
    smolt_survival: float = parameter(0.05, "", "Survival through the second year", above=0, at_most=1)
    return_survival: float = parameter(0.5, "", "Survival of the return to the stream", above=0, at_most=1)

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return -jnp.log(of_age_class((self.egg_survival, self.smolt_survival, self.return_survival), i))

    def clutch(self, i: Individual, env: Environment) -> Scalar:
        return self.eggs * self.spawning_mortality(i, env)
