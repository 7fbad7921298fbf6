"""The linear stability of an equilibrium."""

import dataclasses
import math

import numpy as np

from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import concrete
from jaxebt.analysis.spectrum.characteristic import Characteristic, check_plasticity
from jaxebt.analysis.spectrum.roots import rightmost
from jaxebt.analysis.steady_state.equilibrium import Equilibrium, equilibrium, solved
from jaxebt.errors import as_count
from jaxebt.scenario.scenario import Scenario

MAX_EIGENVALUES = 100


@dataclasses.dataclass(frozen=True)
class Stability:
    eigenvalues: np.ndarray
    """Rightmost first. Of a conjugate pair, the one with a positive imaginary part comes first."""
    complete_above: float
    """Every eigenvalue with a real part above this is listed."""
    escape_rates: dict[str, float]
    """For each state that individuals act on, how fast a disturbance would grow if the population did not respond.

    Where it is positive, the prey escapes control (de Roos, Metz, Evers & Leipoldt 1990, eq. 27).
    """
    equilibrium: Equilibrium
    plasticity: str

    @property
    def stable(self) -> bool:
        return not (self.eigenvalues.real >= 0).any()

    @property
    def growth_rate(self) -> float:
        """Of a small disturbance. NaN if it decays faster than `complete_above`."""
        return float(self.eigenvalues[0].real) if len(self.eigenvalues) else math.nan

    @property
    def period(self) -> float:
        """Of a small disturbance. NaN if it does not oscillate."""
        frequency = self.eigenvalues[0].imag if len(self.eigenvalues) else 0.0
        return float(2 * np.pi / frequency) if frequency else math.nan

    @property
    def message(self) -> str:
        unit = self.equilibrium.scenario.model.time_unit
        if not len(self.eigenvalues):
            return f"The equilibrium is stable: no eigenvalue lies right of {self.complete_above:.4g} per {unit}."
        verdict = "stable: a disturbance decays" if self.stable else "unstable: a disturbance grows"
        rhythm = "without oscillating" if math.isnan(self.period) else f"with a period of {self.period:.4g} {unit}"
        return f"The equilibrium is {verdict} at {abs(self.growth_rate):.4g} per {unit}, {rhythm}."


def stability(of: Scenario | Equilibrium, /, *, count: int = 6, plasticity: str = "both") -> Stability:
    """The `count` rightmost eigenvalues of an equilibrium, or of the one that `equilibrium(scenario)` finds.

    There are fewer where the others decay about as fast as individuals die, and one more to complete a pair.
    `plasticity` says what a change in the growth curve acts on: "both", "reproduction", "feeding" or "none".
    """
    scenario = of.scenario if isinstance(of, Equilibrium) else of
    concrete(scenario, "Stability")
    require_steady(scenario, "Stability")
    check_plasticity(plasticity)
    count = as_count("count", count, 1, MAX_EIGENVALUES)
    found = of if isinstance(of, Equilibrium) else equilibrium(scenario)
    function = Characteristic(*solved(found), plasticity)
    eigenvalues, complete_above = rightmost(function, count)
    return Stability(eigenvalues, float(complete_above), function.escape_rates, found, plasticity)
