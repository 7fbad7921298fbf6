"""Damage and stress that can be added to a model of any animal."""

from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from jaxebt import InputError, Model, ModelError, option, parameter
from jaxebt.typing import Environment, Individual, Scalar, Values

_MODES = {"A": "assimilation", "M": "maintenance", "G": "growth costs", "R": "egg costs", "H": "hazard to eggs"}
_FEEDBACKS = {"u": "uptake", "e": "elimination", "G": "growth dilution", "R": "losses with eggs"}
if TYPE_CHECKING:
    _Base = Model
else:
    _Base = eqx.Module  # it is only a model together with one


class Toxicant(_Base):
    """Adds the damage, stress and deaths of DEBtox2019 (Jager 2020) to a model. List it before that model.

    The state `damage` follows the concentration C. The stress bb max(0, damage - zb) goes to each of the `modes`,
    and the hazard rises by bs max(0, damage - zs). Say in `stress_factors` which of the model's parameters the
    stress changes, or have the model's own rates read `stress`. The `feedbacks` need a state `length`.

    Example:
        >>> class Sensitive(jaxebt.Toxicant, jaxebt.models.DaphniaPulex):
        ...     def stress_factors(self, stress):
        ...         return {"max_fecundity": 1 / (1 + stress["sR"])}
        >>> test = jaxebt.Scenario(Sensitive(modes="R", food="constant", C=10.0, zb=5.0, bb=0.2), end=21)
        >>> print(f"{jaxebt.simulate_individual(test)['offspring'][-1]:.1f}")
        13.2
    """

    modes: str = option("A", description=f"Any of: {', '.join(f'{k} {v}' for k, v in _MODES.items())}")
    feedbacks: str = option("", description=f"Any of: {', '.join(f'{k} {v}' for k, v in _FEEDBACKS.items())}")
    C: float = parameter(0.0, "conc", "Concentration in the water", at_least=0)
    kd: float = parameter(1.0, "1/d", "Dominant rate constant", above=0)
    zb: float = parameter(0.0, "conc", "Damage at which stress begins", at_least=0)
    bb: float = parameter(0.0, "1/conc", "Stress per further damage", at_least=0)
    zs: float = parameter(0.0, "conc", "Damage at which deaths begin", at_least=0)
    bs: float = parameter(0.0, "1/conc/d", "Hazard per further damage", at_least=0)
    Lm_ref: float = parameter(4.0, "mm", "Length at which kd holds, for the feedbacks u and e", above=0)
    FBV: float = parameter(0.02, "", "An egg's weight over its mother's, for the feedback R", at_least=0)
    KRV: float = parameter(1.0, "", "Partition coefficient of eggs to body, for the feedback R", at_least=0)

    exposure: ClassVar[str | None] = "C"

    def stress(self, i: Individual, env: Environment) -> Values:
        """`sA` (at most 1), `sM`, `sG`, `sR` and `sH`. Those that are not among the `modes` are 0."""
        modes, stress = _letters("modes", self.modes, _MODES), self.bb * jnp.maximum(i.damage - self.zb, 0)
        return {f"s{k}": (jnp.minimum(stress, 1) if k == "A" else stress) if k in modes else 0.0 for k in _MODES}

    def stress_factors(self, stress: Values) -> Values:
        """`{parameter: factor}`: what multiplies the model's parameters in an animal with this `stress`."""
        if not hasattr(super(), "stress"):
            raise ModelError(f"Say how stress acts on {type(self).__name__}: give it the method `stress_factors`.")
        return {}

    def body_length(self, i: Individual) -> Scalar:
        """The length that the feedbacks use, in the unit of Lm_ref."""
        return i.length

    def _stressed(self, i: Individual, env: Environment) -> Model:
        """The model without the toxicant, with this animal's parameters."""
        factors = self.stress_factors(self.stress(i, env))
        changed = [getattr(self, name) * factor for name, factor in factors.items()]
        own = eqx.tree_at(lambda model: [getattr(model, name) for name in factors], self, changed) if factors else self
        return super(Toxicant, own)  # type: ignore[return-value]

    def birth_state(self, env: Environment) -> Values:
        states = super().birth_state(env)
        if states and all(isinstance(each, dict) for each in states.values()):
            return {kind: {**own, "damage": 0.0} for kind, own in states.items()}
        return {**states, "damage": 0.0}

    def growth(self, i: Individual, env: Environment) -> Values:
        rates, feedbacks = self._stressed(i, env).growth(i, env), _letters("feedbacks", self.feedbacks, _FEEDBACKS)
        uptake, loss = (self.kd * self.Lm_ref / self.body_length(i) if k in feedbacks else self.kd for k in "ue")
        if "G" in feedbacks:
            loss = loss + 3 * jnp.maximum(rates["length"], 0) / self.body_length(i)
        if "R" in feedbacks:
            eggs = self.fecundity(i, env)
            loss = loss + self.FBV * self.KRV * (sum(eggs.values()) if isinstance(eggs, dict) else eggs)
        return {**rates, "damage": uptake * self.C - loss * i.damage}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        return self._stressed(i, env).mortality(i, env) + self.bs * jnp.maximum(i.damage - self.zs, 0)

    def fecundity(self, i: Individual, env: Environment) -> Any:
        return self._stressed(i, env).fecundity(i, env)

    def impact(self, i: Individual, env: Environment) -> Values:
        return self._stressed(i, env).impact(i, env)

    def lethal_thresholds(self, i: Individual, env: Environment) -> Values:
        return self._stressed(i, env).lethal_thresholds(i, env)


class StressedDaphnia(Toxicant):
    """The modes of action in the Kooijman-Metz model, where growth under stress is exactly that of DEBtox2019."""

    def stress_factors(self, stress: Values) -> Values:
        fed, upkeep = jnp.maximum(1 - stress["sA"], 1e-9), 1 + stress["sM"]
        return {
            "max_ingestion": fed,
            "max_length": fed / upkeep,
            "growth_constant": upkeep / (1 + stress["sG"]),
            "max_fecundity": fed * jnp.exp(-stress["sH"]) / (1 + stress["sR"]),
        }


def _letters(name: str, given: object, known: dict[str, str]) -> str:
    if not isinstance(given, str) or set(given) - set(known):
        choices = ", ".join(f"{letter} ({meaning})" for letter, meaning in known.items())
        raise InputError(f"Option '{name}' cannot be {given!r}. Give one text with any of the letters {choices}.")
    return given
