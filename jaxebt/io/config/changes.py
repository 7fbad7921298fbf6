"""Lay the tables of a config over a scenario."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxebt.errors import InputError, unknown
from jaxebt.formats.tables import read_table
from jaxebt.io.config.schema import (
    Changes,
    CohortTable,
    DensityTable,
    EventTable,
    HarvestKeys,
    InitialTable,
    ScheduleTable,
)
from jaxebt.io.config.validation import flattened, located, require_known, validated
from jaxebt.modelling.structure import structure_of
from jaxebt.modelling.times import Every
from jaxebt.scenario.events import Event, Feed, Harvest, Renew, Schedule, SizeClass, Stock
from jaxebt.scenario.exposure import Exposure
from jaxebt.scenario.initial import Cohort, density
from jaxebt.scenario.scenario import Scenario, life_of


def apply_changes(scenario: Scenario, changes: Changes, folder: Path) -> Scenario:
    """A copy of `scenario` with what `changes` gives. Files are looked for in `folder`."""
    schedules = _schedule_tables(changes.schedules, scenario)
    # What is about to be replaced need not suit the new times.
    if replaced := schedules.keys() & scenario.schedules.keys():
        scenario = scenario.with_schedules(**dict.fromkeys(replaced))
    with located("options"):
        scenario = scenario.with_options(**changes.chosen_options())
    with located("parameters"):
        scenario = scenario.with_parameters(**flattened(changes.parameters))
    if changes.initial is not None:
        with located("initial"):
            scenario = _with_initial(scenario, changes.initial, folder)
    if (time := changes.time) is not None:
        with located("time"):
            scenario = scenario.with_times(time.times, end=time.end, every=time.every)
    with located("solver"):
        scenario = scenario.with_solver(**changes.solver)
    for name, table in schedules.items():
        with located(f"schedules.{name}"):
            if name == scenario.model.exposure and table.interpolation is None:
                table = table.model_copy(update={"interpolation": "profile"})
            scenario = scenario.with_schedules(**{name: _schedule(name, table, folder, scenario.model.time_unit)})
    if changes.events is not None:
        events = []
        for index, event in enumerate(changes.events):
            with located(f"events.{index}"):
                events.append(_event(scenario, event))
                scenario.with_events(events[-1])
        scenario = scenario.with_events(*events)
    for name, size_class in changes.size_classes.items():
        with located(f"size_classes.{name}"):
            scenario = scenario.with_size_classes(**{name: SizeClass(**size_class.model_dump())})
    return scenario


def _with_initial(scenario: Scenario, table: InitialTable, folder: Path) -> Scenario:
    environment = table.named(structure_of(scenario.model).environment)
    has_animals = table.cohorts is not None or table.densities is not None
    if table.saved_state is not None:
        from jaxebt.io.results.states import load_state

        if environment or has_animals:
            raise InputError("'saved_state' holds the animals and the environment. Remove the other keys.")
        state = load_state(folder / Path(table.saved_state).expanduser())
        return scenario.continued_from(state, end=max(scenario.end, state.time))
    if scenario.state is not None and not has_animals:
        raise InputError("A saved state cannot be changed in part. Give 'cohorts' too, or use an event.")
    cohorts = _cohorts(scenario, table.cohorts or [])
    for index, spread_out in enumerate(table.densities or []):
        with located(f"densities.{index}"):
            cohorts.append(_density(scenario, spread_out))
    return scenario.with_initial(cohorts if has_animals else None, **environment)


def _state_names(scenario: Scenario, population: str | None) -> tuple[str, ...]:
    life = life_of(structure_of(scenario.model), population)
    return (*life.states, "age", *life.counters)


def _cohorts(scenario: Scenario, tables: list[CohortTable]) -> list[Cohort]:
    cohorts = []
    for index, table in enumerate(tables):
        with located(f"cohorts.{index}"):
            state = table.named(_state_names(scenario, table.population))
            if table.number is None:
                raise InputError("The key 'number' is missing. Say how many animals there are.")
            cohorts.append(
                Cohort(table.number, population=table.population, kind=table.kind, spread=table.spread, **state)
            )
    return cohorts


def _density(scenario: Scenario, table: DensityTable) -> Cohort:
    names = _state_names(scenario, table.population)
    if table.state not in names:
        raise unknown("state", table.state, names)
    others = table.named(name for name in names if name != table.state)
    return density(
        table.state, table.at, table.values, count=table.count, population=table.population, kind=table.kind, **others
    )


def _schedule_tables(tables: Mapping[str, object], scenario: Scenario, prefix: str = "") -> dict[str, ScheduleTable]:
    found = {}
    for key, table in tables.items():
        name = prefix + key
        if name in scenario.parameters:
            found[name] = validated(ScheduleTable, table, f"schedules.{name}")
        elif isinstance(table, dict) and any(known.startswith(f"{name}.") for known in scenario.parameters):
            found |= _schedule_tables(table, scenario, f"{name}.")
        else:
            with located("schedules"):
                raise unknown("parameter", name, scenario.parameters)
    return found


def _schedule(name: str, table: ScheduleTable, folder: Path, time_unit: str) -> Schedule:
    given = table.model_fields_set - {"interpolation"}
    if given == {"times", "values"} and table.interpolation == "profile":
        return Exposure(table.times or [], table.values or [])
    if given == {"times", "values"}:
        return Schedule(table.times or [], table.values or [], interpolation=table.interpolation or "step")
    if table.data is None or given & {"times", "values"}:
        raise InputError("Give either 'times' and 'values', or a file as 'data'.")
    time_column, column = table.time_column or "time", table.column or name
    data = read_table(folder / Path(table.data).expanduser(), table.format, expect=[time_column, column])
    if not data.has_header and len(data.columns) == 2:
        time_column, column = table.time_column or data.columns[0], table.column or data.columns[1]
    data.check_unit(time_column, time_unit)
    times, values = data.times(time_column), data.numbers(column)
    measured = np.flatnonzero(~np.isnan(values))
    if not measured.size:
        raise InputError(f"{data.source} has no values in the column '{column}'.")
    for row in measured[np.isnan(times[measured])][:1]:
        raise InputError(f"{data.where(row, time_column)}: the time is missing. Fill it in, or remove the row.")
    rows = measured[np.argsort(times[measured], kind="stable")]
    if table.interpolation == "profile":
        for row in rows[values[rows] < 0][:1]:
            raise InputError(
                f"{data.where(row, column)}: the concentration is negative. Correct it, or leave it empty."
            )
        return Exposure(times[rows], values[rows])
    for row in rows[1:][np.diff(times[rows]) == 0][:1]:
        raise InputError(f"{data.where(row, time_column)}: this time comes twice. Keep one value for each time.")
    return Schedule(times[rows].tolist(), values[rows], interpolation=table.interpolation or "linear")


def _event(scenario: Scenario, table: EventTable) -> Event:
    environment = structure_of(scenario.model).environment
    keys = {"feed": environment, "renew": (*environment, "fraction"), "harvest": HarvestKeys.known_keys(), "stock": ()}
    if table.action is None:
        table.named(name for names in keys.values() for name in names)
        raise InputError(f"The key 'action' is missing. Choose from: {', '.join(keys)}.")
    named = table.named(keys[table.action])
    if (table.times is None) == (table.every is None):
        raise InputError("Say when it happens, with either 'times' or 'every'.")
    if table.every is None and (table.first, table.last) != (None, None):
        raise InputError("'first' and 'last' go with 'every', not with 'times'.")
    times = (table.times or []) if table.every is None else Every(table.every, first=table.first, last=table.last)
    if table.action == "stock":
        if not table.cohorts:
            raise InputError("Say what to add, as in cohorts = [{ number = 5 }].")
        return Stock(times, *_cohorts(scenario, table.cohorts))
    if table.cohorts is not None:
        require_known(["cohorts"], keys[table.action])
    if table.action == "harvest":
        return Harvest(times, **validated(HarvestKeys, named).model_dump())
    return (Feed if table.action == "feed" else Renew)(times, **named)
