"""What makes an equilibrium stable or unstable (de Roos, Metz, Evers & Leipoldt 1990, sections 5-7)."""

import dataclasses

from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import require_scenario
from jaxebt.analysis.spectrum.characteristic import PLASTICITY
from jaxebt.analysis.spectrum.stability import Stability, stability
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.scenario.scenario import Scenario


@dataclasses.dataclass(frozen=True)
class Mechanisms:
    """The result of `mechanisms`.

    Attributes:
        stability: By what a change in the growth curve acts on: "both", "reproduction", "feeding" or "none".

    Example:
        >>> causes = jaxebt.mechanisms(jaxebt.example("rosenzweig_macarthur"))
        >>> causes.stability["none"].stable
        False
    """

    stability: dict[str, Stability]

    @property
    def escape_rates(self) -> dict[str, float]:
        """Positive for each state that escapes the control of its consumers."""
        return self.stability["both"].escape_rates


def mechanisms(of: Scenario | Equilibrium, /) -> Mechanisms:
    """Prey escape, and stability with the growth curve's effect on feeding, reproduction or both switched off.

    Args:
        of: An equilibrium, or a scenario for the one that `equilibrium` finds.

    Returns:
        The `stability` in each case, and the `escape_rates`.

    Raises:
        InputError: If the scenario is traced, or has a feature that is not covered.
        ComputationError: If no equilibrium is found, or its eigenvalues cannot be counted.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.mechanisms(scenario).escape_rates["food"] > 0
        True
    """
    scenario = of.scenario if isinstance(of, Equilibrium) else of
    require_scenario(scenario)
    require_steady(scenario, "The analysis of mechanisms")
    whole = stability(of, count=1)
    others = {name: stability(whole.equilibrium, count=1, plasticity=name) for name in PLASTICITY if name != "both"}
    return Mechanisms({"both": whole, **others})
