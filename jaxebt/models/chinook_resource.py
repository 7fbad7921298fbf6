"""Chinook salmon that deplete the food on which their growth depends."""

from jaxebt import option, parameter
from jaxebt.models.chinook_size import ChinookSize
from jaxebt.models.food import food_change
from jaxebt.typing import Environment, Individual, Named, Scalar, Values


class ChinookResource(ChinookSize):
    """Size-structured chinook salmon with a dynamic resource (de Roos & Persson 2004, Tables 2.3-2.4).

    As `ChinookSize`, but with f = food / (half_saturation + food), size s changes at growth_constant
    (max_size f - s), and a fish eats max_ingestion f s^2.

    Example:
        >>> model = jaxebt.models.ChinookResource(max_food=2)
        >>> jaxebt.Scenario(model, end=30, cohorts=jaxebt.Cohort(1e-6)).observables
        ('food', 'total', 'age_0', 'age_1', 'age_2', 'age_3', 'biomass', 'birth_rate')
    """

    food: str = option("chemostat", "logistic", "constant", description="How food renews itself")
    half_saturation: float = parameter(0.5, "g/L", "Food at which feeding is half its maximum", above=0)
    max_ingestion: float = parameter(1.0, "g/kg^(2/3)/y", "Maximum feeding per squared size", at_least=0)
    regrowth_rate: float = parameter(0.01, "1/y", "Dilution rate, or logistic growth rate, of food", at_least=0)
    max_food: float = parameter(1.0, "g/L", "Food without consumers; the default initial food", above=0)

    units = {
        "food": "g/L",
        "size": "kg^(1/3)",
        "biomass": "kg/L",
        "birth_rate": "1/L/y",
        **dict.fromkeys(("total", "age_0", "age_1", "age_2", "age_3"), "1/L"),
    }

    def initial_environment(self) -> Values:
        return {"food": self.max_food}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": food_change(self, env.food, impact.ingestion)}

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"size": self.growth_constant * (self.max_size * self._satiation(env) - i.size)}

    def impact(self, i: Individual, env: Environment) -> Values:
        return {"ingestion": self.max_ingestion * self._satiation(env) * i.size**2}

    def _satiation(self, env: Environment) -> Scalar:
        return env.food / (self.half_saturation + env.food)
