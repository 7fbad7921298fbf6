"""Reads toxicity tests: openGUTS files, and long tables with a column of concentrations."""

import dataclasses
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.errors import InputError, suggest
from jaxebt.formats.tables import SurvivalTest, Table, TableFormat, read_openguts
from jaxebt.formats.tables.names import name_key, split_unit, units_differ
from jaxebt.formats.tables.openguts import has_survivors
from jaxebt.io.observations import Columns, Data, _table

# The columns that are looked for when the user names none. `young` are those since the last count.
_USUAL = {
    "time": ("time", "day", "days", "age", "date"),
    "treatment": ("treatment",),
    "replicate": ("replicate", "female"),
    "concentration": ("concentration", "conc"),
    "survival": ("Nsurv", "survivors", "alive", "survival"),
    "young": ("Nrepro", "young", "neonates"),
    "offspring": ("offspring",),
    "length": ("length",),
}
_DAYS = {"min": 1 / 1440, "h": 1 / 24, "d": 1.0, "wk": 7.0}


class Entry(NamedTuple):
    time: float
    endpoint: str  # survival, offspring, length or concentration
    value: float
    treatment: str
    replicate: str
    place: str  # the file, row and column
    weight: float = 1.0


@dataclasses.dataclass(frozen=True)
class Test:
    """What was measured, and by treatment the times and concentrations of the exposure."""

    entries: list[Entry]
    exposures: dict[str, tuple[Floats, Floats]]
    unit: str  # of concentration; empty if no file gives it

    @property
    def controls(self) -> list[str]:
        return [label for label, (_, values) in self.exposures.items() if not values.any()]


def read_test(data: Data, columns: Columns, format: TableFormat | None, units: Mapping[str, str]) -> Test | None:
    """None if the data give no concentrations. `units` are the model's, of `time` and `length`."""
    sources = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    expect = [name for names in _USUAL.values() for name in names] + [c for c in columns.values() if isinstance(c, str)]
    parts: list[SurvivalTest | Table] = []
    for source in sources:
        table = source if isinstance(source, SurvivalTest) else _table(source, format, expect)
        whole = isinstance(table, Table) and has_survivors(table) and isinstance(source, str | os.PathLike)
        parts.append(read_openguts(source, format) if whole else table)  # type: ignore[arg-type]
    if not any(isinstance(part, SurvivalTest) or _column(part, "concentration", columns) for part in parts):
        return None
    for key, column in columns.items():
        if key not in _USUAL or not isinstance(column, str | int):
            raise InputError(f"'columns' must give one column for each of its keys. {suggest(key, _USUAL)}")
        if not any(isinstance(part, Table) and part.has(column) for part in parts):
            raise InputError(f"'columns' names {column!r}, which no table has. Correct it, or remove it.")
    entries, exposures, stated = list[Entry](), dict[str, tuple[Floats, Floats]](), list[tuple[str, str]]()
    tables = []
    for number, part in enumerate(parts):
        if isinstance(part, SurvivalTest):
            stems = [Path(each.survivors.source).stem for each in parts if isinstance(each, SurvivalTest)]
            stem = Path(part.survivors.source).stem
            prefix = "" if len(parts) == 1 else f"{stem if stems.count(stem) == 1 else number + 1} "
            scale = _time_scale(part.survivors, part.survivors.columns[0], units["time"])
            entries += _survivors(part, prefix, scale)
            exposures |= {prefix + k: (scale * part.exposure(k)[0], part.exposure(k)[1]) for k in part.treatments}
            stated.append((part.unit, f"{part.survivors.source}, row 'Concentration unit', column 2"))
        else:
            tables.append(list(_long(part, columns, units)))
            stated += _units_in(part, _column(part, "concentration", columns))
    unit, rows = _one_unit(stated), _respelt(tables)
    return Test(entries + [row for row in rows if row.endpoint != "concentration"], exposures | _exposures(rows), unit)


def _column(table: Table, role: str, columns: Columns) -> str | int | None:
    names = [columns[role]] if role in columns else _USUAL[role]
    return next((name for name in names if isinstance(name, str | int) and table.has(name)), None)


def _time_scale(table: Table, column: str | int, wanted: str) -> float:
    """What turns the column's times into the model's unit."""
    stated = split_unit(table.columns[table._position(column)])[1]
    if not units_differ(stated, wanted):
        return 1.0
    sizes = [
        next((size for name, size in _DAYS.items() if not units_differ(name, each)), 0) for each in (stated, wanted)
    ]
    if not all(sizes):
        raise InputError(
            f"{table.where(0, column)}: the times are in {stated}, but the model's in {wanted}. Convert them."
        )
    return sizes[0] / sizes[1]


def _survivors(test: SurvivalTest, prefix: str, scale: float) -> Iterator[Entry]:
    table = test.survivors
    for label in test.treatments:
        for row, (time, alive) in enumerate(zip(table.times(1), table.numbers(label), strict=True)):
            if not np.isnan(alive):
                yield Entry(scale * time, "survival", alive, prefix + label, "", table.where(row, label))


def _refuse(table: Table, column: str | int, wrong: np.ndarray, why: str, rows: np.ndarray | None = None) -> None:
    for index in np.flatnonzero(wrong)[:1]:
        raise InputError(f"{table.where(int(index if rows is None else rows[index]), column)}: {why}.")


def _long(table: Table, columns: Columns, units: Mapping[str, str]) -> Iterator[Entry]:
    found = {role: name for role in _USUAL if (name := _column(table, role, columns)) is not None}
    for needed in (["time"], ["treatment", "concentration"], ["survival", "young", "offspring", "length"]):
        if not found.keys() & needed:
            raise InputError(
                f"{table.source} has no column of {' or '.join(needed)}. Its columns are: {', '.join(table.columns)}. "
                f'Name one, as in columns = {{ {needed[0]} = "{table.columns[-1]}" }}.{table.origin.hint}'
            )
    if "length" in found:
        table.check_unit(found["length"], units["length"])
    times = table.times(found["time"]) * _time_scale(table, found["time"], units["time"])
    values = {role: table.numbers(found[role]) for role in list(_USUAL)[3:] if role in found}
    filled = np.any([~np.isnan(each) for each in values.values()], axis=0)
    _refuse(table, found["time"], filled & ~(times >= 0), "the time is missing or negative. Count it from the start")
    for role, numbers in values.items():
        _refuse(table, found[role], numbers < 0, "the value is negative. Correct it, or leave the cell empty")
    replicates = np.array(table.text(found["replicate"]) if "replicate" in found else [""] * len(table))
    if "treatment" in found:
        labels = np.array(table.text(found["treatment"]))
    else:
        labels = _labels(values["concentration"], replicates, times)
    _refuse(
        table, found.get("treatment") or found["concentration"], filled & (labels == ""), "it is missing. Fill it in"
    )

    def entry(row: int, role: str, endpoint: str, value: float, weight: float = 1.0) -> Entry:
        return Entry(times[row], endpoint, value, labels[row], replicates[row], table.where(row, found[role]), weight)

    for role in (role for role in ("concentration", "length", "offspring") if role in values):
        yield from (
            entry(row, role, role, values[role][row]) for row in np.flatnonzero(~np.isnan(values[role])).tolist()
        )
    counted = np.any([~np.isnan(values.get(role, times * np.nan)) for role in ("survival", "young")], axis=0)
    vessels = defaultdict(list)
    for row in sorted(np.flatnonzero(counted), key=times.__getitem__):
        vessels[name_key(labels[row]), name_key(replicates[row])].append(row)
    for rows in map(np.array, vessels.values()):
        twice = np.diff(times[rows], prepend=-1) == 0
        _refuse(
            table, found["time"], twice, "this time comes twice. Tell the vessels apart in a column 'replicate'", rows
        )
        alive = values["survival"][rows] if "survival" in values else np.ones(len(rows))
        if "survival" in values:
            _check_survivors(table, found["survival"], alive, rows)
            yield from (entry(row, "survival", "survival", n) for row, n in zip(rows, alive, strict=True) if n == n)
        if "young" in values and "offspring" not in values:
            young, alive = values["young"][rows], np.fmin.accumulate(alive)
            rows, young, alive = (each[~np.isnan(young) | (rows == rows[0])] for each in (rows, young, alive))
            before = np.append(alive[0], alive[:-1])
            _refuse(table, found["young"], (before == 0) & (young > 0), "no mother was left. Correct the count", rows)
            # A mother who died counts for half of the interval. Once none is left, nothing more is known.
            each = np.cumsum(np.nan_to_num(young) / np.maximum((before + alive) / 2, 0.5))
            for k in np.flatnonzero((alive > 0) & (times[rows] > 0) & ~np.isnan(young)):
                yield entry(rows[k], "young", "offspring", each[k], alive[k])


def _check_survivors(table: Table, column: str | int, alive: Floats, rows: np.ndarray) -> None:
    _refuse(table, column, np.isnan(alive[:1]), "the number at the start is missing. Fill it in", rows)
    _refuse(table, column, alive % 1 > 0, "this is not a number of animals. Give counts, not fractions", rows)
    _refuse(table, column, alive > np.fmin.accumulate(alive), "more are alive than before. Correct the count", rows)


def _labels(concentrations: Floats, replicates: np.ndarray, times: Floats) -> np.ndarray:
    """For a table without treatments: the concentration, or the replicate if that names a course of exposure."""
    given = ~np.isnan(concentrations)
    levels, points = (
        set(zip(replicates[given], *(each[given] for each in more), strict=True))
        for more in ([concentrations], [times])
    )
    if (replicates != "").all() and len(levels) > len(set(replicates[given])) and len(points) == given.sum():
        return replicates
    return np.array([f"{value:g}" if value == value else "" for value in concentrations])


def _units_in(table: Table, column: str | int | None) -> Iterator[tuple[str, str]]:
    if column is not None and len(table):
        position = table._position(column)
        yield split_unit(table.columns[position])[1] or table._units.get(position, ""), table.where(0, column)
        for name in filter(table.has, ("unit", "conc_unit", "concentration_unit")):
            yield from ((text, table.where(row, name)) for row, text in enumerate(table.text(name)))


def _one_unit(stated: list[tuple[str, str]]) -> str:
    def key(unit: str) -> str:
        return name_key(unit).replace("\u03bc", "u").replace("_", "").replace("mol/l", "m")

    stated = [(unit, place) for unit, place in stated if unit]
    for unit, place in stated:
        if key(unit) != key(stated[0][0]):
            raise InputError(f"{place}: the unit is {unit}, but {stated[0][0]} in {stated[0][1]}. Convert to one unit.")
    return stated[0][0] if stated else ""


def _respelt(tables: list[list[Entry]]) -> list[Entry]:
    """The long tables as one. Labels that differ only in case and spacing are the same."""
    spellings: dict[str, str] = {}
    tables = [
        [row._replace(treatment=spellings.setdefault(name_key(row.treatment), str(row.treatment))) for row in rows]
        for rows in tables
    ]
    rows = [row for rows in tables for row in rows]
    dosed = dict.fromkeys(row.treatment for row in rows if row.endpoint == "concentration")
    for row in (row for row in rows if row.treatment not in dosed):
        raise InputError(
            f"{row.place}: the treatment '{row.treatment}' has no concentration. {suggest(row.treatment, dosed)}"
        )
    shared = set.intersection(*({row.treatment for row in each} for each in tables)) if tables else set()
    for label, place in {row.treatment: row.place for row in reversed(rows) if row.treatment not in shared}.items():
        warnings.warn(f"{place}: not every table has the treatment '{label}'. Check its spelling.", stacklevel=2)
    return rows


def _exposures(rows: list[Entry]) -> dict[str, tuple[Floats, Floats]]:
    points: dict[str, dict[float, Entry]] = defaultdict(dict)
    for row in (row for row in rows if row.endpoint == "concentration"):
        if (other := points[row.treatment].setdefault(row.time, row)).value != row.value:
            raise InputError(
                f"{row.place}: '{row.treatment}' has {row.value:g} at this time, but {other.value:g} in {other.place}. "
                "Give one concentration, in one unit, or make them two treatments."
            )
    found = {}
    for label, own in points.items():
        times, values = np.array(sorted((time, row.value) for time, row in own.items())).T
        kept = slice(int(times[0] == 0), None) if np.ptp(values) else slice(1)
        found[label] = np.append(0.0, times)[kept], np.append(values[0], values)[kept]  # the first holds from time 0
    return found
