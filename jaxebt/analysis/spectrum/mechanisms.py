"""What makes an equilibrium stable or unstable (de Roos, Metz, Evers & Leipoldt 1990, sections 5-7)."""

import dataclasses

from jaxebt.analysis.spectrum.characteristic import PLASTICITY
from jaxebt.analysis.spectrum.stability import Stability, stability
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.scenario.scenario import Scenario


@dataclasses.dataclass(frozen=True)
class Mechanisms:
    stability: dict[str, Stability]
    """By what a change in the growth curve acts on: "both", "reproduction", "feeding" or "none"."""

    @property
    def escape_rates(self) -> dict[str, float]:
        """Positive for each state that escapes the control of its consumers."""
        return self.stability["both"].escape_rates


def mechanisms(of: Scenario | Equilibrium, /) -> Mechanisms:
    """Prey escape, and stability with the growth curve's effect on feeding, reproduction or both switched off."""
    whole = stability(of, count=1)
    others = {name: stability(whole.equilibrium, count=1, plasticity=name) for name in PLASTICITY if name != "both"}
    return Mechanisms({"both": whole, **others})
