"""A model with its initial state, output times, events and solver settings."""

import dataclasses
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

from jaxebt._types import Numbers, Scalar
from jaxebt.errors import AccuracyWarning, InputError, ModelError, unknown
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import (
    NOT_NEGATIVE,
    Parameter,
    as_float,
    declarations_of,
    normalised,
    parameters_of,
    replaced,
    with_options,
    with_parameters,
)
from jaxebt.modelling.structure import Structure, initial_environment, structure_of
from jaxebt.modelling.times import Every, Times, as_times, times_within
from jaxebt.scenario.events import Event, Feed, Harvest, Renew, Schedule, SizeClass, Stock
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.populations import check_cohort, check_state, life_of, lives_in
from jaxebt.scenario.resolution import Resolution, after_new_values, resolution_for
from jaxebt.scenario.solver import Solver
from jaxebt.scenario.state import State

INITIAL = "initial."


class Scenario(eqx.Module):
    """Everything that one run needs. It never changes: its `with_` methods give changed copies.

    Args:
        model: An instance of a `Model`.
        end: When the run ends, in the model's unit of time. By default, the last of `times`.
        every: The time between outputs, from the start on; 1 by default.
        times: A list of output times, in place of `every`.
        environment: Initial states of the environment, in place of the model's.
        cohorts: The animals at the start.
        schedules: By parameter, how it changes with time.
        events: What is done to the population: `Feed`, `Renew`, `Harvest` or `Stock`.
        size_classes: Further observables, by name.
        solver: The numerical settings.

    Raises:
        InputError: A name is unknown or a value is out of range.
        ModelError: The model's own code has a mistake.

    Example:
        >>> pond = jaxebt.Scenario(jaxebt.models.DaphniaPulex(), end=100, every=25, cohorts=jaxebt.Cohort(1))
        >>> pond.with_parameters(death_rate=0.1).times.tolist()
        [0.0, 25.0, 50.0, 75.0, 100.0]
    """

    model: Model
    environment: dict[str, jax.Array]
    cohorts: tuple[Cohort, ...]
    state: State | None
    schedules: dict[str, Schedule]
    events: tuple[Event, ...]
    size_classes: dict[str, SizeClass]
    solver: Solver = eqx.field(static=True)
    end: float = eqx.field(static=True)
    _output: Times = eqx.field(static=True)
    _alone: bool = eqx.field(static=True)  # follows one individual of the first cohort
    _resolution: Resolution | None = eqx.field(static=True, repr=False)

    def __init__(
        self,
        model: Model,
        *,
        end: float | None = None,
        every: float | None = None,
        times: Sequence[float] | np.ndarray | None = None,
        environment: Mapping[str, Scalar] | None = None,
        cohorts: Cohort | Iterable[Cohort] = (),
        schedules: Mapping[str, Schedule] | None = None,
        events: Iterable[Event] = (),
        size_classes: Mapping[str, SizeClass] | None = None,
        solver: Solver | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"{model!r} is not a model. Pass an instance of a jaxebt.Model subclass.")
        self.model = normalised(model)
        self.environment = _environment(environment or {})
        self.cohorts = _cohorts(cohorts)
        self.state, self._alone = None, False
        self.schedules = dict(schedules or {})
        self.events = tuple(events)
        self.size_classes = dict(size_classes or {})
        self.solver = solver or Solver()
        self.end, self._output = _timing(end, every, times)
        self._resolution = None
        _check(self)
        self._resolution = resolution_for(self)
        _warn_of_doubts(self.model)

    @property
    def start(self) -> float:
        """0, or the time of the state that it continues from."""
        return 0.0 if self.state is None else self.state.time

    @property
    def times(self) -> np.ndarray:
        """The output times."""
        if isinstance(self._output, Every):
            return times_within(Every(self._output.interval, first=self.start), self.start, self.end)
        return np.asarray(self._output)

    @property
    def cycle(self) -> float:
        """The solver's, or else that of the state that it continues from, or else one that suits the model."""
        if self._resolution and self.cycle_is_automatic:
            return self._resolution.choice.cycle
        return self.solver.cycle or (self.state and self.state.cycle) or self.model.cycle

    @property
    def cycle_is_automatic(self) -> bool:
        """Whether jaxebt chose the cycle, and so may refine it."""
        return self.solver.cycle is None and self.state is None

    @property
    def parameters(self) -> dict[str, jax.Array]:
        """The model's parameters. Those of a member population are named `member.name`."""
        return parameters_of(self.model)

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of what a run reports."""
        structure = structure_of(self.model)
        if not self._alone:
            return (*structure.observables, *sorted(self.size_classes))
        life = life_of(structure, self.cohorts[0].population)
        own = (*life.states, "offspring", "survival", *life.counters, *life.observed, *structure.environment)
        return tuple(dict.fromkeys(own))

    def value(self, name: str) -> Any:
        """The value of any name that `with_parameters` accepts."""
        if not name.startswith(INITIAL):
            if name not in self.parameters:
                raise unknown("parameter", name, [*self.parameters, *self._initial_names()])
            return self.parameters[name]
        index, key = self._initial_place(name)
        if index is None:
            return self.environment.get(key, initial_environment(self.model)[key])
        cohort = self.cohorts[index]
        if key != "number" and key not in cohort.state:
            raise InputError(f"'{name}' has no value of its own. Give that cohort a '{key}'.")
        return cohort.number if key == "number" else cohort.state[key]

    def with_parameters(self, **values: Numbers) -> Self:
        """A copy with new parameter values, which may be traced.

        The initial state goes by `"initial.food"`, `"initial.number"` or `"initial.length"` (the first cohort),
        and `"initial.cohorts.1.number"`.
        """
        environment, cohorts = dict(self.environment), list(self.cohorts)
        for name in [name for name in values if name.startswith(INITIAL)]:
            index, key = self._initial_place(name)
            value = declaration(self, name).checked(name, values.pop(name))
            if value.shape not in ((), () if index is None else cohorts[index].number.shape):
                raise InputError(f"'{name}' must be one number. For many, use jax.vmap or jaxebt.sweep.")
            if index is None:
                environment[key] = value
            elif key == "number":
                cohorts[index] = replaced(cohorts[index], {"number": value + 0 * cohorts[index].number})
            else:
                cohorts[index] = replaced(cohorts[index], {"state": {**cohorts[index].state, key: value}})
        model = with_parameters(self.model, values)
        scenario = replaced(self, {"model": model, "environment": environment, "cohorts": tuple(cohorts)})
        return replaced(scenario, {"_resolution": after_new_values(scenario, self._resolution)})

    def with_options(self, **choices: Hashable) -> Self:
        """A copy with some of the model's options changed."""
        scenario = self._with(model=with_options(self.model, choices))
        _warn_of_doubts(scenario.model)
        return scenario

    def with_solver(self, **settings: Any) -> Self:
        """A copy with some of the `Solver`'s settings changed."""
        known = [field.name for field in dataclasses.fields(Solver)]
        for name in settings:
            if name not in known:
                raise unknown("solver setting", name, known)
        scenario = replaced(self, {"solver": dataclasses.replace(self.solver, **settings)})
        same = all(getattr(scenario.solver, name) == getattr(self.solver, name) for name in ("cycle", "tolerance"))
        if same and self.cycle_is_automatic:
            return scenario
        return replaced(scenario, {"_resolution": resolution_for(scenario, self._resolution)})

    def with_times(
        self,
        times: Sequence[float] | np.ndarray | None = None,
        *,
        end: float | None = None,
        every: float | None = None,
    ) -> Self:
        """A copy with listed output `times`, or with a new `end` or interval."""
        if times is None:
            end = self.end if end is None else end
            every = self._output.interval if every is None and isinstance(self._output, Every) else every
        end, output = _timing(end, every, times)
        return self._with(end=end, _output=output)

    def with_initial(self, cohorts: Cohort | Iterable[Cohort] | None = None, **environment: Scalar) -> Self:
        """A copy that starts at time 0 with other `cohorts`, other states of the environment, or both."""
        return self._with(
            cohorts=self.cohorts if cohorts is None else _cohorts(cohorts),
            environment=self.environment | _environment(environment),
            state=None,
        )

    def with_events(self, *events: Event) -> Self:
        """A copy with these events in place of its own."""
        return self._with(events=events)

    def with_schedules(self, **schedules: Schedule | None) -> Self:
        """A copy with these schedules added or replaced. `None` removes one."""
        merged = {**self.schedules, **schedules}
        return self._with(schedules={name: value for name, value in merged.items() if value is not None})

    def with_size_classes(self, **size_classes: SizeClass) -> Self:
        """A copy that reports these size classes too."""
        return self._with(size_classes=self.size_classes | size_classes)

    def continued_from(self, state: State, *, end: float | None = None) -> Self:
        """A copy that goes on from a run's `final_state`. The clock goes on too, up to `end`."""
        scenario = replaced(self, {"state": state, "cohorts": (), "environment": {}})
        return scenario._with() if end is None else scenario.with_times(end=end)

    def _with(self, **fields: Any) -> Self:
        scenario = replaced(self, fields)
        _check(scenario)
        return replaced(scenario, {"_resolution": resolution_for(scenario, self._resolution)})

    def _initial_names(self) -> dict[str, tuple[int | None, str]]:
        structure = structure_of(self.model)
        names: dict[str, tuple[int | None, str]] = {}
        for index, cohort in enumerate(self.cohorts):
            life = life_of(structure, cohort.population)
            for key in ("number", "age", *life.states):
                names[f"{INITIAL}cohorts.{index}.{key}"] = (index, key)
                names.setdefault(INITIAL + key, (index, key))
        return names | {INITIAL + key: (None, key) for key in structure.environment if self.state is None}

    def _initial_place(self, name: str) -> tuple[int | None, str]:
        names = self._initial_names()
        if name not in names:
            raise unknown("initial value", name, names)
        return names[name]


def declaration(scenario: Scenario, name: str) -> Parameter:
    """The unit and range of any name that `with_parameters` accepts."""
    if not name.startswith(INITIAL):
        scenario.value(name)
        return declarations_of(scenario.model)[name]
    index, key = scenario._initial_place(name)
    unit = unit_of(scenario.model, "total" if key == "number" else key)
    signed = key not in ("number", "age") and (index is not None or key in scenario.model.signed)
    return Parameter(unit, f"Initial {key}", low=-np.inf if signed else 0.0)


def unit_of(model: Model, name: str) -> str:
    """The unit of a state or observable; empty when the model gives none."""
    return (
        model.time_unit if name in ("time", "age") else model.units.get(name, model.units.get(name.split(".")[-1], ""))
    )


def _environment(values: Mapping[str, Scalar]) -> dict[str, jax.Array]:
    return {name: Parameter().checked(INITIAL + name, value) for name, value in values.items()}


def _cohorts(cohorts: Cohort | Iterable[Cohort]) -> tuple[Cohort, ...]:
    listed = (cohorts,) if isinstance(cohorts, Cohort) else tuple(cohorts)
    return tuple(Cohort(**cohort) if isinstance(cohort, Mapping) else cohort for cohort in listed)


def _timing(end: float | None, every: float | None, times: Sequence[float] | np.ndarray | None) -> tuple[float, Times]:
    if times is None:
        if end is None:
            raise InputError("Give the run an 'end', or a list of output 'times'.")
        return as_float("end", end, NOT_NEGATIVE), Every(1.0 if every is None else every)
    if every is not None:
        raise InputError("Give either 'every' or a list of 'times', not both.")
    listed = as_times("times", times)
    if isinstance(listed, Every) or not listed or len(listed) != np.size(times) or listed != tuple(np.ravel(times)):
        raise InputError("The output 'times' must be one or more increasing numbers.")
    end = listed[-1] if end is None else as_float("end", end, NOT_NEGATIVE)
    if end < listed[-1]:
        raise InputError(f"The output time {listed[-1]:g} lies after the end, {end:g}. Raise 'end'.")
    return end, listed


def _warn_of_doubts(model: Model) -> None:
    for doubt in structure_of(model).rewritten.doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=4)


def _check(scenario: Scenario) -> None:
    structure = structure_of(scenario.model)
    times = scenario.times
    if scenario.end < scenario.start or times[0] < scenario.start:
        raise InputError(f"The run starts at {scenario.start:g}. Put its 'end' and output 'times' after that.")
    for name, value in scenario.environment.items():
        if name not in structure.environment:
            raise unknown("state of the environment", name, structure.environment)
        if declaration(scenario, INITIAL + name).checked(INITIAL + name, value).ndim:
            raise InputError(f"'{INITIAL}{name}' must be one number.")
    for cohort in scenario.cohorts:
        check_cohort(structure, cohort)
    for event in scenario.events:
        _check_event(scenario, structure, event)
    for name, size_class in scenario.size_classes.items():
        lives_in(structure, size_class)
        if name in ("time", *structure.observables):
            raise InputError(f"The size class '{name}' has the name of an observable. Rename it.")
    for name, schedule in scenario.schedules.items():
        if name not in scenario.parameters:
            raise unknown("scheduled parameter", name, scenario.parameters)
        declaration(scenario, name).checked(name, schedule.values)
        first, last = schedule.times[0], schedule.times[-1]
        if schedule.interpolation == "linear" and (first > scenario.start or last < scenario.end):
            raise InputError(
                f"The schedule of '{name}' covers times {first:g} to {last:g}, but the run lasts from "
                f"{scenario.start:g} to {scenario.end:g}. Extend the schedule or shorten the run."
            )
    if scenario.state is not None:
        check_state(structure, scenario.state)


def _check_event(scenario: Scenario, structure: Structure, event: Event) -> None:
    if isinstance(event, Feed | Renew):
        for name, amount in event.amounts.items():
            if name not in structure.environment:
                raise unknown("state of the environment", name, structure.environment)
            if name not in scenario.model.signed:
                NOT_NEGATIVE.checked(name, amount)
    elif isinstance(event, Harvest):
        lives_in(structure, event.among)
    elif isinstance(event, Stock):
        for cohort in event.cohorts:
            check_cohort(structure, cohort)
    else:
        raise InputError(f"{event!r} is not an event. Use Feed, Renew, Harvest or Stock.")
    times_within(event.times, scenario.start, scenario.end)
