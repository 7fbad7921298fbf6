"""What a continuation had to leave out."""

import dataclasses
import warnings

from jaxebt._types import Floats
from jaxebt.analysis.bifurcation.axes import described
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import AccuracyWarning

_SHOWN = 3  # places of each kind of gap in a warning


@dataclasses.dataclass
class Gaps:
    system: System
    places: dict[str, list[str]] = dataclasses.field(default_factory=dict)

    def add(self, message: str, position: Floats) -> None:
        """`message` has a `{}` for the place."""
        places = self.places.setdefault(message, [])
        if (place := described(self.system, position)) not in places:
            places.append(place)

    def reported(self) -> tuple[str, ...]:
        """A sentence for each gap, after a warning for each kind."""
        for message, places in self.places.items():
            more = f"; and {len(places) - _SHOWN} more places" if len(places) > _SHOWN else ""
            warnings.warn(message.replace("{}", "; ".join(places[:_SHOWN]) + more, 1), AccuracyWarning, stacklevel=3)
        return tuple(message.replace("{}", place, 1) for message, places in self.places.items() for place in places)
