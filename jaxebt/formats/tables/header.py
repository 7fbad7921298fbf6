"""Find the row of column names under titles and notes, and match names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from jaxebt.formats.tables.dates import is_date
from jaxebt.formats.tables.format import Cell, Row
from jaxebt.formats.tables.numbers import is_number

SEARCHED_ROWS = 100
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def trim(text: str) -> str:
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE).strip())


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def name_key(name: Cell) -> str:
    """What names have in common when they differ only in case and spacing."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", trim(as_text(name))).casefold())


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(str(cell))


def matches(cells: list[Cell], expect: Sequence[str]) -> int:
    return len({*map(name_key, cells)} & {*map(name_key, expect)}) if expect else 0


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows[:SEARCHED_ROWS])
    # Titles, notes and rows of missing values are narrow, and may outnumber the full rows of a short table.
    return max(widths, key=lambda width: (width > 1 and widths[width] > 1, widths[width], width), default=0)


def find_header(rows: list[Row], expect: Sequence[str]) -> int:
    """The header's position among rows that are not empty."""
    rows = rows[:SEARCHED_ROWS]
    width = usual_width(rows)
    scores, widest_names = [], 0
    for _, cells in rows:
        filled, has_values = _filled(cells), any(map(is_value, cells[:50]))
        # An expected name may also be a title by itself, or a cell in a long table.
        possible = filled >= min(width, 2) and not (has_values and filled <= widest_names)
        scores.append((matches(cells, expect) if possible else 0, filled))
        widest_names = widest_names if has_values else max(widest_names, filled)
    best = max(scores)
    if best[0]:
        return scores.index(best)
    wide = [i for i, (_, cells) in enumerate(rows) if len(cells) >= width and _filled(cells) >= max(width - 1, 1)]
    wide = [i for i in wide if len(rows[i][1]) == 1 or _filled(rows[i][1]) > 1 or rows[i][1][0] == ""]
    for this, following in zip(wide, [*wide[1:], None], strict=False):
        if following is None or not _is_title(rows[this], rows[following]):
            return this
    return 0


def _filled(cells: list[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _is_title(row: Row, following: Row) -> bool:
    """Whether a row as wide as the table is still only a note above it."""
    first = as_text(row[1][0])
    if any(map(is_value, following[1])):
        return first.endswith(":")
    apart = following[0] > row[0] + 1
    return apart or first.startswith("#") or first.endswith(":") or any(map(is_value, row[1]))
