"""A scenario as the tables of a config, for saving it and for a result's provenance."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import tomli_w

from jaxebt.io.config.schema import FORMAT_VERSION
from jaxebt.modelling.parameters import options_of
from jaxebt.modelling.times import Every, Times
from jaxebt.scenario.events import Event, Feed, Harvest, Renew, SizeClass, Stock
from jaxebt.scenario.exposure import points_of
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.solver import Solver


def as_toml(scenario: Scenario, *, model: str, saved_state: str) -> str:
    """Every parameter is written out, with all its digits. Options that TOML cannot hold are left out."""
    cohorts = [_cohort(cohort) for cohort in scenario.cohorts]
    initial = {**_numbers(scenario.environment), "cohorts": cohorts}
    output, defaults = scenario._output, dataclasses.asdict(Solver())
    timing = {"every": output.interval} if isinstance(output, Every) else {"times": output}
    tables = {
        "format_version": FORMAT_VERSION,
        "model": model,
        "options": {name: value for name, value in options_of(scenario.model).items() if _is_plain(value)},
        "parameters": _numbers(scenario.parameters),
        "initial": initial if scenario.state is None else {"saved_state": saved_state},
        "time": {"end": scenario.end, **timing},
        "solver": {
            name: np.asarray(value).item()
            for name, value in dataclasses.asdict(scenario.solver).items()
            if value != defaults[name]
        },
        "schedules": {
            name: {"times": times.tolist(), "values": values.tolist(), "interpolation": schedule.interpolation}
            for name, schedule in scenario.schedules.items()
            for times, values in [points_of(schedule)]
        },
        "size_classes": {name: _size_class(size_class) for name, size_class in scenario.size_classes.items()},
        "events": [_event(event) for event in scenario.events],
    }
    return tomli_w.dumps({name: table for name, table in tables.items() if table})


def _is_plain(value: object) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, tuple) else isinstance(value, str | int | float)


def _numbers(arrays: Mapping[str, object]) -> dict[str, object]:
    return {name: np.asarray(value).tolist() for name, value in arrays.items() if value is not None}


def _given(**values: object) -> dict[str, object]:
    return {name: value for name, value in values.items() if value is not None}


def _cohort(cohort: Cohort) -> dict[str, object]:
    return {
        **_numbers({"number": cohort.number, **cohort.state}),
        **_given(population=cohort.population, kind=cohort.kind, spread=_numbers(cohort.spread) or None),
    }


def _size_class(size_class: SizeClass) -> dict[str, object]:
    bounds = _numbers({"above": size_class.above, "below": size_class.below})
    return _given(state=size_class.state, **bounds, population=size_class.population)


def _when(times: Times) -> dict[str, object]:
    if isinstance(times, Every):
        return _given(every=times.interval, first=times.first, last=times.last)
    return {"times": times}


def _event(event: Event) -> dict[str, object]:
    when = _when(event.times)
    if isinstance(event, Feed):
        return {"action": "feed", **when, **_numbers(event.amounts)}
    if isinstance(event, Renew):
        return {"action": "renew", **when, **_numbers({"fraction": event.fraction, **event.amounts})}
    if isinstance(event, Harvest):
        among = _size_class(event.among)
        if event.among.above is None and event.among.below is None:
            del among["state"]
        return {"action": "harvest", **when, **_numbers({"fraction": event.fraction}), **among}
    assert isinstance(event, Stock)
    return {"action": "stock", **when, "cohorts": [_cohort(cohort) for cohort in event.cohorts]}
