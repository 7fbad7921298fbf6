"""Daphnia pulex as three stages, with rates that follow the food of the last few days."""

from typing import Any

import jax.numpy as jnp

from jaxebt import Stage, StageModel, option, parameter
from jaxebt.models.food import food_change
from jaxebt.typing import Environment, Named, Scalar, Values


class DaphniaStages(StageModel):
    """Juvenile, young adult and adult Daphnia pulex (Nisbet, Gurney, Murdoch & McCauley 1989, Tables 4-5).

    Development and starvation follow the mean intake over the last instar, and births that of the instar before.
    Slow juveniles are less likely to survive maturation. Young adults take two instars to release their first
    brood. The share `refuge` of max_food cannot be eaten. Before day 0, food was as it is at the start.

    Example:
        >>> model = jaxebt.models.DaphniaStages(food="logistic")
        >>> jaxebt.Scenario(model, end=200, cohorts=jaxebt.Cohort(1, kind="adults")).observables
        ('food', 'total', 'juveniles', 'young_adults', ...)
    """

    food: str = option("chemostat", "logistic", "fed", "constant", description="How food renews itself")
    min_juvenile_duration: float = parameter(4.0, "d", "Juvenile duration with unlimited food", above=0)
    max_juvenile_duration: float = parameter(20.0, "d", "Juvenile duration without food", above=0)
    maturation_scale: float = parameter(3.5, "d", "Time scale of the survival of maturation", above=0)
    instar_duration: float = parameter(3.0, "d", "Time between moults", above=0, at_most=6)
    half_saturation: float = parameter(0.164, "mgC/L", "Food at which feeding is half its maximum", above=0)
    juvenile_max_ingestion: float = parameter(6.5e-3, "mgC/d", "A juvenile's maximum feeding", at_least=0)
    adult_max_ingestion: float = parameter(2.1e-2, "mgC/d", "An adult's maximum feeding", at_least=0)
    juvenile_efficiency: float = parameter(0.6, "", "Share of food that juveniles assimilate", at_least=0, at_most=1)
    adult_efficiency: float = parameter(0.6, "", "Share of food that adults assimilate", at_least=0, at_most=1)
    juvenile_maintenance: float = parameter(3.2e-4, "mgC/d", "A juvenile's maintenance", at_least=0)
    adult_maintenance: float = parameter(1.1e-3, "mgC/d", "An adult's maintenance", at_least=0)
    conversion: float = parameter(1000.0, "1/mgC", "Newborns per surplus assimilated", at_least=0)
    juvenile_death_rate: float = parameter(3e-3, "1/d", "Background death rate of juveniles", at_least=0)
    adult_death_rate: float = parameter(3e-3, "1/d", "Background death rate of adults", at_least=0)
    juvenile_starvation_rate: float = parameter(0.217, "1/d", "Further death rate of unfed juveniles", at_least=0)
    adult_starvation_rate: float = parameter(0.217, "1/d", "Further death rate of unfed adults", at_least=0)
    juvenile_starvation_intake: float = parameter(4e-4, "mgC/d", "Intake that cuts that rate by a factor e", above=0)
    adult_starvation_intake: float = parameter(2e-3, "mgC/d", "Intake that cuts that rate by a factor e", above=0)
    regrowth_rate: float = parameter(1.0, "1/d", "Dilution rate, or logistic growth rate, of food", at_least=0)
    max_food: float = parameter(1.0, "mgC/L", "Food without consumers; the default initial food", above=0)
    refuge: float = parameter(0.0, "", "Food that is out of reach, as a share of max_food", at_least=0, at_most=1)
    supply: float = parameter(0.0, "mgC/L/d", "Food supplied when food is 'fed'", at_least=0)

    cycle = 0.2
    lifespan = 40.0
    memory = 12.0
    units = {
        "food": "mgC/L",
        **dict.fromkeys(("total", "juveniles", "young_adults", "adults"), "1/L"),
        **dict.fromkeys(("birth_rate", "juveniles_maturation", "young_adults_maturation"), "1/L/d"),
        **dict.fromkeys(("juveniles_recruitment", "young_adults_recruitment", "adults_recruitment"), "1/L/d"),
        **dict.fromkeys(("juveniles_duration", "young_adults_duration"), "d"),
    }

    def initial_environment(self) -> Values:
        return {"food": self.max_food}

    def derived(self, env: Environment) -> Values:
        # Without a refuge, a solver's small overshoot below zero must stay on the smooth branch.
        hidden = self.refuge * self.max_food
        within_reach = jnp.where((env.food < hidden) & (hidden > 0), 0, env.food - hidden)
        return {"satiation": within_reach / (self.half_saturation + within_reach)}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": food_change(self, env.food, impact.ingestion)}

    def stages(self, env: Environment) -> list[Stage]:
        instar = self.instar_duration
        recent, earlier = env.average("satiation", instar), env.average("satiation", instar, instar)
        juvenile_intake, adult_intake = self.juvenile_max_ingestion * recent, self.adult_max_ingestion * recent
        juvenile_starvation = jnp.exp(-juvenile_intake / self.juvenile_starvation_intake)
        adult_starvation = jnp.exp(-adult_intake / self.adult_starvation_intake)
        grown: dict[str, Any] = {
            "mortality": self.adult_death_rate + self.adult_starvation_rate * adult_starvation,
            "impact": {"ingestion": self.adult_max_ingestion * env.satiation},
        }
        surplus = self.adult_efficiency * self.adult_max_ingestion * earlier - self.adult_maintenance
        return [
            Stage(
                "juveniles",
                growth=self._development_rate(juvenile_intake),
                increment=1.0,
                mortality=self.juvenile_death_rate + self.juvenile_starvation_rate * juvenile_starvation,
                impact={"ingestion": self.juvenile_max_ingestion * env.satiation},
            ),
            Stage("young_adults", duration=2 * instar, **grown),
            Stage("adults", fecundity=self.conversion * jnp.maximum(surplus, 0), **grown),
        ]

    def maturation_survival(self, duration: Named) -> Values:
        spare = jnp.maximum(self.max_juvenile_duration - duration.juveniles, 0)
        return {"juveniles": -jnp.expm1(-spare / self.maturation_scale)}

    def _development_rate(self, intake: Scalar) -> Scalar:
        surplus, most = (
            jnp.maximum(self.juvenile_efficiency * eaten - self.juvenile_maintenance, 0)
            for eaten in (intake, self.juvenile_max_ingestion)
        )
        slowest, fastest = 1 / self.max_juvenile_duration, 1 / self.min_juvenile_duration
        return slowest + (fastest - slowest) * surplus / jnp.where(most > 0, most, 1)
