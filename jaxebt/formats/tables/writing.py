"""Write CSV files that are safe to open in a spreadsheet."""

import csv
import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import Protocol, TextIO, runtime_checkable

import numpy as np

from jaxebt.errors import InputError
from jaxebt.formats.atomic import atomic_file

# What a spreadsheet would run as a formula. Leading apostrophes count too, so that the escape can be undone.
_FORMULA = re.compile(r"['\s]*(?![+-][0-9.]+\Z)[=+\-@]")
_BLOCK = 10_000


@runtime_checkable
class NamedColumns(Protocol):
    """A dict of sequences or arrays, or a pandas DataFrame, whose names may repeat."""

    def items(self) -> Iterable[tuple[object, Iterable[object]]]: ...


def write_table(path: str | os.PathLike[str], columns: NamedColumns) -> None:
    """Write columns of equal length as UTF-8 CSV, atomically and with every digit of each number."""
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        # The csv module quotes only the line ends that it writes, so both kinds are written and one is cut off.
        writer = csv.writer(_Lines(stream), lineterminator="\r\n")
        writer.writerow(_spell(str(name)) for name, _ in columns.items())
        for block in _blocks(list(columns.items())):
            writer.writerows(map(_spell, row) for row in zip(*plain_columns(block), strict=True))


def _blocks(columns: Sequence[tuple[object, Iterable[object]]]) -> list[Sequence[tuple[object, Iterable[object]]]]:
    """Long arrays in parts, since their numbers take four times the memory as Python values."""
    arrays = [(name, values) for name, values in columns if isinstance(values, np.ndarray)]
    lengths = {len(values) for _, values in arrays}
    if len(arrays) < len(columns) or len(lengths) != 1:
        return [columns]
    starts = range(0, max(lengths), _BLOCK)
    return [[(name, values[start : start + _BLOCK]) for name, values in arrays] for start in starts]


def plain_columns(columns: Sequence[tuple[object, Iterable[object]]]) -> list[list[object]]:
    """Named arrays and other sequences as lists of Python values, checked for equal length."""
    cells = [values.tolist() if hasattr(values, "tolist") else list(map(_plain, values)) for _, values in columns]
    if len(set(map(len, cells))) > 1:
        lengths = ", ".join(f"'{name}' has {len(values)}" for (name, _), values in zip(columns, cells, strict=True))
        raise InputError(f"The columns of a table must be equally long, but {lengths}.")
    return cells


def unescape(text: str) -> str:
    """Undo the apostrophe that `write_table` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text


class _Lines:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, line: str) -> None:
        self._stream.write(line.removesuffix("\r\n") + "\n")


def _plain(value: object) -> object:
    return np.asarray(value).item() if hasattr(value, "dtype") else value


def _spell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else repr(float(value))
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) else text
