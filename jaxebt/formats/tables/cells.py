"""Cells and rows, as they come from text or from a workbook."""

import datetime
import unicodedata
from typing import NamedTuple

# Workbooks hold true numbers, which no decimal mark can confuse. Everything else is text, without stray spaces.
Cell = str | float

# The dates from which spreadsheets count. Excel for the Mac long used the second.
EPOCH_1900 = datetime.datetime(1899, 12, 30)
EPOCH_1904 = datetime.datetime(1904, 1, 1)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


class Faulty(str):
    """A formula with no stored value, or an error such as #REF!: neither a label nor a missing value."""


class Merged(float):
    """The number in a merged cell, in its later rows. It labels them, but is not measured again."""


class Row(NamedTuple):
    """A row that is not empty, without the empty cells at its end."""

    number: int  # as an editor or spreadsheet shows it
    cells: list[Cell]
    fields: int = 0  # in text, the number of cells with those empty ones
    line: str = ""


class Origin(NamedTuple):
    """What a file tells about its cells."""

    source: str
    delimiter: str | None = None
    usual_mark: str = ""  # the decimal mark to assume where no number proves one
    guessed_encoding: bool = False
    epoch: datetime.datetime = EPOCH_1900
    doubtful_header: int = 0  # the row that was taken for names, if it might be one of values
    hint: str = ""  # for the message about a column that is not there


def trim(text: str) -> str:
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def without_empty_end(cells: list[Cell]) -> list[Cell]:
    end = len(cells)
    while end and cells[end - 1] == "":
        end -= 1
    return cells[:end]
