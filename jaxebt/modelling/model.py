"""The two classes that a modeller subclasses.

Every method takes one individual `i` and the environment `env`, and reads them by name: `i.length`,
`i.age`, `env.food`, `env.time`. A threshold's name is a plain bool on the individual, so `if i.adult:`
works. Override only the methods that the model needs; the others cost nothing.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx

from jaxebt._types import Scalar
from jaxebt.modelling.times import Every
from jaxebt.modelling.views import Environment, Individual, Named

Values = Mapping[str, Any]


class Population(eqx.Module):
    """The life of one individual. Use it directly only for the members of a model with several populations.

    Example:
        >>> class Grazer(jaxebt.Population):
        ...     death_rate: float = jaxebt.parameter(0.1)
        ...     def mortality(self, i, env):
        ...         return self.death_rate
        >>> class Pond(jaxebt.Model):
        ...     small: Grazer = Grazer()
        ...     large: Grazer = Grazer(death_rate=0.05)
        >>> sorted(jaxebt.Scenario(Pond(), end=10).parameters)
        ['large.death_rate', 'small.death_rate']
    """

    lifespan: ClassVar[float | None] = None
    """Optional: roughly the age beyond which individuals are dead or all alike, so that their cohorts can merge."""
    spawning_times: ClassVar[Every | tuple[float, ...] | None] = None
    """When the whole population reproduces in a pulse. Gives `i.age_class`, the pulses lived through."""
    moult_ages: ClassVar[Every | tuple[float, ...] | None] = None
    """The ages at which `moult` changes an individual's state. Gives `i.instar`, the moults so far."""

    irreversible: ClassVar[tuple[str, ...]] = ()
    """The thresholds that cannot be undone: once past one, an individual is always past it."""
    _variants: ClassVar[int] = 1  # set by `varying`: founders of no given kind are shared among the first so many

    def birth_state(self, env: Environment) -> Values:
        """The states of a newborn, by name; `age` is built in. For several kinds: `{kind: states}`."""
        return {}

    def thresholds(self, i: Individual, env: Environment) -> Values:
        """`{name: distance}`. `i.name` is true wherever the distance is positive."""
        return {}

    def lethal_thresholds(self, i: Individual, env: Environment) -> Values:
        """`{name: distance}`. An individual dies as soon as a distance is positive."""
        return {}

    def after_crossing(self, i: Individual, env: Environment) -> Mapping[str, Values]:
        """`{threshold: {state: new value}}`: what changes at the moment of crossing an `irreversible` threshold."""
        return {}

    def growth(self, i: Individual, env: Environment) -> Values:
        """The rate of change of each state."""
        return {}

    def mortality(self, i: Individual, env: Environment) -> Scalar:
        """The death rate."""
        return 0.0

    def fecundity(self, i: Individual, env: Environment) -> Scalar | Values:
        """Offspring per unit of time. For several kinds of newborn: `{kind: rate}`."""
        return {}

    def impact(self, i: Individual, env: Environment) -> Values:
        """What one individual does to the environment. `environment` gets the population's sums."""
        return {}

    def observables(self, i: Individual, env: Environment) -> Values:
        """What one individual adds to each reported sum, beside the built-in `total` and `birth_rate`."""
        return {}

    def sums(self, i: Individual, env: Environment) -> Values:
        """What one individual adds to population sums that the rates can read as `env.name`."""
        return {}

    def interaction(self, i: Individual, other: Individual, env: Environment) -> Values:
        """The effect of one `other` on `i`. The rates read the sum over all others as `i.name`."""
        return {}

    def offspring_state(self, i: Individual, env: Environment) -> Values:
        """Those birth states that depend on the parent `i`, laid out like `birth_state`."""
        return {}

    def immigration(self, env: Environment) -> Scalar | Values:
        """Newborns that arrive from outside per unit of time, laid out like `fecundity`."""
        return {}

    def threshold_survival(self, i: Individual, env: Environment) -> Scalar:
        """The share that survived crossing the thresholds that `i` is past. Founders have survived theirs already."""
        return 1.0

    def crossings(self, i: Individual, env: Environment) -> Mapping[str, tuple[str, Scalar]]:
        """`{name: (threshold, value)}`: reports the rate at which individuals cross, each counting `value`."""
        return {}

    def clutch(self, i: Individual, env: Environment) -> Scalar | Values:
        """Offspring at one of the `spawning_times`, laid out like `fecundity`."""
        return {}

    def spawning_mortality(self, i: Individual, env: Environment) -> Scalar:
        """The share that dies at one of the `spawning_times`, after spawning."""
        return 0.0

    def after_spawning(self, i: Individual, env: Environment) -> Values:
        """The new value of those states that spawning changes."""
        return {}

    def moult(self, i: Individual, env: Environment) -> Values:
        """The new value of those states that a moult changes."""
        return {}

    def moult_clutch(self, i: Individual, env: Environment) -> Scalar | Values:
        """Offspring released at a moult, from the state just before it. Laid out like `fecundity`."""
        return {}


class Model(Population):
    """One individual's life and its environment. If some fields are `Population`s, they are the populations.

    Write a subclass with those methods, of this class and of `Population`, that the model needs. Its arguments are the
    fields that it declares with `parameter` and `option`.

    Example:
        >>> class Malthus(jaxebt.Model):
        ...     births: float = jaxebt.parameter(0.3, "1/d", at_least=0)
        ...     def fecundity(self, i, env):
        ...         return self.births
        ...     def mortality(self, i, env):
        ...         return 0.2
        >>> result = jaxebt.simulate(jaxebt.Scenario(Malthus(), end=10, cohorts=jaxebt.Cohort(1)))
        >>> print(f"{result['total'][-1]:.2f}")
        2.72
    """

    time_unit: ClassVar[str] = "d"
    units: ClassVar[Mapping[str, str]] = {}
    """The units of states and observables, for tables and figures."""
    signed: ClassVar[tuple[str, ...]] = ()
    """The environment's states that may be negative. The others are amounts."""
    cycle: ClassVar[float] = 0.25
    """Optional: a cohort cycle that suits the model, in `time_unit`. Without it, one is chosen."""
    rtol: ClassVar[float] = 1e-3
    """The default tolerance of the steps within a cycle."""
    memory: ClassVar[float] = 0.0
    """The furthest that `env.delayed(name, lag)` and `env.average(name, window, lag)` may look back."""
    exposure: ClassVar[str | None] = None
    """The parameter that is a toxicant's concentration, for toxicity tests and `jaxebt.effects`."""
    brood_time: ClassVar[float] = 0.0
    """How long after `fecundity` counts them the young of one individual appear in its `offspring`."""

    def initial_environment(self) -> Values:
        """The environment's states by name, with the values that a scenario starts from by default."""
        return {}

    def derived(self, env: Environment) -> Values:
        """Quantities that follow from `env.time` and the environment's states, to read as `env.name`."""
        return {}

    def environment(self, env: Environment, impact: Named) -> Values:
        """The rate of change of each of the environment's states. `impact.name` is a sum over individuals."""
        return {}

    def summary(self, observed: Named, env: Environment) -> Values:
        """Further observables, from the environment and the others (`observed.name`)."""
        return {}
