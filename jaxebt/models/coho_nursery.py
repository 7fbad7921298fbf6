"""Coho salmon whose young compete."""

from jaxebt import of_age_class, parameter
from jaxebt.models.salmon import Salmon
from jaxebt.typing import Environment, Individual, Scalar, Values


class CohoNursery(Salmon):
    """Coho salmon with nursery competition (de Roos & Persson 2004, section 1.4).

    In its first year a fish dies at death_rate + competition fry, where fry is the number of such fish, and later
    at death_rate. From year to year this is a Beverton-Holt map (their eqs. 1.36-1.37). The values are ours.

    Example:
        >>> model = jaxebt.models.CohoNursery(competition=2e-5)
        >>> jaxebt.Scenario(model, end=30, cohorts=jaxebt.Cohort(1000)).observables
        ('total', 'age_0', 'age_1', 'age_2', 'birth_rate')
    """

    eggs: float = parameter(2500.0, "", "Eggs of one spawner", at_least=0)
    death_rate: float = parameter(2.0, "1/y", "Background death rate", at_least=0)
    competition: float = parameter(1e-5, "1/y", "Death rate that each fry adds for all fry", at_least=0)

    def sums(self, i: Individual, env: Environment) -> Values:
        return {"fry": of_age_class((1.0, 0.0), i)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate + of_age_class((self.competition * env.fry, 0.0), i)

    def clutch(self, i: Individual, env: Environment) -> Scalar:
        return self.eggs * self.spawning_mortality(i, env)
