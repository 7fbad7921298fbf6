"""A resource, a size-structured consumer, and a predator that eats only small consumers."""

from jaxebt import Model, parameter
from jaxebt.typing import Environment, Individual, Named, Scalar, Values


class FoodChain(Model):
    """Zooplankton, roach and perch (de Roos & Persson 2002, as in the manual of PSPManalysis).

    With f = resource / (half_saturation + resource), a consumer's length l changes at growth_constant
    (max_length f - l). It eats max_ingestion f l^2, and from maturation_length on bears max_fecundity f l^2 young
    a day. Below refuge_length it is prey, and dies at a further attack_rate predator / (1 + attack_rate
    handling_time prey), where prey is the biomass of all such consumers.

    Example:
        >>> model = jaxebt.models.FoodChain(max_resource=4e-4)
        >>> jaxebt.Scenario(model, end=3650, cohorts=jaxebt.Cohort(1e-4)).observables
        ('resource', 'predator', 'total', 'juveniles', 'adults', 'biomass', 'birth_rate', 'prey_biomass')
    """

    regrowth_rate: float = parameter(0.1, "1/d", "Dilution rate of the resource", at_least=0)
    max_resource: float = parameter(3e-4, "g/L", "Resource without consumers; the default initial resource", above=0)
    birth_length: float = parameter(7.0, "mm", "Length at birth", above=0)
    refuge_length: float = parameter(27.0, "mm", "Length from which a consumer is safe", above=0)
    maturation_length: float = parameter(110.0, "mm", "Length at maturation", above=0)
    max_length: float = parameter(300.0, "mm", "Final length with unlimited resource", above=0)
    weight_coefficient: float = parameter(9e-6, "g/mm3", "Weight per cubed length", above=0)
    growth_constant: float = parameter(0.006, "1/d", "Von Bertalanffy growth constant", at_least=0)
    half_saturation: float = parameter(1.5e-5, "g/L", "Resource at which feeding is half its maximum", above=0)
    max_ingestion: float = parameter(1e-4, "g/mm2/d", "Maximum feeding per squared length", at_least=0)
    max_fecundity: float = parameter(0.003, "1/mm2/d", "Maximum births per squared length", at_least=0)
    death_rate: float = parameter(0.01, "1/d", "The consumer's background death rate", at_least=0)
    attack_rate: float = parameter(5000.0, "L/g/d", "The predator's attack rate", at_least=0)
    handling_time: float = parameter(0.1, "d", "The predator's handling time", at_least=0)
    efficiency: float = parameter(0.5, "", "Predator made per prey eaten", at_least=0)
    predator_death_rate: float = parameter(0.01, "1/d", "The predator's death rate", at_least=0)

    lifespan = 1000.0
    cycle = 2.0
    units = {
        "length": "mm",
        "birth_rate": "1/L/d",
        **dict.fromkeys(("total", "juveniles", "adults"), "1/L"),
        **dict.fromkeys(("resource", "predator", "prey", "prey_biomass", "biomass"), "g/L"),
    }

    def initial_environment(self) -> Values:
        return {"resource": self.max_resource, "predator": 1e-4}

    def derived(self, env: Environment) -> Values:
        return {"satiation": env.resource / (self.half_saturation + env.resource)}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {
            "resource": self.regrowth_rate * (self.max_resource - env.resource) - impact.ingestion,
            "predator": (self.efficiency * self._clearance(env) * env.prey - self.predator_death_rate) * env.predator,
        }

    def birth_state(self, env: Environment) -> Values:
        return {"length": self.birth_length}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {"safe": i.length - self.refuge_length, "adult": i.length - self.maturation_length}

    def growth(self, i: Individual, env: Environment) -> Values:
        return {"length": self.growth_constant * (self.max_length * env.satiation - i.length)}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate if i.safe else self.death_rate + self._clearance(env) * env.predator

    def fecundity(self, i: Individual, env: Environment) -> Scalar:
        return self.max_fecundity * env.satiation * i.length**2 if i.adult else 0.0

    def impact(self, i: Individual, env: Environment) -> Values:
        return {"ingestion": self.max_ingestion * env.satiation * i.length**2}

    def sums(self, i: Individual, env: Environment) -> Values:
        return {"prey": 0.0 if i.safe else self._weight(i)}

    def observables(self, i: Individual, env: Environment) -> Values:
        return {"juveniles": not i.adult, "adults": i.adult, "biomass": self._weight(i)}

    def summary(self, observed: Named, env: Environment) -> Values:
        return {"prey_biomass": env.prey}

    def _weight(self, i: Individual) -> Scalar:
        return self.weight_coefficient * i.length**3

    def _clearance(self, env: Environment) -> Scalar:
        return self.attack_rate / (1 + self.attack_rate * self.handling_time * env.prey)
