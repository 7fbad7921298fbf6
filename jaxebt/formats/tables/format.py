"""The settings that settle what a table leaves ambiguous, and the limits on its size."""

import dataclasses
import datetime

from jaxebt.errors import InputError, as_count, suggest

MAX_BYTES = 30_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 3_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableFormat:
    """How a table was saved. Whatever is not given is detected.

    Args:
        encoding: Of a text file, such as "utf-8" or "cp1250".
        delimiter: The character between cells. " " stands for any run of spaces and tabs.
        decimal: "." or ",". The other one may then group thousands.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        start_date: The date of day 0, as a date or "2024-03-31". By default it is the earliest in the column.
        sheet: The name of a workbook's sheet, or its position from 1.
        header_row: The row with the column names, from 1, or 0 if there is none.

    Raises:
        InputError: If a setting is not one of its choices.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("lengths.csv").write_text("day;length\\n7;1,250\\n")
        >>> jaxebt.read_table("lengths.csv", jaxebt.TableFormat(decimal=",")).numbers("length")
        array([1.25])
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    start_date: datetime.datetime | datetime.date | str | None = None
    sheet: str | int | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        for key, choices in [("decimal", [".", ","]), ("date_order", ["dmy", "mdy", "ymd"])]:
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"format.{key} must be {' or '.join(map(repr, choices))}, not {value!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                hint = suggest(str(self.encoding), ["utf-8", "utf-16", "cp1250", "cp1251", "cp1252"])
                raise InputError(f"format.encoding {self.encoding!r} is not a text encoding. {hint}") from None
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise InputError(f'format.delimiter must be one character, such as ";" or "\\t", not {mark!r}.')
        if self.header_row is not None:
            as_count("format.header_row", self.header_row, 0)
        start_of(self)


def start_of(format: TableFormat) -> datetime.datetime | None:
    if format.start_date is None:
        return None
    try:
        return datetime.datetime.fromisoformat(str(format.start_date))
    except ValueError:
        raise InputError(f"format.start_date must be a date such as 2024-03-31, not {format.start_date!r}.") from None


def setting(key: str, value: str | int) -> str:
    """A setting as it is typed in a config."""
    return f'format = {{ {key} = "{value}" }}' if isinstance(value, str) else f"format = {{ {key} = {value} }}"


def check_size(source: str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(f"{source} is too large: the limit is {limit:,} {unit}. Save only the part that you need.")
