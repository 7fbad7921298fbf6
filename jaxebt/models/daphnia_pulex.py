"""The Kooijman-Metz model in its simplest form."""

from jaxebt import Model, option, parameter
from jaxebt.models.food import FOOD_DYNAMICS, food_change
from jaxebt.typing import Environment, Individual, Named, Scalar, Values


class DaphniaPulex(Model):
    """Size-structured Daphnia pulex that can shrink (de Roos & Persson 2004, Table 3.1).

    With f = food / (half_saturation + food), length l changes at growth_constant (max_length f - l), an
    animal eats max_ingestion f l^2, and from maturation_length on it bears max_fecundity f l^2 young a day.

    Example:
        >>> model = jaxebt.models.DaphniaPulex(food="chemostat", death_rate=0.1)
        >>> jaxebt.Scenario(model, end=200, cohorts=jaxebt.Cohort(1)).observables
        ('food', 'total', 'juveniles', 'adults', 'birth_rate')
    """

    food: str = option(*FOOD_DYNAMICS, description="How food renews itself")
    birth_length: float = parameter(0.6, "mm", "Length at birth", above=0)
    maturation_length: float = parameter(1.4, "mm", "Length at maturation", above=0)
    max_length: float = parameter(3.5, "mm", "Final length with unlimited food", above=0)
    growth_constant: float = parameter(0.11, "1/d", "Von Bertalanffy growth constant", at_least=0)
    half_saturation: float = parameter(0.164, "mgC/L", "Food at which feeding is half its maximum", above=0)
    max_ingestion: float = parameter(0.007, "mgC/mm2/d", "Maximum feeding per squared length", at_least=0)
    max_fecundity: float = parameter(1.0, "1/mm2/d", "Maximum births per squared length", at_least=0)
    death_rate: float = parameter(0.05, "1/d", "Background death rate", at_least=0)
    regrowth_rate: float = parameter(0.5, "1/d", "Logistic growth rate, or dilution rate, of food", at_least=0)
    max_food: float = parameter(0.25, "mgC/L", "Food without consumers; the default initial food", above=0)
    supply: float = parameter(0.0, "mgC/L/d", "Food supplied when food is 'fed'", at_least=0)

    lifespan = 100.0
    units = {
        "food": "mgC/L",
        "length": "mm",
        "birth_rate": "1/L/d",
        **dict.fromkeys(("total", "juveniles", "adults"), "1/L"),
    }

    def initial_environment(self) -> Values:
        return {"food": self.max_food}

    def derived(self, env: Environment) -> Values:
        return {"satiation": env.food / (self.half_saturation + env.food)}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": food_change(self, env.food, impact.ingestion)}

    def birth_state(self, env: Environment) -> Values:
        return {"length": self.birth_length}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {"adult": i.length - self.maturation_length}

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"length": self.growth_constant * (self.max_length * env.satiation - i.length)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate

    def fecundity(self, i: Individual, env: Environment) -> Scalar:
        return self.max_fecundity * env.satiation * i.length**2 if i.adult else 0.0

    def impact(self, i: Individual, env: Environment) -> Values:
        return {"ingestion": self.max_ingestion * env.satiation * i.length**2}

    def observables(self, i: Individual, env: Environment) -> Values:
        return {"juveniles": not i.adult, "adults": i.adult}
