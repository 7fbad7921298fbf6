"""What the two reduced GUTS models share."""

from jaxebt import Model, parameter
from jaxebt.typing import Environment, Individual, Scalar, Values


class Guts(Model):
    """Damage follows the concentration C at the rate kd. The unit "conc" is whichever the data have."""

    C: float = parameter(0.0, "conc", "Concentration in the water", at_least=0)
    kd: float = parameter(0.7, "1/d", "Dominant rate constant", above=0)
    mw: float = parameter(3.0, "conc", "Median threshold for damage", at_least=0)
    hb: float = parameter(0.0, "1/d", "Background hazard", at_least=0)

    exposure = "C"
    rtol = 1e-6
    units = {"damage": "conc", "damage_max": "conc"}

    def birth_state(self, env: Environment) -> Values:
        return {"damage": 0.0}

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"damage": self.kd * (self.C - i.damage)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.hb
