"""A table whose cells become numbers, times or text only when a column is asked for."""

import functools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxebt.errors import InputError, suggest
from jaxebt.formats.tables.dates import days, from_serial, is_date
from jaxebt.formats.tables.format import Cell, TableFormat, setting
from jaxebt.formats.tables.header import as_text, name_key, trim
from jaxebt.formats.tables.numbers import MARKS, is_missing, is_number, parse_number, proven_marks
from jaxebt.formats.tables.writing import plain_columns

# What other scripts, and UTF-8 with a damaged byte, look like when they are read as Western European.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]")
# A spreadsheet's own numbers for 1954 and 2119, which show when a date loses its formatting.
_SERIALS = (20_000, 80_000)
_ENCODING_HINT = (
    " The file is not valid UTF-8 and was taken to be Western European. Save it as UTF-8, or name its code page, "
    f"as in {setting('encoding', 'cp1252')} (cp1250 is Central European, cp1251 Cyrillic)."
)


class Table:
    """Named columns of equal length. Names match regardless of case and stray spaces."""

    def __init__(
        self,
        names: Sequence[str],
        cells: Sequence[Sequence[Cell]],
        *,
        source: str,
        rows: Sequence[int],
        format: TableFormat,
        usual_mark: str | None = None,
        guessed_encoding: bool = False,
    ) -> None:
        self.columns = tuple(names)
        self.source = source
        self._keys = [name_key(name) for name in names]
        self._cells = cells
        self._rows = rows
        self._format = format
        self._usual_mark = usual_mark
        self._guessed_encoding = guessed_encoding

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any], format: TableFormat | None = None) -> "Table":
        """A table from a dict of sequences, or a pandas DataFrame."""
        dated = {name: _with_readable_dates(values) for name, values in columns.items()}
        plain = plain_columns(dated)
        cells = [[_cell(value) for value in values] for values in plain.values()]
        rows = range(1, len(cells[0]) + 1 if cells else 1)
        names = [trim(name) for name in plain]
        return cls(names, cells, source="The table", rows=rows, format=format or TableFormat(), usual_mark=".")

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"Table({len(self)} rows; columns: {', '.join(self.columns)})"

    def has(self, name: str) -> bool:
        return name_key(name) in self._keys

    def where(self, index: int, name: str) -> str:
        """The file, row and column of a cell, to open a message with."""
        return f"{self.source}, row {self._rows[index]}, column '{self.columns[self._position(name)]}'"

    def text(self, name: str) -> list[str]:
        """The cells as they were typed: only an empty one is "", and `NA` or `None` stay words."""
        texts = [as_text(cell) for cell in self._cells[self._position(name)]]
        doubtful = [i for i, text in enumerate(texts) if not text.isascii()] if self._guessed_encoding else []
        if doubtful:
            garbled = next((i for i in doubtful if _GARBLED.search(texts[i])), None)
            index = doubtful[0] if garbled is None else garbled
            message = f"{self.where(index, name)} reads '{texts[index]}'.{_ENCODING_HINT}"
            if garbled is not None:
                raise InputError(message)
            warnings.warn(message, stacklevel=2)
        return texts

    def numbers(self, name: str) -> np.ndarray:
        """The column as finite floats, with NaN where a value is missing."""
        cells = self._cells[self._position(name)]
        marks = self._format.decimal or MARKS
        values: dict[Cell, float] = {}
        ambiguous = []
        for cell in dict.fromkeys(cells):
            readings = [math.nan] if is_missing(cell) else [parse_number(cell, mark) for mark in marks]
            possible = {reading for reading in readings if reading is not None}
            if not possible or any(map(math.isinf, possible)):
                raise InputError(f"{self.where(cells.index(cell), name)}: {self._why_not(as_text(cell))}")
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

    def times(self, name: str) -> np.ndarray:
        """Numbers as they are, or dates as days since `start_date` or else the earliest. NaN where missing."""
        cells = self._cells[self._position(name)]
        given = {index: as_text(cell) for index, cell in enumerate(cells) if not is_missing(cell)}
        if not given or not is_date(next(iter(given.values()))):
            numbers = self.numbers(name)
            dated = self._format.start_date is not None or "date" in name_key(name).split("_")
            if not (given and dated and np.nanmin(numbers) > _SERIALS[0] and np.nanmax(numbers) < _SERIALS[1]):
                return numbers
            given = {index: from_serial(numbers[index]) for index in given}
        elapsed = days(given, self._format, lambda index: self.where(index, name))
        return np.array([elapsed.get(index, math.nan) for index in range(len(self))])

    def _position(self, name: str) -> int:
        key = name_key(name)
        found = [position for position, other in enumerate(self._keys) if other == key]
        if not found:
            hint = _ENCODING_HINT if self._guessed_encoding and not name.isascii() else ""
            raise InputError(f"{self.source} has no column '{name}'. {suggest(name, self.columns)}{hint}")
        if len(found) > 1:
            places = " and ".join(str(position + 1) for position in found)
            raise InputError(f"{self.source}: columns {places} share the name '{name}'. Give each its own name.")
        return found[0]

    def _settle(self, cell: str, proven: set[str]) -> str | None:
        """The decimal mark for a cell such as 1,234, given those that its own column proves."""
        if proven:
            return next(iter(proven)) if len(proven) == 1 else None
        # Other columns may show that the mark is a decimal one. They are too weak a reason to multiply by 1000.
        elsewhere = self._proven_anywhere or {self._usual_mark or ""}
        mark = "." if "." in cell else ","
        return mark if elsewhere == {mark} else None

    @functools.cached_property
    def _proven_anywhere(self) -> set[str]:
        numeric = (cells for cells in map(set, self._cells) if all(is_missing(c) or is_number(c) for c in cells))
        return {mark for cells in numeric for mark in proven_marks(cells)}

    def _why_not(self, text: str) -> str:
        shown = text if len(text) <= 40 else f"{text[:40]}..."
        if text.startswith("="):
            return f"the formula '{shown}' has no stored value. Open the file in a spreadsheet and save it again."
        if self._format.decimal and is_number(text) and parse_number(text, self._format.decimal) is None:
            return f"'{shown}' is not a number under {setting('decimal', self._format.decimal)}. Change one of them."
        return f"'{shown}' is not a finite number. Correct it, or leave the cell empty or NA if the value is missing."


def _with_readable_dates(values: Any) -> Any:
    """NumPy turns its dates and durations into counts of nanoseconds when asked for Python values."""
    kind = values.dtype.kind if isinstance(getattr(values, "dtype", None), np.dtype) else None
    if kind == "m":
        return np.asarray(values) / np.timedelta64(1, "D")
    return np.asarray(values).astype("datetime64[us]") if kind == "M" else values


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else trim(str(value))
