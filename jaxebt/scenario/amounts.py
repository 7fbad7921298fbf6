"""A scenario's numbers by name: parameters and initial values, and also those of its events and schedules.

`events.0.food` is an amount of the first event, and `schedules.supply.1` the second value of that schedule.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxebt._types import Numbers
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import FRACTION, Parameter
from jaxebt.scenario.events import Event, Feed, Harvest, Renew, Stock
from jaxebt.scenario.scenario import Scenario, declaration, unit_of

PREFIXES = ("events.", "schedules.")


class _Place(NamedTuple):
    array: Callable[[Scenario], jax.Array]
    entry: int | None
    declared: Parameter


def value_of(scenario: Scenario, name: str) -> jax.Array:
    if not name.startswith(PREFIXES):
        return scenario.value(name)
    place = _place(scenario, name)
    return place.array(scenario) if place.entry is None else place.array(scenario)[place.entry]


def declaration_of(scenario: Scenario, name: str) -> Parameter:
    return _place(scenario, name).declared if name.startswith(PREFIXES) else declaration(scenario, name)


def with_values(scenario: Scenario, values: Mapping[str, Numbers]) -> Scenario:
    """A copy with new values, which may be traced."""
    scenario = scenario.with_parameters(**{name: new for name, new in values.items() if not name.startswith(PREFIXES)})
    for name in (name for name in values if name.startswith(PREFIXES)):
        place = _place(scenario, name)
        old, new = place.array(scenario), place.declared.checked(name, values[name])
        if new.ndim:
            raise InputError(f"'{name}' must be one number.")
        new = jnp.broadcast_to(new, old.shape) if place.entry is None else jnp.asarray(old).at[place.entry].set(new)
        scenario = eqx.tree_at(place.array, scenario, new)
    return scenario


def _place(scenario: Scenario, name: str) -> _Place:
    places = {
        f"events.{index}.{key}": place
        for index, event in enumerate(scenario.events)
        for key, place in _in_event(scenario, index, event).items()
    }
    for key, schedule in scenario.schedules.items():
        declared = declaration(scenario, key)
        for entry in range(len(schedule.times)) if name.startswith(f"schedules.{key}.") else (0,):
            places[f"schedules.{key}.{entry}"] = _Place(_values_of(key), entry, declared)
    if name not in places:
        raise unknown("value of an event or schedule", name, places)
    return places[name]


def _values_of(key: str) -> Callable[[Scenario], jax.Array]:
    return lambda scenario: scenario.schedules[key].values


def _in_event(scenario: Scenario, index: int, event: Event) -> dict[str, _Place]:
    def place(within: Callable[..., jax.Array], declared: Parameter) -> _Place:
        return _Place(lambda scenario: within(scenario.events[index]), None, declared)

    model, found = scenario.model, {}
    for key in event.amounts if isinstance(event, Feed | Renew) else ():
        low = -jnp.inf if key in model.signed else 0.0
        declared = Parameter(unit_of(model, key), f"Amount of {key} in an event", low=low)
        found[key] = place(lambda event, key=key: event.amounts[key], declared)
    if isinstance(event, Renew | Harvest):
        found["fraction"] = place(lambda event: event.fraction, FRACTION)
    if isinstance(event, Stock):
        declared = Parameter(unit_of(model, "total"), "Animals that are stocked", low=0.0)
        found["number"] = place(lambda event: event.cohorts[0].number, declared)
    return found
