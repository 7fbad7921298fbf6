"""A table whose cells become numbers, times or text only when a column is asked for."""

from __future__ import annotations

import functools
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxebt.errors import InputError, suggest
from jaxebt.formats.tables.cells import Cell, Faulty, Merged, Origin, as_text, trim
from jaxebt.formats.tables.dates import days, from_serial, is_date
from jaxebt.formats.tables.format import TableFormat, setting
from jaxebt.formats.tables.names import bare_key, name_key, split_unit, units_differ
from jaxebt.formats.tables.numbers import MARKS, is_missing, is_number, parse_number, proven_marks
from jaxebt.formats.tables.writing import NamedColumns, plain_columns

if TYPE_CHECKING:
    from jaxebt._types import Floats

# What other scripts, and UTF-8 with a damaged byte, look like when they are read as Western European.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]")
# A spreadsheet's own numbers for 1954 and 2119, which show when a date loses its formatting.
_SERIALS = (20_000, 80_000)
_POSITION = re.compile(r"(column_)?(\d{1,5})")
_ENCODING_HINT = (
    " The file is not valid UTF-8 and was taken to be Western European. Save it as UTF-8, or name its code page, "
    f"as in {setting('encoding', 'cp1252')} (cp1250 is Central European, cp1251 Cyrillic)."
)


class Table:
    """Columns of equal length, as `read_table` returns them.

    Ask for a column by its position, from 1, or by its name. Letter case, stray spaces and a unit in brackets do not
    matter: "total" finds `Total (n)`.

    Attributes:
        columns: The names. One that the file lacks is "column 1", "column 2" and so on.
        source: The file, and a workbook's sheet.

    Example:
        >>> table = jaxebt.Table.from_columns({"Day": [0, 7], "Total (n)": [6, 41]})
        >>> table.numbers("total").tolist()
        [6.0, 41.0]
    """

    def __init__(
        self,
        names: Sequence[str],
        cells: Sequence[Sequence[Cell]],
        *,
        rows: Sequence[int],
        origin: Origin,
        format: TableFormat,
        units: Sequence[str] = (),
    ) -> None:
        self.columns = tuple(name or f"column {position}" for position, name in enumerate(names, 1))
        self.source = origin.source
        self.has_header = any(names)
        self.origin = origin
        self._keys = [name_key(name) for name in self.columns]
        self._bare_keys = [bare_key(name) for name in self.columns]
        self._units = dict(enumerate(units))
        self._cells = cells
        self._rows = rows
        self._format = format

    @classmethod
    def from_columns(cls, columns: NamedColumns, format: TableFormat | None = None) -> Table:
        """A table from a dict of sequences, or a pandas DataFrame."""
        named = [(name, _with_readable_dates(values)) for name, values in columns.items()]
        cells = [[_cell(value) for value in values] for values in plain_columns(named)]
        rows = range(1, len(cells[0]) + 1 if cells else 1)
        names = [trim(str(name)) for name, _ in named]
        return cls(names, cells, rows=rows, origin=Origin("The table", usual_mark="."), format=format or TableFormat())

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"Table({len(self)} rows; columns: {', '.join(self.columns)})"

    def has(self, name: str | int) -> bool:
        """Whether there is such a column."""
        return bool(self._candidates(name))

    def where(self, index: int, name: str | int) -> str:
        """The file, row and column of a cell, to open a message with."""
        return f"{self.source}, row {self._rows[index]}, column '{self.columns[self._position(name)]}'"

    def text(self, name: str | int) -> list[str]:
        """The cells as they were typed: only an empty one is "", and `NA` or `None` stay words."""
        cells = self._cells[self._position(name)]
        for index, cell in enumerate(cells):
            if isinstance(cell, Faulty):
                raise InputError(f"{self.where(index, name)}: {self._why_not(cell)}")
        texts = [as_text(cell) for cell in cells]
        doubtful = [i for i, text in enumerate(texts) if not text.isascii()] if self.origin.guessed_encoding else []
        if doubtful:
            garbled = next((i for i in doubtful if _GARBLED.search(texts[i])), None)
            index = doubtful[0] if garbled is None else garbled
            message = f"{self.where(index, name)} reads '{texts[index]}'.{_ENCODING_HINT}"
            if garbled is not None:
                raise InputError(message)
            warnings.warn(message, stacklevel=2)
        return texts

    def numbers(self, name: str | int) -> Floats:
        """The column as finite floats, with NaN where a value is missing. A merged cell counts once."""
        cells = self._cells[self._position(name)]
        return self._parsed(["" if isinstance(cell, Merged) else cell for cell in cells], name)

    def times(self, name: str | int) -> Floats:
        """Numbers as they are, or dates as days since `start_date` or else the earliest. NaN where missing."""
        position = self._position(name)
        cells = self._cells[position]
        given = {index: as_text(cell) for index, cell in enumerate(cells) if not is_missing(cell)}
        if not given or not is_date(next(iter(given.values()))):
            numbers = self._parsed(cells, name)
            dated = self._format.start_date is not None or "date" in re.split(r"[\W_]", self._keys[position])
            if not (given and dated and np.nanmin(numbers) > _SERIALS[0] and np.nanmax(numbers) < _SERIALS[1]):
                return numbers
            given = {index: from_serial(numbers[index], self.origin.epoch) for index in given}
        elapsed = days(given, self._format, lambda index: self.where(index, name))
        return np.array([elapsed.get(index, math.nan) for index in range(len(self))])

    def check_unit(self, name: str | int, unit: str) -> None:
        """Object if the column is plainly not in `unit`, unless `name` spells its unit out. Nothing is converted."""
        position = self._position(name)
        column = self.columns[position]
        if isinstance(name, str) and name_key(name) == self._bare_keys[position] != self._keys[position]:
            if units_differ(stated := split_unit(column)[1], unit):
                raise InputError(
                    f"{self.source}: the column '{column}' is in {stated}, but '{name}' is wanted in {unit}. Convert "
                    f"it, or ask for it by its whole name, '{column}', to take the numbers as they are."
                )
        elif units_differ(stated := self._units.get(position, ""), unit):
            message = f"{self.source}: the column '{column}' is in {stated}, but its numbers are taken as {unit}."
            warnings.warn(message, stacklevel=2)

    def _candidates(self, name: str | int) -> list[int]:
        if not isinstance(name, str):
            return [name - 1] if 1 <= name <= len(self.columns) else []
        key = name_key(name)
        for keys in (self._keys, self._bare_keys):
            if key in keys:
                return [position for position, other in enumerate(keys) if other == key]
        # Under a header, "2" could only be a name, such as a dose.
        numbered = _POSITION.fullmatch(key)
        return self._candidates(int(numbered[2])) if numbered and (numbered[1] or not self.has_header) else []

    def _position(self, name: str | int) -> int:
        found = self._candidates(name)
        if not found:
            unread = _ENCODING_HINT if self.origin.guessed_encoding and not str(name).isascii() else ""
            hint = suggest(name, self.columns) if isinstance(name, str) else f"It has {len(self.columns)}, from 1."
            raise InputError(f"{self.source} has no column {name!r}. {hint}{unread}{self.origin.hint}")
        if (
            (row := self.origin.doubtful_header)
            and _POSITION.fullmatch(name_key(str(name)))
            and name not in self.columns
        ):
            raise InputError(
                f"{self.source}: row {row} may hold names or values. To read columns by position, say which: "
                f"{setting('header_row', row)}, or {setting('header_row', 0)} if the table has no header."
            )
        if len(found) == 1:
            return found[0]
        # Blocks that stand side by side repeat their times, and one block may end early.
        fullest = max(found, key=lambda position: sum(cell != "" for cell in self._cells[position]))
        for other in found:
            for index, (one, two) in enumerate(zip(self._cells[fullest], self._cells[other], strict=True)):
                if not _agrees(two, one):
                    first, second = sorted([fullest + 1, other + 1])
                    raise InputError(
                        f"{self.source}: columns {first} and {second} share the name '{name}', but differ in row "
                        f"{self._rows[index]}. Give each its own name, or ask for one as 'column {first}'."
                    )
        return fullest

    def _parsed(self, cells: Sequence[Cell], name: str | int) -> Floats:
        marks = self._format.decimal or MARKS
        values: dict[Cell, float] = {}
        ambiguous = []
        for cell in dict.fromkeys(cells):
            readings = [math.nan] if is_missing(cell) else [parse_number(cell, mark) for mark in marks]
            possible = {reading for reading in readings if reading is not None}
            if not possible or any(map(math.isinf, possible)):
                raise InputError(f"{self.where(cells.index(cell), name)}: {self._why_not(cell)}")
            if len(possible) > 1:
                ambiguous.append(str(cell))
            values[cell] = possible.pop()
        proven = proven_marks(cells) if ambiguous else set()
        for cell in ambiguous:
            mark = self._settle(cell, proven)
            if mark is None:
                choices = (f"{as_text(parse_number(cell, m) or 0.0)} ({setting('decimal', m)})" for m in MARKS)
                raise InputError(
                    f"{self.where(cells.index(cell), name)}: '{cell}' is ambiguous, as the mark may be a decimal one "
                    f"or group thousands. Say whether it is {' or '.join(choices)}."
                )
            values[cell] = parse_number(cell, mark) or 0.0
        return np.array([values[cell] for cell in cells], dtype=float)

    def _settle(self, cell: str, proven: set[str]) -> str | None:
        """The decimal mark for a cell such as 1,234, given those that its own column proves."""
        if proven:
            return next(iter(proven)) if len(proven) == 1 else None
        # Other columns may show that the mark is a decimal one. They are too weak a reason to multiply by 1000.
        elsewhere = self._proven_anywhere or {self.origin.usual_mark}
        mark = "." if "." in cell else ","
        return mark if elsewhere == {mark} else None

    @functools.cached_property
    def _proven_anywhere(self) -> set[str]:
        numeric = (cells for cells in map(set, self._cells) if all(is_missing(c) or is_number(c) for c in cells))
        return {mark for cells in numeric for mark in proven_marks(cells)}

    def _why_not(self, cell: Cell) -> str:
        text = as_text(cell)
        shown = text if len(text) <= 40 else f"{text[:40]}..."
        if text.startswith("="):
            return f"the formula '{shown}' has no stored value. Open the file in a spreadsheet and save it again."
        if isinstance(cell, Faulty):
            return f"the cell holds the error {shown}. Mend its formula, or leave it empty."
        if self._format.decimal and is_number(text) and parse_number(text, self._format.decimal) is None:
            return f"'{shown}' is not a number under {setting('decimal', self._format.decimal)}. Change one of them."
        return f"'{shown}' is not a finite number. Correct it, or leave the cell empty or NA if the value is missing."


def _agrees(cell: Cell, other: Cell) -> bool:
    if cell in ("", other) or (is_missing(cell) and is_missing(other)):
        return True
    marks = proven_marks([cell, other]) or MARKS
    return is_number(cell) and all(parse_number(cell, mark) == parse_number(other, mark) for mark in marks)


def _with_readable_dates(values: Iterable[object]) -> Iterable[object]:
    """NumPy turns its dates and durations into counts of nanoseconds when asked for Python values."""
    dtype = getattr(values, "dtype", None)
    kind = dtype.kind if isinstance(dtype, np.dtype) else None
    if kind == "m":
        return np.asarray(values) / np.timedelta64(1, "D")
    return np.asarray(values).astype("datetime64[us]") if kind == "M" else values


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else trim(str(value))
