"""The simplified DEB model for toxicity tests."""

import jax.numpy as jnp

from jaxebt import Model, parameter
from jaxebt.models.toxicants.peaks import peak_growth
from jaxebt.models.toxicants.stress import Toxicant
from jaxebt.typing import Environment, Individual, Scalar, Values


class _Budget(Model):
    """Growth and eggs under a given stress."""

    L0: float = parameter(0.9676, "mm", "Length at the start of life", above=0)
    Lp: float = parameter(2.42, "mm", "Length at puberty", above=0)
    Lm: float = parameter(4.614, "mm", "Final length with unlimited food", above=0)
    rB: float = parameter(0.1106, "1/d", "Von Bertalanffy growth constant", above=0)
    Rm: float = parameter(16.69, "1/d", "Eggs of a full-grown animal with unlimited food", at_least=0)
    f: float = parameter(1.0, "", "Scaled functional response", at_least=0)
    hb: float = parameter(0.001608, "1/d", "Background hazard", at_least=0)
    kappa: float = parameter(0.8, "", "Share of energy for growth and maintenance", above=0, below=1)
    yP: float = parameter(0.64, "", "Yield of building structure and burning it again", above=0, at_most=1)
    Tbp: float = parameter(0.0, "d", "Time in the brood pouch; about 3 for Daphnia magna", at_least=0)

    units = {"length": "mm", "length_max": "mm", "damage": "conc"}

    @property
    def brood_time(self) -> Scalar:  # type: ignore[override]
        return self.Tbp

    def stress(self, i: Individual, env: Environment) -> Values:
        return dict.fromkeys(("sA", "sM", "sG", "sR", "sH"), 0.0)

    def birth_state(self, env: Environment) -> Values:
        body = {"length": self.L0, "length_max": self.L0}
        # A founder, who is of the first kind, has long left the pouch.
        return {"neonate": body | {"release_age": -1 / self.rB}, "egg": body | {"release_age": self.Tbp}}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        return {"born": i.age - i.release_age, "adult": i.length - self.Lp, "wasted": self.L0 / 2 - i.length}

    def growth(self, i: Individual, env: Environment) -> Values:
        stress = self.stress(i, env)
        ultimate, upkeep = self.f * (1 - stress["sA"]) * self.Lm, (1 + stress["sM"]) * i.length
        change = self.rB * jnp.maximum(ultimate - upkeep, 0) / (1 + stress["sG"])
        if not i.wasted:
            change += self.rB / self.yP * jnp.minimum(ultimate / self.kappa - upkeep, 0)
        return {
            "length": change,
            "length_max": peak_growth(i.length_max, i.length, change, self.rB),
            "release_age": 0.0,
        }

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self.hb

    def fecundity(self, i: Individual, env: Environment) -> Values:
        if not i.adult:
            return {"egg": 0.0}
        stress = self.stress(i, env)
        fed, upkeep = self.f * (1 - stress["sA"]), 1 + stress["sM"]
        spared = jnp.clip((fed - self.kappa * upkeep * i.length / self.Lm) / (1 - self.kappa), 0, fed)
        surplus = (spared * self.Lm * i.length**2 - upkeep * self.Lp**3) / (self.Lm**3 - self.Lp**3)
        return {"egg": self.Rm * jnp.exp(-stress["sH"]) / (1 + stress["sR"]) * jnp.maximum(surplus, 0)}

    def observables(self, i: Individual, env: Environment) -> Values:
        return {"animals": i.born, "adults": i.adult}


class DEBtox2019(Toxicant, _Budget):
    """Growth, reproduction and survival under a toxicant, at constant food (Jager 2020), by default of Daphnia magna.

    With F = f (1 - sA) and u = 1 + sM, length L grows at rB (F Lm - u L) / (1 + sG), and from Lp on there are
    Rm exp(-sH) / (1 + sR) (F Lm L^2 - u Lp^3) / (Lm^3 - Lp^3) eggs a day. A starving animal first gives up its eggs,
    and then shrinks, down to L0 / 2. A Daphnia's measured length is its largest so far, `length_max`.

    The young appear Tbp after their eggs were made. `total` counts eggs too, which neither die nor take up the
    toxicant; `animals` are those that have been released.

    Example:
        >>> model = jaxebt.models.DEBtox2019(modes="A", C=10.0, kd=2.06, zb=5.201, bb=0.04422, Tbp=3.0)
        >>> test = jaxebt.Scenario(model, end=21)
        >>> print(f"{jaxebt.simulate_individual(test)['offspring'][-1]:.2f}")
        38.88
    """

    def growth(self, i: Individual, env: Environment) -> Values:
        rates = super().growth(i, env)
        return rates if i.born else dict.fromkeys(rates, 0.0)

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return super().mortality(i, env) if i.born else 0.0
