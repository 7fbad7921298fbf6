"""The standard model of Dynamic Energy Budget theory, with the parameters of Add-my-Pet."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxebt import Model, constant, option, parameter
from jaxebt.models.deb.embryo import Eggs, Embryo, tabulated
from jaxebt.models.food import food_change
from jaxebt.typing import Environment, Individual, Named, Scalar, Values

MAX_RESERVE = 10.0
_REFILLED = 0.01  # the share of its length within which a shrunken animal starts to grow longer again


class Budget(NamedTuple):
    """What a hatched animal does with its reserve, at the reference temperature."""

    e: Scalar  # scaled reserve density
    L: Scalar  # structural length, cm
    turnover: Scalar  # v s_M / L, 1/d
    r: Scalar  # specific growth of volume, 1/d
    p_R: Scalar  # left for maturation or eggs, J/d


class StandardDEB(Model):
    """The standard DEB animal, of type std or abj (Kooijman 2010, 2014), by default Add-my-Pet's Daphnia magna.

    In a config, the key `species` gives it the parameters of any entry of Add-my-Pet; in Python, `load_species` does.
    The states are the scaled reserve density e, the largest physical length so far, its `condition` (the present
    length as a share of that) and maturity E_H. For abj, the acceleration s_M is s_a times the cube root of
    min(E_Ha, E_Hj) / E_Hb, where E_Ha is a maturity that never falls after metamorphosis. qV and hV are the ageing
    acceleration and hazard times the structural volume. Unlike q and h they stay small in the young, and so need fewer
    steps.

    An egg costs, lasts and hatches exactly as the embryo's equations say. Meanwhile e and length are those of the
    hatchling, and E_H rises evenly from zero. `total` and `birth_rate` count eggs; `animals` have hatched.
    An animal that cannot pay its maintenance shrinks, and dies at `min_volume` (Martin et al. 2013).

    Example:
        >>> model = jaxebt.models.StandardDEB(T=288.15, food="constant")
        >>> print(f"{model.K:.1f} J/L, rates times {model.temperature_correction:.2f}")
        11.5 J/L, rates times 0.68
    """

    type: str = option("std", "abj", description="abj accelerates from birth to metamorphosis")
    food: str = option("chemostat", "logistic", "fed", "constant", description="How food renews itself")
    maternal_effect: bool = option(True, False, description="Young hatch with their mother's e, or else with e = f")

    # Kooijman & Gergs, Add-my-Pet Daphnia magna, 2023-03-29 (CC BY 4.0)
    z: float = parameter(0.1516, "cm", "Zoom factor: the largest structural length, before acceleration", above=0)
    F_m: float = parameter(30.17, "L/d/cm2", "Maximum specific searching rate", above=0)
    kap_X: float = parameter(0.9, "", "Digestion efficiency", above=0, at_most=1)
    v: float = parameter(0.1858, "cm/d", "Energy conductance", above=0)
    kap: float = parameter(0.5809, "", "Share of mobilised reserve for growth and maintenance", above=0, below=1)
    kap_R: float = parameter(0.95, "", "Reproduction efficiency", at_least=0, at_most=1)
    p_M: float = parameter(1200.0, "J/d/cm3", "Somatic maintenance by volume", above=0)
    p_T: float = parameter(0.0, "J/d/cm2", "Somatic maintenance by surface", at_least=0)
    k_J: float = parameter(0.2537, "1/d", "Maturity maintenance rate", at_least=0)
    E_G: float = parameter(4400.0, "J/cm3", "Cost of structure", above=0)
    E_Hb: float = parameter(0.05464, "J", "Maturity at birth", above=0)
    E_Hj: float = parameter(0.05464, "J", "Maturity at metamorphosis, when type is 'abj'", above=0)
    E_Hp: float = parameter(1.09, "J", "Maturity at puberty", above=0)
    h_a: float = parameter(2.794e-4, "1/d2", "Weibull ageing acceleration", at_least=0)
    s_G: float = parameter(-0.3, "", "Gompertz stress coefficient")
    del_M: float = parameter(0.264, "", "Shape coefficient: structural over physical length", above=0)
    d_V: float = parameter(0.19, "g/cm3", "Dry weight of structure", above=0)
    mu_E: float = parameter(5.5e5, "J/mol", "Chemical potential of reserve", above=0)
    w_E: float = parameter(23.9, "g/mol", "Dry weight of reserve", above=0)

    T: float = parameter(293.15, "K", "Body temperature", above=200, below=400)
    T_ref: float = parameter(293.15, "K", "Temperature at which the rates are given", above=200, below=400)
    T_A: float = parameter(6400.0, "K", "Arrhenius temperature")
    T_L: float = parameter(100.0, "K", "Lower boundary of tolerance; the default has no effect", above=0)
    T_AL: float = parameter(5e4, "K", "Arrhenius temperature below T_L", at_least=0)
    T_H: float = parameter(1000.0, "K", "Upper boundary of tolerance; the default has no effect", above=0)
    T_AH: float = parameter(5e4, "K", "Arrhenius temperature above T_H", at_least=0)

    h_b: float = parameter(0.0, "1/d", "Background hazard, of eggs too", at_least=0)
    min_volume: float = parameter(
        0.4, "", "Share of its largest volume at which an animal dies", at_least=0.15, below=1
    )
    shrink_share: float = parameter(
        1.0, "", "Share of unpaid maintenance that is paid by shrinking; the rest is saved", above=0, at_most=1
    )
    s_shrink: float = parameter(0.0, "", "Shrinking stress: the hazard is s_shrink k_M (1 - condition)", at_least=0)
    h_J: float = parameter(0.0, "1/d", "Hazard of a juvenile without reserve; it goes with 1 - e", at_least=0)
    regrowth_rate: float = parameter(0.1, "1/d", "Dilution rate, or logistic growth rate, of food", at_least=0)
    max_food: float = parameter(1000.0, "J/L", "Food without consumers; the default initial food", above=0)
    supply: float = parameter(0.0, "J/L/d", "Food supplied when food is 'fed'", at_least=0)

    units = {
        "food": "J/L",
        "E_H": "J",
        "qV": "cm3/d2",
        "hV": "cm3/d",
        "biomass": "g/L",
        "birth_rate": "1/L/d",
        "summed_length": "cm/L",
        **dict.fromkeys(("length", "mean_length"), "cm"),
        **dict.fromkeys(("total", "eggs", "animals", "juveniles", "adults"), "1/L"),
    }

    @property
    def irreversible(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("born", "metamorphosed", "adult") if self.type == "abj" else ("born", "adult")

    @property
    def rtol(self) -> float:  # type: ignore[override]
        """Growth bends sharply at metamorphosis, and all cohorts would make the same error there."""
        return Model.rtol / 4 if self.type == "abj" else Model.rtol

    # Compound parameters

    @property
    def p_Am(self) -> Scalar:
        """Maximum specific assimilation, J/d/cm2."""
        return self.z * self.p_M / self.kap

    @property
    def E_m(self) -> Scalar:
        """Maximum reserve density, J/cm3."""
        return self.p_Am / self.v

    @property
    def k_M(self) -> Scalar:
        """Somatic maintenance rate, 1/d."""
        return self.p_M / self.E_G

    @property
    def K(self) -> Scalar:
        """The food at which feeding is half its maximum."""
        return self.p_Am / (self.kap_X * self.F_m)

    @constant
    def temperature_correction(self) -> Scalar:
        """The factor on every rate at the temperature T."""

        def inactive(T: Scalar) -> Scalar:
            return jnp.exp(self.T_AL / T - self.T_AL / self.T_L) + jnp.exp(self.T_AH / self.T_H - self.T_AH / T)

        return jnp.exp(self.T_A / self.T_ref - self.T_A / self.T) * (1 + inactive(self.T_ref)) / (1 + inactive(self.T))

    @property
    def _energy_unit(self) -> Scalar:
        return self.E_G * self.z**3 / self.kap

    @property
    def _embryo(self) -> Embryo:
        maturity = self.E_Hb / ((1 - self.kap) * self._energy_unit)
        return Embryo(self.E_G / (self.kap * self.E_m), self.k_J / self.k_M, maturity)

    @constant
    def _eggs(self) -> Eggs:
        # Stages out of order have no meaning, and fail a run as an egg that cannot hatch does.
        middle = self.E_Hj if self.type == "abj" else self.E_Hb
        ordered = jnp.where((self.E_Hb <= middle) & (middle <= self.E_Hp), 1.0, jnp.nan)
        return tabulated(self._embryo._replace(v_Hb=ordered * self._embryo.v_Hb))

    @constant
    def _hatchling(self) -> Scalar:
        """The physical length at birth with abundant food."""
        return self.z / self.del_M * self._eggs.growth(1.0) / self._eggs.pace(1.0)

    # One individual

    def stress(self, i: Individual, env: Environment) -> Values:
        """For a subclass to override: a toxicant's stress on a hatched animal, by mode of action (Jager 2020).

        Any of `sA` (the share of feeding lost), `sM`, `sG` and `sR` (the relative rise in the costs of maintenance,
        growth and eggs) and `sH` (eggs survive with the chance exp(-sH)).
        """
        return {}

    def _matured(self, i: Individual) -> Scalar:
        """E_Ha over E_Hb. A founder needs only its E_H."""
        return jnp.maximum(jnp.maximum(i.E_Ha, i.E_H - self.E_Hb) / self.E_Hb, 1e-3)

    def _acceleration(self, i: Individual) -> Scalar:
        """s_M. Maturity gives most of it, so it ends right even if a cycle blurs the moment of metamorphosis."""
        if self.type != "abj":
            return 1.0
        return self._s_a(i) * jnp.minimum(self._matured(i), jnp.maximum(self.E_Hj / self.E_Hb, 1)) ** (1 / 3)

    def _s_a(self, i: Individual) -> Scalar:
        """The bounds tame cycles that are far longer than the acceleration lasts."""
        most = jnp.maximum(self.E_Hj / self.E_Hb, 1)
        return jnp.clip(i.s_a, 1 / most, most)

    def _structural_length(self, i: Individual) -> Scalar:
        return jnp.maximum(self.del_M * i.length * i.condition, self.z * self._eggs.least / 2)

    def budget(self, i: Individual, env: Environment) -> Budget:
        """The flows of a hatched animal."""
        maturity, stress = self.E_Hp if i.adult else i.E_H, self.stress(i, env)
        upkeep, E_G = 1 + stress.get("sM", 0.0), self.E_G * (1 + stress.get("sG", 0.0))
        # No hatched animal reaches these bounds. They keep the rates finite for eggs, and in a solver's trial steps.
        e, s_M, L = jnp.clip(i.e, 0, MAX_RESERVE), self._acceleration(i), self._structural_length(i)
        turnover, reserve = self.v * s_M / L, e * self.E_m
        maintenance = upkeep * (self.p_M + self.p_T / self.v * turnover)
        r = (self.kap * reserve * turnover - maintenance) / (self.kap * reserve + E_G)
        r -= (1 - self.shrink_share) * jnp.minimum(r, 0)
        p_C = reserve * L**3 * (turnover - r)
        return Budget(e, L, turnover, r, (1 - self.kap) * p_C - upkeep * self.k_J * maturity)

    def feeding(self, i: Individual, env: Environment) -> Scalar:
        """The scaled functional response of a hatched animal."""
        return env.f * jnp.maximum(1 - self.stress(i, env).get("sA", 0.0), 0)

    def birth_state(self, env: Environment) -> Values:
        egg = {"e": jnp.maximum(env.f, self._eggs.poorest), "length": self._hatchling, "condition": 1.0, "E_H": 0.0}
        return egg | {"qV": 0.0, "hV": 0.0} | ({"E_Ha": self.E_Hb, "s_a": 1.0} if self.type == "abj" else {})

    def offspring_state(self, i: Individual, env: Environment) -> Values:
        return {"e": self._egg_reserve(i, env)} if self.maternal_effect else {}

    def _egg_reserve(self, i: Individual, env: Environment) -> Scalar:
        return jnp.maximum(i.e if self.maternal_effect else env.f, self._eggs.poorest)

    def thresholds(self, i: Individual, env: Environment) -> Values:
        levels = {"born": self.E_Hb, "metamorphosed": self.E_Hj, "adult": self.E_Hp}
        return {name: i.E_H - levels[name] for name in self.irreversible if name in levels}

    def lethal_thresholds(self, i: Individual, env: Environment) -> Values:
        return {"starved": self.min_volume ** (1 / 3) - i.condition}

    def growth(self, i: Individual, env: Environment) -> Values:
        if i.born:
            budget = self.budget(i, env)
            rates = self._hatched(i, env, budget) | (self._accelerating(i, budget) if self.type == "abj" else {})
        else:
            rates = self._in_egg(i) | ({"E_Ha": 0.0, "s_a": 0.0} if self.type == "abj" else {})
        rates = {name: env.correction * rate for name, rate in rates.items()}
        return rates | {"hV": i.qV}

    def _accelerating(self, i: Individual, budget: Budget) -> dict[str, Scalar]:
        *_, r, p_R = budget
        if i.adult or i.metamorphosed:
            return {"E_Ha": 0.0 if i.adult else jnp.maximum(p_R, 0), "s_a": 0.0}
        return {"E_Ha": p_R, "s_a": self._s_a(i) * (r - p_R / (self.E_Hb * self._matured(i))) / 3}

    def _in_egg(self, i: Individual) -> dict[str, Scalar]:
        # A length that is right all along makes hatching a mere delay, which long cycles follow well.
        pace = self._eggs.pace(i.e)
        length, maturity = self.z / self.del_M * self._eggs.growth(i.e) - self._hatchling * pace, self.E_Hb * pace
        return {"e": 0.0, "length": self.k_M * length, "condition": 0.0, "E_H": self.k_M * maturity, "qV": 0.0}

    def _hatched(self, i: Individual, env: Environment, budget: Budget) -> dict[str, Scalar]:
        e, L, turnover, r, p_R = budget
        lack = jnp.clip((1 - i.condition) / _REFILLED, 0, 1)
        lengthening = jnp.maximum(r, 0) * (1 - lack**2 * (3 - 2 * lack))
        volume = (self.v / (turnover * self.z)) ** 3  # (L / (s_M z))^3
        return {
            "e": (self.feeding(i, env) - e) * turnover,
            "length": i.length * lengthening / 3,
            "condition": i.condition * (r - lengthening) / 3,
            "E_H": 0.0 if i.adult else p_R,
            "qV": (i.qV * self.s_G * volume + self.h_a * env.correction**2 * L**3) * e * (turnover - r),
        }

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        if not i.born:
            return self.h_b
        starving = self.s_shrink * self.k_M * jnp.maximum(1 - i.condition, 0)
        hungry = 0.0 if i.adult else self.h_J * jnp.maximum(1 - i.e, 0)
        return self.h_b + jnp.maximum(i.hV, 0) / self._structural_length(i) ** 3 + env.correction * (starving + hungry)

    def fecundity(self, i: Individual, env: Environment) -> Scalar | Values:
        if not i.adult:
            return 0.0
        stress = self.stress(i, env)
        per_joule = self._eggs.per_energy(self._egg_reserve(i, env)) / self._energy_unit
        unharmed = jnp.exp(-stress.get("sH", 0.0)) / (1 + stress.get("sR", 0.0))
        return env.correction * self.kap_R * jnp.maximum(self.budget(i, env).p_R, 0) * per_joule * unharmed

    def impact(self, i: Individual, env: Environment) -> Values:
        if not i.born:
            return {"ingestion": 0.0}
        _, L, turnover, *_ = self.budget(i, env)
        return {"ingestion": env.correction * self.feeding(i, env) * self.E_m * turnover * L**3 / self.kap_X}

    def observables(self, i: Individual, env: Environment) -> Values:
        weight = (self.del_M * i.length * i.condition) ** 3 * (self.d_V + i.e * self.E_m * self.w_E / self.mu_E)
        return {
            "eggs": not i.born,
            "animals": i.born,
            "juveniles": int(i.born) - int(i.adult),
            "adults": i.adult,
            "biomass": weight if i.born else 0.0,
            "summed_length": i.length if i.born else 0.0,
        }

    # The environment

    def initial_environment(self) -> Values:
        return {"food": self.max_food}

    def derived(self, env: Environment) -> Values:
        return {"f": env.food / (self.K + abs(env.food)), "correction": self.temperature_correction}

    def environment(self, env: Environment, impact: Named) -> Values:
        return {"food": food_change(self, env.food, impact.ingestion)}

    def summary(self, observed: Named, env: Environment) -> Values:
        animals = jnp.where(observed.animals > 0, observed.animals, 1)
        return {"mean_length": observed.summed_length / animals, "f": env.f}
