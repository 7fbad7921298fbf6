"""GUTS-RED with individual tolerance."""

import jax
import jax.numpy as jnp

from jaxebt import parameter
from jaxebt.models.toxicants.guts import Guts
from jaxebt.models.toxicants.peaks import peak_growth
from jaxebt.typing import Environment, Individual, Scalar, Values


class GutsIT(Guts):
    """Survival of a chemical with individual tolerance, GUTS-RED-IT (Jager & Ashauer 2018).

    Damage D follows the concentration as dD/dt = kd (C - D), and an animal dies when D passes its own threshold.
    Thresholds are log-logistic, so the share 1 / (1 + (Dmax / mw)^beta) survives the largest damage so far.

    Example:
        >>> test = jaxebt.Scenario(jaxebt.models.GutsIT(C=4.0), end=4)
        >>> print(f"{jaxebt.simulate_individual(test)['survival'][-1]:.3f}")
        0.245
    """

    mw: float = parameter(3.0, "conc", "Median threshold for damage", above=0)
    beta: float = parameter(5.0, "", "Steepness of the distribution of thresholds", above=0)

    def birth_state(self, env: Environment) -> Values:
        return {"damage": 0.0, "damage_max": 0.0}

    def growth(self, i: Individual, env: Environment) -> Values:
        damage = super().growth(i, env)["damage"]
        return {"damage": damage, "damage_max": peak_growth(i.damage_max, i.damage, damage, self.kd)}

    def threshold_survival(self, i: Individual, env: Environment) -> Scalar:
        return jax.nn.sigmoid(-self.beta * jnp.log(jnp.maximum(i.damage_max / self.mw, 1e-30)))
