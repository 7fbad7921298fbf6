"""The stability of a periodic state."""

import dataclasses
import math

import numpy as np

from jaxebt.analysis.periodic.krylov import Complexes
from jaxebt.analysis.periodic.state import PeriodicState, orbit_of, periodic_state
from jaxebt.analysis.spectrum.stability import Stability
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.analysis.steady_state.newton import Lost
from jaxebt.errors import ComputationError, InputError
from jaxebt.scenario.scenario import Scenario

NEGLIGIBLE = 1e-2  # finite differences cannot tell smaller multipliers from zero


@dataclasses.dataclass(frozen=True)
class FloquetStability(Stability):
    """The stability of a periodic state. Its `eigenvalues` are the multipliers' logarithms per unit of time.

    Attributes:
        multipliers: The factors by which small disturbances grow in one period, largest first.

    Example:
        >>> found = jaxebt.stability(jaxebt.example("coho_nursery"))
        >>> print(found.stable, f"{abs(found.multipliers[0]):.3f}")
        True 0.544
    """

    equilibrium: PeriodicState
    multipliers: Complexes = dataclasses.field(kw_only=True)

    @property
    def message(self) -> str:
        """The verdict, in a sentence."""
        if not len(self.multipliers) and not self.complete_above:
            return "The periodic state is stable: a disturbance fades about as fast as individuals die, or faster."
        if not len(self.multipliers):
            return "The periodic state is stable: a disturbance all but vanishes within one period."
        unit, factor = self.equilibrium.scenario.model.time_unit, abs(self.multipliers[0])
        rhythm = (
            "without oscillating"
            if math.isnan(self.period)
            else f"and swings with a period of {self.period:.4g} {unit}"
        )
        verdict = "stable" if self.stable else "unstable"
        return (
            f"The periodic state is {verdict}: a disturbance changes by a factor of {factor:.4g} each period, {rhythm}."
        )


def periodic_stability(of: Scenario | Equilibrium, count: int, plasticity: str) -> FloquetStability:
    """With up to `count` multipliers, or one more to complete a pair."""
    if plasticity != "both":
        raise InputError("With pulses, seasons or events the effects of growth cannot be told apart by 'plasticity'.")
    state = of if isinstance(of, PeriodicState) else periodic_state(of if isinstance(of, Scenario) else of.scenario)
    orbit = orbit_of(state)
    try:
        values = orbit.shooting.multipliers(orbit.image, count)[0]
    except Lost:
        raise ComputationError(
            "The Floquet multipliers could not be resolved: individuals live for too many periods. Use simulate."
        ) from None
    least = max(NEGLIGIBLE, np.abs(values).min(initial=1.0))
    values = values[np.abs(values) >= NEGLIGIBLE]
    exponents = np.log(values) / state.period
    return FloquetStability(exponents, math.log(least) / state.period, {}, state, "both", multipliers=values)
