"""The [sweep] table of a config."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
import pydantic
from pydantic import Field

from jaxebt.batch.design import MAX_RUNS, check_size
from jaxebt.batch.inputs import Sweep, check_name, checked_sweep, sweepable
from jaxebt.batch.samples import latin_hypercube, sobol
from jaxebt.errors import InputError
from jaxebt.formats.tables import read_table
from jaxebt.io.config import Changes, Config, Format, Range, Section, Values, apply_changes, located, one_or_more
from jaxebt.io.config.schema import InitialTable
from jaxebt.io.config.stochastic import StochasticTable
from jaxebt.io.model_files import find_function
from jaxebt.scenario.scenario import Scenario, declaration

Names = Annotated[list[str], one_or_more]


def _dotted(table: object, prefix: str = "") -> object:
    """TOML reads `initial.food = {...}` as nested tables. This joins the names down to each range."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for name, value in table.items():
        nested = isinstance(value, dict) and value and all(isinstance(each, dict | list) for each in value.values())
        inner = _dotted(value, f"{prefix}{name}.") if nested else None
        flat |= inner if isinstance(inner, dict) else {prefix + name: value}
    return flat


class Span(Section):
    start: float = Field(alias="from")
    to: float
    log: bool = False


class SampleTable(Section):
    method: Literal["sobol", "latin_hypercube"] = "sobol"
    count: int = Field(ge=1, le=MAX_RUNS)
    seed: int = Field(0, ge=0)
    ranges: Annotated[dict[str, Span], pydantic.BeforeValidator(_dotted)]


class StartTable(InitialTable):
    equilibrium: bool = False


class SweepTable(Section):
    grid: Annotated[dict[str, Values], pydantic.BeforeValidator(_dotted)] = {}
    sample: SampleTable | None = None
    table: str | None = None
    columns: Names | None = None
    format: Format | None = None
    starts: dict[str, StartTable] = {}
    transient: float | None = None
    observables: Names | None = None
    period_of: str | None = None
    reduce: str | None = None
    gradients: Names = []


def sweep_of(config: Config, stochastic: StochasticTable | None = None) -> Sweep:
    config.require("time", "end = 200")
    config.require("sweep", "a line such as grid.death_rate = { from = 0.05, to = 0.3, count = 32 }")
    given = config.table("sweep", SweepTable)
    with located(str(config.path)):
        counts = [axis.count if isinstance(axis, Range) else len(axis) for axis in given.grid.values()]
        check_size([len(given.starts), given.sample.count if given.sample else 1, *counts])
        starts = {name: _start(config, name, initial) for name, initial in given.starts.items()}
        scenario = next(iter(starts.values()), config.scenario)
        with located("sweep"):
            return checked_sweep(
                starts or scenario,
                grid={name: axis.values() if isinstance(axis, Range) else axis for name, axis in given.grid.items()},
                table=_sets(config, given, scenario),
                transient=given.transient,
                observables=given.observables,
                period_of=given.period_of,
                reduce=None if given.reduce is None else find_function(given.reduce, config.folder),
                gradients=given.gradients,
                **(stochastic.model_dump() if stochastic else {}),
            )


def _start(config: Config, name: str, initial: StartTable) -> Scenario:
    with located(f"sweep.starts.{name}"):
        scenario = apply_changes(config.scenario, Changes(initial=initial), config.folder)
        if not initial.equilibrium:
            return scenario
        if initial.cohorts or initial.densities or initial.saved_state:
            raise InputError("'equilibrium' gives the animals. Beside it, set only states of the environment.")
        from jaxebt.analysis.steady_state.equilibrium import equilibrium

        return equilibrium(scenario).as_start(**initial.model_extra or {})


def _sets(config: Config, given: SweepTable, scenario: Scenario) -> dict[str, np.ndarray] | None:
    if given.table is not None:
        if given.sample is not None:
            raise InputError("Give either a 'table' or a 'sample', not both.")
        return _read_sets(config, given.table, given, scenario)
    if given.columns is not None or given.format is not None:
        raise InputError("'columns' and 'format' describe a 'table'. Name its file, or remove them.")
    if (sample := given.sample) is None:
        return None
    for name, span in sample.ranges.items():
        check_name(scenario, name)
        declared = declaration(scenario, name)
        if span.start < declared.low or span.to > declared.high:
            raise InputError(f"'{name}' is sampled from {span.start:g} to {span.to:g}, but must be {declared.range}.")
    draw: Callable[..., dict[str, np.ndarray]] = sobol if sample.method == "sobol" else latin_hypercube
    ranges = {name: (span.start, span.to) for name, span in sample.ranges.items()}
    return draw(ranges, sample.count, log=[name for name, span in sample.ranges.items() if span.log], seed=sample.seed)


def _read_sets(config: Config, file: str, given: SweepTable, scenario: Scenario) -> dict[str, np.ndarray]:
    known = sweepable(scenario)
    data = read_table(config.file(file), given.format, expect=given.columns or known)
    if not len(data):
        raise InputError(f"{data.source} has no parameter sets. Add a row under the names.")
    # A header's capitals are forgiven, unless two parameters differ by them alone.
    folded = [name.casefold() for name in known]
    spelling = {key: name for key, name in zip(folded, known, strict=True) if folded.count(key) == 1}
    sets = {}
    for column in given.columns or data.columns:
        name = spelling.get(column.casefold(), column)
        try:
            check_name(scenario, name)
        except InputError as error:
            raise InputError(f"{data.source}: {error} To pass over a column, list the others as 'columns'.") from None
        sets[name] = values = data.numbers(column)
        declared = declaration(scenario, name)
        for row in np.flatnonzero(~declared.admits(values))[:1]:
            if np.isnan(values[row]):
                raise InputError(f"{data.where(row, column)}: the value is missing. Fill it in, or remove the row.")
            raise InputError(f"{data.where(row, column)}: the value is {values[row]:g}, but must be {declared.range}.")
    return sets
