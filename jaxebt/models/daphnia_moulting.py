"""Daphnia pulex with a carbon budget, moults and broods."""

import jax.numpy as jnp

from jaxebt import Every, Model, option, parameter
from jaxebt.models.food import food_change
from jaxebt.typing import Environment, Individual, Named, Scalar, Values


class DaphniaMoulting(Model):
    """The moulting individual Daphnia pulex (Nisbet, Gurney, Murdoch & McCauley 1989, Tables 1-2).

    Assimilate goes to weight and to egg material, but to weight alone while maintenance is not met or the animal is
    lighter than its length demands. Every two days it moults: length catches up with weight, the brood is released,
    and egg material becomes the next brood. It starves at fatal_fraction of its weight-for-length.

    Example:
        >>> model = jaxebt.models.DaphniaMoulting(food="constant", max_food=0.5)
        >>> jaxebt.Scenario(model, end=30, cohorts=jaxebt.Cohort(1)).observables
        ('food', 'total', 'juveniles', 'adults', 'carried_eggs', 'biomass', 'birth_rate')
    """

    food: str = option("chemostat", "logistic", "fed", "constant", description="How food renews itself")
    ingestion_scale: float = parameter(9.54e-3, "mgC/d", "S: maximum feeding is S L^Q in large animals", at_least=0)
    ingestion_exponent: float = parameter(1.76, "", "Q: its power of length in mm")
    filter_length: float = parameter(0.95, "mm", "L_u: smaller animals feed less than that", above=0)
    filter_exponent: float = parameter(2.14, "", "i: how sharply they do")
    half_saturation: float = parameter(0.164, "mgC/L", "F_h: food at which feeding is half its maximum", above=0)
    efficiency: float = parameter(0.6, "", "Share of food that is assimilated", at_least=0, at_most=1)
    maintenance_scale: float = parameter(0.28, "mgC/d", "B: maintenance is B W^Y", at_least=0)
    maintenance_exponent: float = parameter(1.14, "", "Y: its power of weight in mgC", at_least=1)
    min_allocation: float = parameter(0.18, "", "K_min: least share for growth and maintenance", above=0, at_most=1)
    allocation_offset: float = parameter(0.15, "", "A_K: the smaller, the more hunger raises that share", above=0)
    maturation_length: float = parameter(0.9, "mm", "L_m: length at which egg material starts", above=0)
    maturation_range: float = parameter(0.33, "mm", "L_s: length over which it sets in", above=0)
    length_scale: float = parameter(11.9, "mm", "X: length after a moult is X W^(1/P)", above=0)
    weight_exponent: float = parameter(2.4, "", "P: weight's power of length", above=0)
    min_egg_weight: float = parameter(0.4e-3, "mgC", "W_e0: the least weight of an egg", above=0)
    extra_egg_weight: float = parameter(1.4e-3, "mgC", "W_es: its further weight with unlimited food", above=0)
    birth_length: float = parameter(0.6, "mm", "L_n: length at birth", above=0)
    fatal_fraction: float = parameter(0.3, "", "f: share of weight-for-length that is fatal", at_least=0, below=1)
    switch_time: float = parameter(0.1, "d", "Time in which weight settles on weight-for-length", above=0)
    death_rate: float = parameter(3e-3, "1/d", "Background death rate", at_least=0)
    regrowth_rate: float = parameter(1.0, "1/d", "Dilution rate, or logistic growth rate, of food", at_least=0)
    max_food: float = parameter(1.0, "mgC/L", "Food without consumers; the default initial food", above=0)
    supply: float = parameter(0.0, "mgC/L/d", "Food supplied when food is 'fed'", at_least=0)

    moult_ages = Every(2.0)
    lifespan = 1000.0  # nothing ages; this bounds the slots where cohorts cannot join, as in a continued run
    cycle = 0.125
    units = {
        "food": "mgC/L",
        "length": "mm",
        "biomass": "mgC/L",
        "birth_rate": "1/L/d",
        **dict.fromkeys(("weight", "egg_material"), "mgC"),
        **dict.fromkeys(("total", "juveniles", "adults", "carried_eggs"), "1/L"),
    }

    def initial_environment(self) -> Values:
        return {"food": self.max_food}

    def derived(self, env: Environment) -> Values:
        return {"satiation": env.food / (self.half_saturation + env.food)}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": food_change(self, env.food, impact.ingestion)}

    def birth_state(self, env: Environment) -> Values:
        weight = self._weight_for(self.birth_length)
        return {"length": self.birth_length, "weight": weight, "egg_material": 0.0, "brood": 0.0}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {
            "adult": i.length - self.maturation_length,
            "maintained": self._max_assimilation(i) * env.satiation - self._maintenance(i),
            "laying": i.egg_material - self._egg_weight(i),
        }

    def lethal_thresholds(self, i: Individual, env: Environment) -> Values:
        return {"starved": self.fatal_fraction - i.weight / self._weight_for(i.length)}

    def growth(self, i: Individual, env: Environment) -> Values:
        assimilation = self._max_assimilation(i) * env.satiation
        surplus = assimilation - self._maintenance(i)
        to_eggs: Scalar = 0.0
        if i.maintained:
            # Table 1's switch flips endlessly in a full-grown animal. On average that holds it at weight-for-length
            # and sends the surplus to eggs, as this does.
            spare = surplus + (i.weight - self._weight_for(i.length)) / self.switch_time
            to_eggs = jnp.maximum(jnp.minimum(spare, self._egg_share(i, env.satiation) * assimilation), 0)
        return {"length": 0.0, "weight": surplus - to_eggs, "egg_material": to_eggs, "brood": 0.0}

    def moult(self, i: Individual, env: Environment) -> Values:
        length = jnp.maximum(i.length, self.length_scale * i.weight ** (1 / self.weight_exponent))
        if i.laying:
            return {"length": length, "brood": i.egg_material / self._egg_weight(i), "egg_material": 0.0}
        return {"length": length, "brood": 0.0}

    def moult_clutch(self, i: Individual, env: Environment) -> Scalar:
        return i.brood

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.death_rate

    def impact(self, i: Individual, env: Environment) -> Values:
        return {"ingestion": self._max_ingestion(i) * env.satiation}

    def observables(self, i: Individual, env: Environment) -> Values:
        return {"juveniles": not i.adult, "adults": i.adult, "carried_eggs": i.brood, "biomass": i.weight}

    def _weight_for(self, length: Scalar) -> Scalar:
        return (length / self.length_scale) ** self.weight_exponent

    def _max_ingestion(self, i: Individual) -> Scalar:
        filtering = -jnp.expm1(-((i.length / self.filter_length) ** self.filter_exponent))
        return self.ingestion_scale * i.length**self.ingestion_exponent * filtering

    def _max_assimilation(self, i: Individual) -> Scalar:
        return self.efficiency * self._max_ingestion(i)

    def _maintenance(self, i: Individual) -> Scalar:
        return self.maintenance_scale * i.weight**self.maintenance_exponent

    def _egg_share(self, i: Individual, satiation: Scalar) -> Scalar:
        """1 - K_0, eq. 16."""
        kept = self.min_allocation * (self.allocation_offset + 1) / (self.allocation_offset + satiation)
        onset = -jnp.expm1(-jnp.maximum(i.length - self.maturation_length, 0) / self.maturation_range)
        return jnp.maximum(1 - kept, 0) * onset

    def _egg_weight(self, i: Individual) -> Scalar:
        most = self.moult_ages.interval * self._egg_share(i, 1.0) * self._max_assimilation(i)
        # Below this floor no amount of material makes an egg, so it changes nothing but 0/0 in juveniles.
        return self.min_egg_weight + self.extra_egg_weight * i.egg_material / jnp.maximum(most, self.extra_egg_weight)
