"""What the built-in salmon share."""

from jaxebt import Every, Model, age_classes, of_age_class, parameter
from jaxebt.typing import Environment, Individual, Scalar, Values


class Salmon(Model):
    """Salmon spawn at the turn of each year, and those that spawn die."""

    time_unit = "y"
    cycle = 0.25
    rtol = 1e-9
    lifespan = 5.0
    spawning_times = Every(1.0)
    units = {"birth_rate": "1/y"}

    def spawning_chances(self) -> tuple[Scalar, ...]:
        """The chance to spawn on reaching the age of 1, 2, ... years."""
        return (0.0, 0.0, 1.0)

    def spawning_mortality(self, i: Individual, env: Environment) -> Scalar:
        return of_age_class(self.spawning_chances(), i)

    def observables(self, i: Individual, env: Environment) -> Values:
        return age_classes(len(self.spawning_chances()), i)


class Chinook(Salmon):
    """Of the fish that live to spawn, a share does so at three years, and the rest equally at two and four."""

    spawning_at_three: float = parameter(0.6, "", "Share that spawns at three years", at_least=0, at_most=1)

    def spawning_chances(self) -> tuple[Scalar, ...]:
        share = self.spawning_at_three
        return (0.0, (1 - share) / 2, 2 * share / (1 + share), 1.0)
