"""The Kooijman-Metz model as first published."""

import jax.numpy as jnp

from jaxebt import option, parameter
from jaxebt.models.daphnia_pulex import DaphniaPulex
from jaxebt.typing import Environment, Individual, Scalar, Values


class DaphniaMagna(DaphniaPulex):
    """Age- and size-structured Daphnia magna (de Roos, Diekmann & Metz 1988, Table I and eqs. 18-22).

    As `DaphniaPulex`, but an animal never shrinks: beyond max_length f it pays maintenance from the energy
    meant for young. It starves beyond max_length f / kappa, at once or with a hazard, and dies at max_age.

    Example:
        >>> model = jaxebt.models.DaphniaMagna(starvation="hazard", death_rate=0.1)
        >>> jaxebt.Scenario(model, end=200, cohorts=jaxebt.Cohort(0.001)).observables
        ('food', 'total', 'juveniles', 'adults', 'birth_rate')
    """

    starvation: str = option("instant", "hazard", description="What happens when maintenance is not met")
    birth_length: float = parameter(0.8, "mm", "Length at birth", above=0)
    maturation_length: float = parameter(2.5, "mm", "Length at maturation", above=0)
    max_length: float = parameter(6.0, "mm", "Final length with unlimited food", above=0)
    growth_constant: float = parameter(0.15, "1/d", "Von Bertalanffy growth constant", at_least=0)
    half_saturation: float = parameter(1 / 7e-6, "cells/mL", "Food at which feeding is half its maximum", above=0)
    max_ingestion: float = parameter(1.8e6, "cells/mm2/d", "Maximum feeding per squared length", at_least=0)
    max_fecundity: float = parameter(0.1, "1/mm2/d", "Maximum births per squared length", at_least=0)
    max_food: float = parameter(2e5, "cells/mL", "Food without consumers; the default initial food", above=0)
    supply: float = parameter(0.0, "cells/mL/d", "Food supplied when food is 'fed'", at_least=0)
    kappa: float = parameter(0.3, "", "Share of energy for growth and maintenance", above=0, below=1)
    max_age: float = parameter(70.0, "d", "Age at which an animal dies", above=0)
    starvation_rate: float = parameter(0.2, "1/d", "Hazard without food, when starvation is 'hazard'", at_least=0)

    lifespan = 70.0
    units = {
        "food": "cells/mL",
        "length": "mm",
        "birth_rate": "1/mL/d",
        **dict.fromkeys(("total", "juveniles", "adults"), "1/mL"),
    }

    def lethal_thresholds(self, i: Individual, env: Environment) -> Values:
        limits = {"old_age": i.age - self.max_age}
        if self.starvation == "instant":
            limits["starved"] = i.length - self.max_length * env.satiation / self.kappa
        return limits

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"length": self.growth_constant * jnp.maximum(self.max_length * env.satiation - i.length, 0)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        if self.starvation == "instant":
            return self.death_rate
        deficit = 1 - self.max_length * env.satiation / (self.kappa * i.length)
        return self.death_rate + self.starvation_rate * jnp.maximum(deficit, 0)

    def fecundity(self, i: Individual, env: Environment) -> Scalar:
        if not i.adult:
            return 0.0
        rechannelled = (env.satiation - self.kappa / self.max_length * i.length) / (1 - self.kappa)
        return self.max_fecundity * i.length**2 * jnp.clip(rechannelled, 0, env.satiation)
