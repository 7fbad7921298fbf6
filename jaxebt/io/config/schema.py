"""The tables that describe a scenario. Names that depend on the model are checked when it is built."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import pydantic
from pydantic import ConfigDict, Field

from jaxebt.errors import InputError
from jaxebt.formats.tables import TableFormat
from jaxebt.io.config.validation import Section, flattened, one_or_more, require_known

if TYPE_CHECKING:
    from jaxebt._types import Floats

FORMAT_VERSION = 1
MAX_COUNT = 100_000_000

# Tables that belong to a command, which checks its own.
COMMAND_TABLES = [
    "simulate",
    "stochastic",
    "sweep",
    "fit",
    "predict",
    "effects",
    "elasticities",
    "demography",
    "equilibrium",
    "stability",
    "continuation",
    "boundaries",
    "mechanisms",
    "cycles",
    "evolve",
]


def _table_format(table: object) -> TableFormat:
    if not isinstance(table, dict):
        raise InputError('Write it as a table, as in format = { decimal = "," }.')
    require_known(table, [field.name for field in dataclasses.fields(TableFormat)])
    return TableFormat(**table)


Format = Annotated[TableFormat, pydantic.PlainValidator(_table_format)]
Numbers = float | list[float]


class Range(Section):
    """`count` values from one end to the other, both included."""

    start: float = Field(alias="from")
    to: float
    count: int = Field(ge=1, le=MAX_COUNT)
    log: bool = False

    @pydantic.model_validator(mode="after")
    def _positive_if_log(self) -> Self:
        if self.log and min(self.start, self.to) <= 0:
            raise InputError("With log = true, 'from' and 'to' must be > 0.")
        return self

    def values(self) -> "Floats":
        import numpy as np  # a mistake in a config is found without it

        return (np.geomspace if self.log else np.linspace)(self.start, self.to, self.count)


Values = list[float] | Range


class Open(Section):
    """A table whose other keys are names from the model."""

    model_config = ConfigDict(extra="allow")

    def named(self, names: Iterable[str]) -> dict[str, Any]:
        require_known(self.model_extra or {}, [*names, *self.known_keys()])
        return dict(self.model_extra or {})


class CohortTable(Open):
    number: Numbers | None = None
    population: str | None = None
    kind: str | None = None
    spread: dict[str, Numbers] = {}


class DensityTable(Open):
    state: str
    at: list[float]
    values: list[float]
    count: int = 100
    population: str | None = None
    kind: str | None = None


class InitialTable(Open):
    cohorts: Annotated[list[CohortTable], one_or_more] | None = None
    densities: Annotated[list[DensityTable], one_or_more] | None = None
    saved_state: str | None = None


class TimeTable(Section):
    end: float | None = None
    every: float | None = None
    times: list[float] | None = None


class ScheduleTable(Section):
    times: Annotated[list[float], one_or_more] | None = None
    values: Annotated[list[float], one_or_more] | None = None
    interpolation: str | None = None
    data: str | None = None
    time_column: str | None = None
    column: str | None = None
    format: Format | None = None


class SizeClassTable(Section):
    state: str
    above: float | None = None
    below: float | None = None
    population: str | None = None


class EventTable(Open):
    """The other keys depend on the action."""

    action: Literal["feed", "renew", "harvest", "stock"] | None = None
    times: Annotated[list[float], one_or_more] | None = None
    every: float | None = None
    first: float | None = None
    last: float | None = None
    cohorts: Annotated[list[CohortTable], one_or_more] | None = None


class HarvestKeys(Section):
    fraction: float
    state: str | None = None
    above: float | None = None
    below: float | None = None
    population: str | None = None


class Changes(Section):
    """Any part of a scenario. `events` and the initial animals replace what was there; the rest is merged by name."""

    options: dict[str, object] = {}
    parameters: dict[str, object] = {}
    initial: InitialTable | None = None
    time: TimeTable | None = None
    solver: dict[str, bool | int | float | str] = {}
    schedules: dict[str, dict[str, object]] = {}
    events: Annotated[list[EventTable], one_or_more] | None = None
    size_classes: dict[str, SizeClassTable] = {}

    def chosen_options(self) -> dict[str, object]:
        """By dotted name, with lists as tuples, since options must be hashable."""

        def frozen(value: object) -> object:
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        return {name: frozen(value) for name, value in flattened(self.options).items()}


class ScenarioTables(Changes):
    format_version: int = FORMAT_VERSION
    model: str
    species: str | None = None
