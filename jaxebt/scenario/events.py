"""What is done to a culture, and parameters that change with time. Amounts can be traced; times cannot."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import ANY, FRACTION, as_float, is_traced
from jaxebt.modelling.times import Times, as_times
from jaxebt.scenario.initial import Cohort


class Event(eqx.Module):
    """Happens at `times`: one time, a list, or `Every(interval)`. Output at that time shows its effect."""

    times: Times = eqx.field(static=True)


class Feed(Event):
    """Adds to states of the environment: `Feed(Every(1), food=2e5)`."""

    amounts: dict[str, jax.Array]

    def __init__(self, times: Any, **amounts: Any) -> None:
        self.times = as_times("times", times)
        self.amounts = _amounts("feeding", amounts)


class Renew(Event):
    """Replaces a `fraction` of the medium, but no animals, by fresh medium: `Renew(Every(2), food=1.5)`."""

    amounts: dict[str, jax.Array]
    fraction: jax.Array

    def __init__(self, times: Any, *, fraction: Any = 1.0, **fresh: Any) -> None:
        self.times = as_times("times", times)
        self.amounts = _amounts("renewal", fresh)
        self.fraction = _one("fraction", FRACTION.checked("fraction", fraction))


class SizeClass(eqx.Module):
    """The animals whose `state` is at least `above` and less than `below`; in every population unless named."""

    state: str = eqx.field(static=True)
    above: jax.Array | None
    below: jax.Array | None
    population: str | None = eqx.field(static=True)

    def __init__(self, state: str, *, above: Any = None, below: Any = None, population: str | None = None) -> None:
        self.state, self.population = state, population
        self.above = None if above is None else _one("above", ANY.checked("above", above))
        self.below = None if below is None else _one("below", ANY.checked("below", below))
        if above is not None and below is not None and not is_traced((above, below)) and above >= below:
            raise InputError(f"No '{state}' is above {above:g} and below {below:g}. Make 'above' the smaller.")


class Harvest(Event):
    """Removes a `fraction` of the animals: `Harvest([10, 20], 0.5, state="length", above=2.5)`."""

    fraction: jax.Array
    among: SizeClass

    def __init__(
        self,
        times: Any,
        fraction: Any,
        *,
        state: str | None = None,
        above: Any = None,
        below: Any = None,
        population: str | None = None,
    ) -> None:
        if (state is None) != (above is None and below is None):
            raise InputError("A harvest by size needs 'state' together with 'above' or 'below'.")
        self.times = as_times("times", times)
        self.fraction = _one("fraction", FRACTION.checked("fraction", fraction))
        self.among = SizeClass(state or "age", above=above, below=below, population=population)


class Stock(Event):
    """Adds animals: `Stock(30, Cohort(5, length=3.0))`."""

    cohorts: tuple[Cohort, ...]

    def __init__(self, times: Any, *cohorts: Cohort) -> None:
        if not cohorts or not all(isinstance(cohort, Cohort) for cohort in cohorts):
            raise InputError("Stock needs its times and then one or more Cohorts.")
        self.times, self.cohorts = as_times("times", times), cohorts


class Schedule(eqx.Module):
    """A parameter's course in time.

    With `interpolation="step"` it has its ordinary value until the first of `times`, and then each of `values`
    in turn. With `"linear"` it follows straight lines, and `times` must cover the run.
    """

    times: tuple[float, ...] = eqx.field(static=True)
    values: jax.Array
    interpolation: str = eqx.field(static=True)

    def __init__(self, times: Sequence[float], values: Any, *, interpolation: str = "step") -> None:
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


def _amounts(event: str, amounts: dict[str, Any]) -> dict[str, jax.Array]:
    if not amounts:
        raise InputError(f"A {event} must name a state of the environment, such as food = 1.0.")
    return {name: _one(name, ANY.checked(name, value)) for name, value in amounts.items()}
