"""An insect that is regulated by the duration of its larval stage alone."""

from jaxebt import Stage, StageModel, parameter
from jaxebt.typing import Environment, Named, Values


class Damselfly(StageModel):
    """Damselfly theoretica, whose larvae mature at a fixed weight (Nisbet 1982, eqs. 26-31).

    Food arrives at a constant rate. A larva eats max_ingestion food / (half_saturation + food), and grows in
    proportion. Births and deaths per head are constant. The paper gives no response and no values: these are ours.

    Example:
        >>> model = jaxebt.models.Damselfly(supply=20)
        >>> jaxebt.Scenario(model, end=300, cohorts=jaxebt.Cohort(1, kind="adults")).observables
        ('food', 'total', 'larvae', 'adults', ...)
    """

    supply: float = parameter(10.0, "mg/d", "Food supplied", at_least=0)
    max_ingestion: float = parameter(1.0, "mg/d", "A larva's maximum feeding", at_least=0)
    half_saturation: float = parameter(50.0, "mg", "Food at which feeding is half its maximum", above=0)
    efficiency: float = parameter(0.5, "", "Weight gained per food eaten", at_least=0)
    weight_gain: float = parameter(5.0, "mg", "Growth from hatching to emergence", above=0)
    larval_death_rate: float = parameter(0.1, "1/d", "Death rate of larvae", at_least=0)
    adult_death_rate: float = parameter(0.2, "1/d", "Death rate of adults", at_least=0)
    adult_fecundity: float = parameter(2.0, "1/d", "Eggs of one adult", at_least=0)

    lifespan = 100.0
    units = {
        "food": "mg",
        "larvae_duration": "d",
        **dict.fromkeys(("birth_rate", "larvae_recruitment", "larvae_maturation", "adults_recruitment"), "1/d"),
    }

    def initial_environment(self) -> Values:
        return {"food": self.half_saturation}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": self.supply - impact.ingestion}

    def stages(self, env: Environment) -> list[Stage]:
        ingestion = self.max_ingestion * env.food / (self.half_saturation + env.food)
        return [
            Stage(
                "larvae",
                growth=self.efficiency * ingestion,
                increment=self.weight_gain,
                mortality=self.larval_death_rate,
                impact={"ingestion": ingestion},
            ),
            Stage("adults", mortality=self.adult_death_rate, fecundity=self.adult_fecundity),
        ]
