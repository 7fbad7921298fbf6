"""The unstructured counterpart of the Kooijman-Metz model."""

from jaxebt import Model, option, parameter
from jaxebt.models.food import FOOD_DYNAMICS, food_change
from jaxebt.typing import Environment, Individual, Named, Scalar, Values


class RosenzweigMacArthur(Model):
    """Identical consumers with a saturating response (de Roos, Metz, Evers & Leipoldt 1990, eq. 18).

    With f = food / (half_saturation + food), every animal eats max_ingestion f and bears max_fecundity f young a
    day from birth on. With logistic food the equilibrium is stable while max_food < half_saturation + 2 food.

    Example:
        >>> model = jaxebt.models.RosenzweigMacArthur(death_rate=0.3)
        >>> jaxebt.Scenario(model, end=200, cohorts=jaxebt.Cohort(1)).observables
        ('food', 'total', 'birth_rate')
    """

    food: str = option(*FOOD_DYNAMICS, description="How food renews itself")
    half_saturation: float = parameter(0.164, "mgC/L", "Food at which feeding is half its maximum", above=0)
    max_ingestion: float = parameter(0.007, "mgC/d", "Maximum feeding", at_least=0)
    max_fecundity: float = parameter(1.0, "1/d", "Maximum births", at_least=0)
    death_rate: float = parameter(0.2, "1/d", "Death rate", at_least=0)
    regrowth_rate: float = parameter(0.5, "1/d", "Logistic growth rate, or dilution rate, of food", at_least=0)
    max_food: float = parameter(0.2, "mgC/L", "Food without consumers; the default initial food", above=0)
    supply: float = parameter(0.0, "mgC/L/d", "Food supplied when food is 'fed'", at_least=0)

    lifespan = 1.0
    units = {"food": "mgC/L", "total": "1/L", "birth_rate": "1/L/d"}

    def initial_environment(self) -> Values:
        return {"food": self.max_food}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": food_change(self, env.food, impact.ingestion)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate

    def fecundity(self, i: Individual, env: Environment) -> Scalar:
        return self.max_fecundity * self._satiation(env)

    def impact(self, i: Individual, env: Environment) -> Values:
        return {"ingestion": self.max_ingestion * self._satiation(env)}

    def _satiation(self, env: Environment) -> Scalar:
        return env.food / (self.half_saturation + env.food)
