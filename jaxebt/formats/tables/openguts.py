"""Survival tests in the layout of openGUTS: a title, survivors, the unit of concentration, and concentrations."""

from __future__ import annotations

import dataclasses
import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxebt.errors import InputError
from jaxebt.formats.tables.cells import Origin, Row, as_text
from jaxebt.formats.tables.format import TableFormat
from jaxebt.formats.tables.layout import as_table
from jaxebt.formats.tables.names import name_key, split_unit, units_differ
from jaxebt.formats.tables.table import Table

if TYPE_CHECKING:
    from jaxebt._types import Floats

_SURVIVORS = re.compile(r"survival[\s_]+time", re.IGNORECASE)
_CONCENTRATIONS = re.compile(r"concentration[\s_]+time", re.IGNORECASE)
_UNIT = re.compile(r"concentration[\s_]+units?\s*:?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class SurvivalTest:
    """A test whose numbers have been checked. Each table has its own times first, then a column for each treatment.

    Attributes:
        title: The text above the tables.
        survivors: The number alive, which is missing where it was not counted.
        concentrations: The concentration, which is missing where it was not measured.
        unit: That of the concentrations.

    Example:
        >>> from pathlib import Path
        >>> survivors = "Survival time [d],Control,High\\n0,20,20\\n2,19,11\\n"
        >>> exposure = "Concentration unit:,mg/L\\nConcentration time [d],Control,High\\n0,0,3\\n"
        >>> _ = Path("test.txt").write_text(survivors + exposure)
        >>> jaxebt.read_openguts("test.txt").survivors.numbers("High").tolist()
        [20.0, 11.0]
    """

    title: str
    survivors: Table
    concentrations: Table
    unit: str

    @property
    def treatments(self) -> tuple[str, ...]:
        """Their names, in the order of the file."""
        return self.survivors.columns[1:]

    @property
    def time_unit(self) -> str:
        """As the header gives it, or else days."""
        return split_unit(self.survivors.columns[0])[1] or "d"

    def exposure(self, treatment: str) -> tuple[Floats, Floats]:
        """Times from 0, and concentrations. Straight lines join them, a repeated time is a jump, the last is held."""
        values = self.concentrations.numbers(treatment)
        return self.concentrations.times(1)[~np.isnan(values)], values[~np.isnan(values)]


def is_survival_test(rows: list[Row]) -> bool:
    start = _find(rows[:100], _SURVIVORS)
    return start is not None and any(_find(rows[start:], mark) for mark in (_CONCENTRATIONS, _UNIT))


def has_survivors(table: Table) -> bool:
    """Whether a table is laid out as the survivors of a test."""
    return len(table.columns) > 1 and bool(_SURVIVORS.match(table.columns[0]))


def as_survival_test(rows: list[Row], origin: Origin, format: TableFormat) -> SurvivalTest:
    first = _find(rows, _SURVIVORS)
    second = None if first is None else _find(rows, _CONCENTRATIONS, first)
    if first is None or second is None:
        lacking = "Survival time [d]" if first is None else "Concentration time [d]"
        raise InputError(
            f"{origin.source} is not a whole openGUTS test: no row starts with '{lacking}'. It needs a table of "
            f"survivors, a line such as 'Concentration unit: mg/L', and a table of concentrations.{origin.hint}"
        )
    unit_row = _find(rows[:second], _UNIT, first)
    unit = "" if unit_row is None else _UNIT.sub("", _text(rows[unit_row])).strip()
    origin = origin._replace(usual_mark=".")  # as openGUTS demands
    survivors, concentrations = (
        as_table(block, origin, dataclasses.replace(format, header_row=block[0].number), ())
        for block in (rows[first : unit_row or second], rows[second:])
    )
    _check_names(survivors, concentrations, (rows[first].number, rows[second].number))
    _check_survivors(survivors)
    _check_concentrations(concentrations)
    return SurvivalTest(" ".join(map(_text, rows[:first])), survivors, concentrations, unit)


def _text(row: Row) -> str:
    return " ".join(as_text(cell) for cell in row.cells if cell != "")


def _find(rows: list[Row], mark: re.Pattern[str], start: int = 0) -> int | None:
    found = [i for i in range(start, len(rows)) if mark.match(_text(rows[i]))]
    if mark is _SURVIVORS:  # a title may start with the same words
        found = [i for i in found if i + 1 not in found and len(rows[i].cells) > 1] or found
    return next(iter(found), None)


def _check_names(survivors: Table, concentrations: Table, headers: tuple[int, int]) -> None:
    counted, dosed = ([name_key(name) for name in table.columns[1:]] for table in (survivors, concentrations))
    if not counted or sorted(counted) != sorted(set(dosed)) or len(dosed) != len(counted):
        sides = zip(headers, (survivors, concentrations), (counted, dosed), (dosed, counted), strict=True)
        odd = [
            f", row {row}, column '{name}'"
            for row, table, own, other in sides
            for name, key in zip(table.columns[1:], own, strict=True)
            if key not in other or own.count(key) > 1
        ]
        raise InputError(
            f"{survivors.source}{''.join(odd[:1])}: it has survivors of "
            f"{', '.join(survivors.columns[1:]) or 'nothing'}, and concentrations "
            f"of {', '.join(concentrations.columns[1:]) or 'nothing'}. Name each treatment once in both tables."
        )
    units = [split_unit(table.columns[0])[1] for table in (survivors, concentrations)]
    if units_differ(*units):
        raise InputError(
            f"{survivors.source}, row {headers[1]}, column '{concentrations.columns[0]}': the file has times in "
            f"{' and in '.join(units)}. Use one unit in both tables."
        )


def _check_survivors(table: Table) -> None:
    _refuse(table, 1, np.diff(_times(table), prepend=-1) == 0, "this time comes twice. Keep one count for each time")
    for name in table.columns[1:]:
        alive = _values(table, name)
        _refuse(table, name, alive % 1 > 0, "this is not a number of animals. Give counts, not fractions")
        _refuse(table, name, alive > np.fmin.accumulate(alive), "more are alive than before. Correct the count")


def _check_concentrations(table: Table) -> None:
    _times(table)
    for name in table.columns[1:]:
        _values(table, name)


def _times(table: Table) -> Floats:
    if not len(table):
        raise InputError(f"{table.source} has no rows under '{table.columns[0]}'. Give at least that of time 0.")
    times = table.times(1)
    _refuse(table, 1, np.isnan(times), "the time is missing. Fill it in, or remove the row")
    _refuse(table, 1, times[:1] != 0, "a test starts at time 0. Add that row")
    _refuse(table, 1, np.diff(times, prepend=0) < 0, "this time is before the one above. Put the rows in order")
    return times


def _values(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    _refuse(table, name, np.isnan(values[:1]), "the value at time 0 is missing. Fill it in")
    _refuse(table, name, values < 0, "the value is negative. Write - for one that is missing")
    return values


def _refuse(table: Table, column: str | int, wrong: NDArray[np.bool_], why: str) -> None:
    if wrong.any():
        raise InputError(f"{table.where(int(wrong.argmax()), column)}: {why}.")
