"""From tables, wide or long, to the observations of a fit."""

import difflib
import functools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from jaxebt.calibration.problem.observations import Observations
from jaxebt.errors import InputError, suggest
from jaxebt.formats.tables import Table, TableFormat, read_table
from jaxebt.formats.tables.dates import is_date
from jaxebt.formats.tables.names import name_key
from jaxebt.formats.tables.openguts import has_survivors
from jaxebt.formats.tables.writing import NamedColumns

MAX_OBSERVATIONS = 200_000
MAX_TREATMENTS = 200
# The names that are looked for when the user gives none.
_USUAL = {
    "time": ("time", "day", "days", "age", "date"),
    "treatment": ("treatment",),
    "replicate": ("replicate",),
    "observable": ("observable", "variable"),
    "value": ("value", "observed"),
}
# A column is given by its name, or by its position from 1.
Columns: TypeAlias = Mapping[str, str | int | Sequence[str | int] | Mapping[str, str | int]]


@runtime_checkable
class _Credited(Protocol):
    @property
    def table(self) -> Table: ...
    @property
    def credit(self) -> str: ...


Source: TypeAlias = str | os.PathLike[str] | Table | _Credited | NamedColumns
Data: TypeAlias = Source | Sequence[Source]


class _Entry(NamedTuple):
    time: float
    observable: str
    value: float
    treatment: str
    replicate: str
    table: Table
    row: int
    column: str


def read_observations(
    data: Data,
    names: Sequence[str],
    treatments: Sequence[str],
    columns: Columns,
    format: TableFormat | None,
    units: Mapping[str, str] | None = None,
    weights: Mapping[str, str] | None = None,
) -> Observations:
    """The values of the observables `names`. Labels take the spelling of `treatments`, if those are given.

    `units` are the model's, for `time` and the observables. A column whose name states another unit is refused.
    `weights` names, by observable, the column that holds each row's weight.
    """
    for key, column in columns.items():
        if key not in (*_USUAL, *names):
            raise InputError(f"'columns' names '{key}', which is not used. {suggest(key, [*names, *_USUAL])}")
        if key not in names and not isinstance(column, str | int):
            raise InputError(f"'columns' must give one column's name for '{key}'.")
    sources = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    expect = [*names, *_USUAL["time"], *_USUAL["value"], *(c for key in columns for _, c in _listed(columns, key))]
    tables = [_table(source, format, expect) for source in sources]
    _require_one_origin(tables, columns, format)
    entries = [entry for table in tables for entry in _entries(table, names, columns, units or {})]
    for name in set(names) - {entry.observable for entry in entries}:
        offered = [column for table in tables for column in table.columns]
        if any(table.has(name) for table in tables) and name not in columns:
            raise InputError(f"The data's column '{name}' is empty. Fill it in, or do not observe '{name}'.")
        raise InputError(
            f"The data have no values of '{name}'. Their columns are: {', '.join(offered)}. Name the one that holds "
            f'it, as in columns = {{ {name} = "{offered[-1] if offered else name}" }}.{tables[0].origin.hint}'
        )

    def where(index: int) -> str:
        return entries[index].table.where(entries[index].row, entries[index].column)

    time, observable, value, labels, replicates = (np.array(each) for each in list(zip(*entries, strict=True))[:5])
    credited = [source for source in sources if isinstance(source, _Credited) and isinstance(source.table, Table)]
    credit = " ".join(dict.fromkeys(source.credit for source in credited))
    labels, replicates = _spelt(labels, treatments), _spelt(replicates, ())
    found = Observations(time, observable, value, labels, replicates, where, credit, _weights(entries, weights))
    _check_treatments(found, treatments)
    return found


def _table(source: Source, format: TableFormat | None, expect: list[str]) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(source, format, expect=expect)
    for candidate in (source, getattr(source, "table", None)):
        if isinstance(candidate, Table):
            return candidate
    if not isinstance(source, NamedColumns):
        raise InputError(f"The data are a {type(source).__name__}. Give a file, a DataFrame or a dict of columns.")
    return Table.from_columns(source, format)


def _column(table: Table, role: str, columns: Columns) -> str | None:
    if role in columns:
        return _listed(columns, role)[0][1]
    usual = [name for name in _USUAL[role] if table.has(name)]
    return min(usual, key=lambda name: name not in map(name_key, table.columns), default=None)  # whole names first


def _time_column(table: Table, columns: Columns) -> str:
    if (column := _column(table, "time", columns)) is None:
        if has_survivors(table):
            return "survival time" if table.has("survival time") else table.columns[0]
        raise InputError(
            f"{table.source} has no column 'time'. Its columns are: {', '.join(table.columns)}. Name the one that "
            f'holds the times, as in columns = {{ time = "{next(iter(table.columns), "t")}" }}.{table.origin.hint}'
        )
    return column


def _require_one_origin(tables: list[Table], columns: Columns, format: TableFormat | None) -> None:
    if len(tables) > 1 and (format is None or format.start_date is None):
        for table in tables:
            if any(map(is_date, table.text(_time_column(table, columns)))):
                raise InputError(
                    f"{table.source} has dates, and several tables must agree on day 0. Give it, as in "
                    "format = { start_date = 2024-03-31 }."
                )


def _listed(columns: Columns, name: str) -> list[tuple[str | None, str]]:
    """An observable's columns, each with the treatment that it holds, if it holds only one."""
    given = columns.get(name, name)
    if isinstance(given, Mapping):
        return [(str(label), _named(column)) for label, column in given.items()]
    return [(None, _named(column)) for column in ([given] if isinstance(given, str | int) else given)]


def _named(column: str | int) -> str:
    return column if isinstance(column, str) else f"column {column}"


def _entries(table: Table, names: Sequence[str], columns: Columns, units: Mapping[str, str]) -> Iterator[_Entry]:
    time_column = _time_column(table, columns)
    table.check_unit(time_column, units.get("time", ""))
    if has_survivors(table):
        columns = {"survival": {treatment: treatment for treatment in table.columns[1:]}, **columns}
    times, count = table.times(time_column), 0
    treatment, replicate, kind, value = (_column(table, role, columns) for role in list(_USUAL)[1:])
    labels, replicates = (table.text(column) if column else [""] * len(table) for column in (treatment, replicate))
    kinds = np.array([name_key(text) for text in table.text(kind)]) if kind and value else None
    if kinds is not None:
        _warn_of_misspellings(table, str(kind), kinds, [each for name in names for _, each in _listed(columns, name)])
    for name in names:
        listed = _listed(columns, name)
        if kinds is None and not any(table.has(column) for _, column in listed):
            continue
        for label, column in listed:
            source = column if kinds is None else str(value)
            table.check_unit(source, units.get(name, ""))
            values = table.numbers(source)
            rows = np.flatnonzero(~np.isnan(values) & (True if kinds is None else kinds == name_key(column)))
            if (count := count + len(rows)) > MAX_OBSERVATIONS:
                raise InputError(f"{table.source} has more than {MAX_OBSERVATIONS:,} observations. Thin them.")
            for row in rows.tolist():
                if np.isnan(times[row]):
                    raise InputError(
                        f"{table.where(row, time_column)}: the time is missing. Fill it in, or remove the row."
                    )
                if treatment and not (label or labels[row]):
                    raise InputError(f"{table.where(row, treatment)}: the treatment is missing. Give it in every row.")
                group = f"{replicates[row]} {column}".strip() if label is None and len(listed) > 1 else replicates[row]
                yield _Entry(times[row], name, values[row], label or labels[row], group, table, row, source)


def _weights(entries: list[_Entry], columns: Mapping[str, str] | None) -> np.ndarray | None:
    """1 for an observable that has no column of weights, and NaN where a cell is empty."""
    if not columns:
        return None
    numbers = functools.cache(Table.numbers)
    return np.array(
        [numbers(e.table, columns[e.observable])[e.row] if e.observable in columns else 1.0 for e in entries]
    )


def _warn_of_misspellings(table: Table, column: str, kinds: np.ndarray, wanted: list[str]) -> None:
    """A long table may hold other observables, but a row that was meant to count must not go unnoticed."""
    keys = [name_key(name) for name in wanted]
    for kind, row in zip(*np.unique(kinds, return_index=True), strict=True):
        if kind not in keys and (not kind or difflib.get_close_matches(kind, keys, cutoff=0.8)):
            message = f"{table.where(row, column)}: '{kind}' is not fitted. {suggest(kind, wanted)}"
            warnings.warn(message, stacklevel=2)


def _spelt(labels: np.ndarray, known: Sequence[str]) -> np.ndarray:
    """Labels that differ only in case and spacing are one, unless the user has declared both."""
    spellings: dict[str, str] = {}
    distinct = dict.fromkeys([*known, *labels.tolist()])
    chosen = {label: label for label in known}
    for label in distinct:
        chosen.setdefault(label, spellings.setdefault(name_key(label), label))
    return np.array([chosen[label] for label in labels.tolist()])


def _check_treatments(data: Observations, declared: Sequence[str]) -> None:
    present = dict.fromkeys(data.treatment.tolist())
    if len(present) > MAX_TREATMENTS:
        raise InputError(f"The data have {len(present):,} treatments, and the limit is {MAX_TREATMENTS}. Fit fewer.")
    if "" in present and (declared or len(present) > 1):
        data.refuse(
            data.treatment == "",
            "there are treatments, but this table does not say which each row belongs to. Add a column 'treatment', "
            'or name it, as in columns = {{ treatment = "jar" }}.',
        )
    for label in present if declared else ():
        if label not in declared:
            place = data.where(int(np.argmax(data.treatment == label)))
            raise InputError(f"{place}: the treatment '{label}' is not among 'treatments'. {suggest(label, declared)}")
    for label in declared:
        if label not in present:
            raise InputError(f"The treatment '{label}' has no data. Remove it, or correct its name.")
