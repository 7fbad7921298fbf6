"""What the built-in salmon share."""

from typing import Any

from jaxebt.modelling.leslie import age_classes, of_age_class
from jaxebt.modelling.model import Model, Values
from jaxebt.modelling.parameters import parameter
from jaxebt.modelling.times import Every


class Salmon(Model):
    """Salmon spawn at the turn of each year, and those that spawn die."""

    time_unit = "y"
    cycle = 0.25
    rtol = 1e-9
    lifespan = 5.0
    spawning_times = Every(1.0)
    units = {"birth_rate": "1/y"}

    def spawning_chances(self) -> tuple[Any, ...]:
        """The chance to spawn on reaching the age of 1, 2, ... years."""
        return (0.0, 0.0, 1.0)

    def spawning_mortality(self, i: Any, env: Any) -> Any:
        return of_age_class(self.spawning_chances(), i)

    def observables(self, i: Any, env: Any) -> Values:
        return age_classes(len(self.spawning_chances()), i)


class Chinook(Salmon):
    """Of the fish that live to spawn, a share does so at three years, and the rest equally at two and four."""

    spawning_at_three: float = parameter(0.6, "", "Share that spawns at three years", at_least=0, at_most=1)

    def spawning_chances(self) -> tuple[Any, ...]:
        share = self.spawning_at_three
        return (0.0, (1 - share) / 2, 2 * share / (1 + share), 1.0)
