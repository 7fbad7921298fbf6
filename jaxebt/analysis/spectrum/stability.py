"""The linear stability of an equilibrium."""

import dataclasses
import math

import numpy as np

from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import concrete
from jaxebt.analysis.periodic.forcing import is_driven
from jaxebt.analysis.spectrum.characteristic import Characteristic, check_plasticity
from jaxebt.analysis.spectrum.roots import rightmost
from jaxebt.analysis.steady_state.equilibrium import Equilibrium, equilibrium, solved
from jaxebt.errors import as_count
from jaxebt.scenario.scenario import Scenario

MAX_EIGENVALUES = 100


@dataclasses.dataclass(frozen=True)
class Stability:
    """The result of `stability`.

    Attributes:
        eigenvalues: Rightmost first. Of a conjugate pair, the one with a positive imaginary part comes first.
        complete_above: Every eigenvalue with a real part above this is listed.
        escape_rates: For each state that individuals act on, how fast a disturbance would grow if the population did
            not respond and lags were left out. Where it is positive, the prey escapes control (de Roos, Metz, Evers &
            Leipoldt 1990, eq. 27).
        equilibrium: The equilibrium that was studied.
        plasticity: What a change in the growth curve acted on.

    Example:
        >>> found = jaxebt.stability(jaxebt.example("rosenzweig_macarthur"))
        >>> found.stable, round(found.period)
        (False, 24)
    """

    eigenvalues: np.ndarray
    complete_above: float
    escape_rates: dict[str, float]
    equilibrium: Equilibrium
    plasticity: str

    @property
    def stable(self) -> bool:
        """Whether every small disturbance decays."""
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
        """The verdict, in a sentence."""
        unit = self.equilibrium.scenario.model.time_unit
        if not len(self.eigenvalues):
            return f"The equilibrium is stable: no eigenvalue lies right of {self.complete_above:.4g} per {unit}."
        verdict = "stable: a disturbance decays" if self.stable else "unstable: a disturbance grows"
        rhythm = "without oscillating" if math.isnan(self.period) else f"with a period of {self.period:.4g} {unit}"
        return f"The equilibrium is {verdict} at {abs(self.growth_rate):.4g} per {unit}, {rhythm}."


def stability(of: Scenario | Equilibrium, /, *, count: int = 6, plasticity: str = "both") -> Stability:
    """The rightmost eigenvalues of an equilibrium, with none missed.

    With pulses, seasons or regular events, the result is a `FloquetStability`, with the periodic state's `multipliers`.

    Args:
        of: An equilibrium, or a scenario for the one that `equilibrium` finds.
        count: How many eigenvalues, up to 100. There are fewer where the others decay about as fast as individuals
            die, and one more to complete a pair.
        plasticity: What a change in the growth curve acts on: "both", "reproduction", "feeding" or "none".

    Returns:
        The `eigenvalues`, and whether the equilibrium is `stable`.

    Raises:
        InputError: If the scenario is traced, or has a feature that is not covered.
        ComputationError: If no equilibrium is found, or its eigenvalues cannot be counted.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> print(jaxebt.stability(scenario).message)
        The equilibrium is unstable: a disturbance grows at 0.006071 per d, with a period of 24.05 d.
    """
    scenario = of.scenario if isinstance(of, Equilibrium) else of
    concrete(scenario, "Stability")
    check_plasticity(plasticity)
    count = as_count("count", count, 1, MAX_EIGENVALUES)
    if is_driven(scenario):
        from jaxebt.analysis.periodic.floquet import periodic_stability  # its result is a kind of Stability

        return periodic_stability(of, count, plasticity)
    require_steady(scenario, "Stability")
    found = of if isinstance(of, Equilibrium) else equilibrium(scenario)
    function = Characteristic(*solved(found), plasticity)
    eigenvalues, complete_above = rightmost(function, count)
    return Stability(eigenvalues, float(complete_above), function.escape_rates, found, plasticity)
