"""A salmon that spawns once, at a fixed age."""

from typing import Any

import jax.numpy as jnp

from jaxebt.modelling.leslie import of_age_class
from jaxebt.modelling.parameters import parameter
from jaxebt.models.salmon import Salmon


class Coho(Salmon):
    """Coho salmon, which all spawn and die at three years (de Roos & Persson 2004, Table 1.1).

    The death rate is constant within each year of life. This is the matrix model of their eq. 1.3, with
    f = eggs egg_survival, s_j = smolt_survival and s_a = return_survival. They give no values: these are ours.
    """

    eggs: float = parameter(2500.0, "", "Eggs of one spawner", at_least=0)
    egg_survival: float = parameter(0.02, "", "Survival through the first year", above=0, at_most=1)
    smolt_survival: float = parameter(0.05, "", "Survival through the second year", above=0, at_most=1)
    return_survival: float = parameter(0.5, "", "Survival of the return to the stream", above=0, at_most=1)

    def mortality(self, i: Any, env: Any) -> Any:
        return -jnp.log(of_age_class((self.egg_survival, self.smolt_survival, self.return_survival), i))

    def clutch(self, i: Any, env: Any) -> Any:
        return self.eggs * self.spawning_mortality(i, env)
