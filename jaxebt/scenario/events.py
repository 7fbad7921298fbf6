"""What is done to a culture, and parameters that change with time. Amounts can be traced; times cannot."""

from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np

from jaxebt._types import Numbers, Scalar
from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import ANY, FRACTION, as_float, is_traced
from jaxebt.modelling.times import Every, Times, as_times
from jaxebt.scenario.initial import Cohort

When = float | Sequence[float] | np.ndarray | Every


class Event(eqx.Module):
    """Happens at `times`: one time, a list, or `Every(interval)`. Output at that time shows its effect."""

    times: Times = eqx.field(static=True)


class Feed(Event):
    """Add to states of the environment, such as food.

    Args:
        times: One time, a list of them, or `Every(interval)`. Output at such a time shows the effect.
        **amounts: What each feeding adds, by the name of the state.

    Raises:
        InputError: No state is named, or an amount is not one number.

    Example:
        >>> daily = jaxebt.Feed(jaxebt.Every(1), food=2e5)
        >>> fed = jaxebt.example("prey_escape").with_options(food="fed").with_events(daily)
    """

    amounts: dict[str, jax.Array]

    def __init__(self, times: When, **amounts: Scalar) -> None:
        self.times = as_times("times", times)
        self.amounts = _amounts("feeding", amounts)


class Renew(Event):
    """Replace some or all of the medium by fresh medium. The animals stay.

    Args:
        times: One time, a list of them, or `Every(interval)`. Output at such a time shows the effect.
        fraction: The share of the medium that is replaced.
        **fresh: The states of the environment in the fresh medium, by name.

    Raises:
        InputError: No state is named, or the fraction is not from 0 to 1.

    Example:
        >>> half = jaxebt.Renew(jaxebt.Every(2), fraction=0.5, food=1e6)
        >>> renewed = jaxebt.example("prey_escape").with_events(half)
    """

    amounts: dict[str, jax.Array]
    fraction: jax.Array

    def __init__(self, times: When, *, fraction: Scalar = 1.0, **fresh: Scalar) -> None:
        self.times = as_times("times", times)
        self.amounts = _amounts("renewal", fresh)
        self.fraction = _one("fraction", FRACTION.checked("fraction", fraction))


class SizeClass(eqx.Module):
    """The animals in a range of one state, whose number a run then reports.

    Args:
        state: Such as "length" or "age".
        above: The least value in the class.
        below: The value at which the class ends, which is not itself in it.
        population: The one to count in, if the model has several. By default, all.

    Raises:
        InputError: The range is empty.

    Example:
        >>> small = jaxebt.SizeClass("length", below=1.5)
        >>> jaxebt.example("prey_escape").with_size_classes(small=small).observables[-1]
        'small'
    """

    state: str = eqx.field(static=True)
    above: jax.Array | None
    below: jax.Array | None
    population: str | None = eqx.field(static=True)

    def __init__(
        self, state: str, *, above: Scalar | None = None, below: Scalar | None = None, population: str | None = None
    ) -> None:
        self.state, self.population = state, population
        self.above = None if above is None else _one("above", ANY.checked("above", above))
        self.below = None if below is None else _one("below", ANY.checked("below", below))
        if above is not None and below is not None and not is_traced((above, below)) and above >= below:
            raise InputError(f"No '{state}' is above {above:g} and below {below:g}. Make 'above' the smaller.")


class Harvest(Event):
    """Remove a share of the animals, or of those in a range of one state.

    Args:
        times: One time, a list of them, or `Every(interval)`. Output at such a time shows the effect.
        fraction: The share that is removed.
        state: The state by which animals are chosen, as for a `SizeClass`.
        above: Its least value among them.
        below: The value from which they are spared.
        population: The one to harvest, if the model has several. By default, all.

    Raises:
        InputError: The fraction is not from 0 to 1, or a range lacks its state.

    Example:
        >>> net = jaxebt.Harvest([10, 20], 0.5, state="length", above=2.5)
        >>> fished = jaxebt.example("prey_escape").with_events(net)
    """

    fraction: jax.Array
    among: SizeClass

    def __init__(
        self,
        times: When,
        fraction: Scalar,
        *,
        state: str | None = None,
        above: Scalar | None = None,
        below: Scalar | None = None,
        population: str | None = None,
    ) -> None:
        if (state is None) != (above is None and below is None):
            raise InputError("A harvest by size needs 'state' together with 'above' or 'below'.")
        self.times = as_times("times", times)
        self.fraction = _one("fraction", FRACTION.checked("fraction", fraction))
        self.among = SizeClass(state or "age", above=above, below=below, population=population)


class Stock(Event):
    """Add animals during a run.

    Args:
        times: One time, a list of them, or `Every(interval)`. Output at such a time shows the effect.
        *cohorts: The animals that are added each time.

    Raises:
        InputError: There is no cohort.

    Example:
        >>> adults = jaxebt.Stock(30, jaxebt.Cohort(0.005, length=3.0))
        >>> stocked = jaxebt.example("prey_escape").with_events(adults)
    """

    cohorts: tuple[Cohort, ...]

    def __init__(self, times: When, *cohorts: Cohort) -> None:
        if not cohorts or not all(isinstance(cohort, Cohort) for cohort in cohorts):
            raise InputError("Stock needs its times and then one or more Cohorts.")
        self.times, self.cohorts = as_times("times", times), cohorts


class Schedule(eqx.Module):
    """How a parameter changes with time.

    Args:
        times: In increasing order.
        values: One for each time.
        interpolation: With "step", the parameter has its ordinary value until the first time, and then each of
            `values` in turn. With "linear" it follows straight lines, and `times` must cover the run.

    Raises:
        InputError: The lists differ in length, or the times do not increase.

    Example:
        >>> summer = jaxebt.Schedule([100, 160], [0.3, 0.25])
        >>> seasonal = jaxebt.example("prey_escape").with_schedules(death_rate=summer)
    """

    times: tuple[float, ...] = eqx.field(static=True)
    values: jax.Array
    interpolation: str = eqx.field(static=True)

    def __init__(self, times: Sequence[float], values: Numbers, *, interpolation: str = "step") -> None:
        if interpolation not in ("step", "linear"):
            hint = suggest(str(interpolation), ("step", "linear"))
            raise InputError(f"A schedule's interpolation cannot be {interpolation!r}. {hint}")
        self.times = tuple(as_float("times", time) for time in np.atleast_1d(times).tolist())
        self.values = ANY.checked("values", values)
        self.interpolation = interpolation
        if not self.times or self.values.shape != (len(self.times),):
            raise InputError(
                f"A schedule has {len(self.times)} times and {self.values.size} values. Give lists that match."
            )
        for earlier, later in zip(self.times, self.times[1:], strict=False):
            if later <= earlier:
                raise InputError(f"A schedule's times must increase, but {later:g} follows {earlier:g}.")


def _one(name: str, value: jax.Array) -> jax.Array:
    if value.ndim:
        raise InputError(f"'{name}' must be one number. For different amounts, use one event each.")
    return value


def _amounts(event: str, amounts: dict[str, Scalar]) -> dict[str, jax.Array]:
    if not amounts:
        raise InputError(f"A {event} must name a state of the environment, such as food = 1.0.")
    return {name: _one(name, ANY.checked(name, value)) for name, value in amounts.items()}
