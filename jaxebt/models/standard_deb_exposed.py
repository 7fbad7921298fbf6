"""The standard DEB animal under a toxicant."""

from jaxebt import parameter
from jaxebt.models.standard_deb import StandardDEB
from jaxebt.models.toxicants.stress import Toxicant
from jaxebt.typing import Environment, Individual, Scalar, Values


class StandardDEBExposed(Toxicant, StandardDEB):
    """The standard DEB animal of any species, with the damage, stress and deaths of DEBtox2019 (Jager 2020).

    Eggs take up no toxicant, and kd does not change with temperature. Lengths are in cm, Lm_ref too.

    Example:
        >>> pond = jaxebt.Scenario(jaxebt.models.StandardDEBExposed(C=8.0, modes="M"), end=100)
        >>> [name for name in ("p_M", "kd", "zb") if name in pond.parameters]
        ['p_M', 'kd', 'zb']
    """

    Lm_ref: float = parameter(0.4, "cm", "Length at which kd holds, for the feedbacks u and e", above=0)

    def body_length(self, i: Individual) -> Scalar:
        return i.length * i.condition

    def growth(self, i: Individual, env: Environment) -> Values:
        rates = super().growth(i, env)
        return rates if i.born else {**rates, "damage": 0.0}
