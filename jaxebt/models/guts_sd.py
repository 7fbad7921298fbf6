"""GUTS-RED with stochastic death."""

import jax.numpy as jnp

from jaxebt import parameter
from jaxebt.models.toxicants.guts import Guts
from jaxebt.typing import Environment, Individual, Scalar


class GutsSD(Guts):
    """Survival of a chemical with stochastic death, GUTS-RED-SD (Jager & Ashauer 2018).

    Damage D follows the concentration as dD/dt = kd (C - D), and the hazard is hb + bw max(0, D - mw).

    Example:
        >>> test = jaxebt.Scenario(jaxebt.models.GutsSD(C=4.0), end=4)
        >>> print(f"{jaxebt.simulate_individual(test)['survival'][-1]:.3f}")
        0.569
    """

    bw: float = parameter(0.6, "1/conc/d", "Killing rate", at_least=0)

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.hb + self.bw * jnp.maximum(i.damage - self.mw, 0)
