"""Find the row of column names under titles and notes."""

import functools
from collections import Counter
from collections.abc import Sequence

from jaxebt.formats.tables.cells import Cell, Row, as_text
from jaxebt.formats.tables.dates import is_date
from jaxebt.formats.tables.names import matches
from jaxebt.formats.tables.numbers import is_missing, is_number

SEARCHED_ROWS = 100


@functools.lru_cache(maxsize=1024)
def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(str(cell))


def only_values(cells: Sequence[Cell]) -> bool:
    return all(is_value(cell) or is_missing(cell) for cell in cells) and any(map(is_value, cells))


def is_comment(row: Row) -> bool:
    """A note that starts with #. A label may do so too, but then its row has values."""
    return as_text(row.cells[0]).startswith("# ") and not any(map(is_value, row.cells[1:]))


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows[:SEARCHED_ROWS])
    # Titles, notes and rows of missing values are narrow, and may outnumber the full rows of a short table.
    return max(widths, key=lambda width: (width > 1 and widths[width] > 1, widths[width], width), default=0)


def find_header(rows: Sequence[Row], expect: Sequence[str]) -> int:
    """The header's position among the rows. In a table without one, that of a row of values."""
    rows = rows[:SEARCHED_ROWS]
    width = usual_width(rows)
    scores, widest_names = [], 0
    for row in rows:
        filled, has_values = _filled(row.cells), any(map(is_value, row.cells[:50]))
        # An expected name may also be a title by itself, or a cell in a long table.
        possible = filled >= min(width, 2) and not (has_values and filled <= widest_names)
        scores.append((matches(row.cells, expect) if possible else 0, min(filled, width)))
        widest_names = widest_names if has_values else max(widest_names, filled)
    if max(scores)[0]:
        position = scores.index(max(scores))
    else:
        wide = [i for i, row in enumerate(rows) if _spans(row.cells, width)]
        pairs = zip(wide, [*wide[1:], None], strict=False)
        position = next((i for i, below in pairs if below is None or not _is_title(rows[i], rows[below])), 0)
    if only_values(rows[position].cells):
        while position and only_values(rows[position - 1].cells):
            position -= 1
        # Names that leave a margin or a column of row names uncovered are names still.
        above = rows[position - 1].cells if position else []
        position -= _filled(above) > 1 and not as_text(above[0]).endswith(":")
    return position


def _filled(cells: list[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _spans(cells: list[Cell], width: int) -> bool:
    full = len(cells) >= width and _filled(cells) >= max(width - 1, 1)
    return full and (len(cells) == 1 or _filled(cells) > 1 or cells[0] == "")


def _is_title(row: Row, following: Row) -> bool:
    """Whether a row as wide as the table is still only a note above it."""
    first = as_text(row.cells[0])
    if any(map(is_value, following.cells)):
        return first.endswith(":")
    apart = following.number > row.number + 1
    return apart or first.startswith("#") or first.endswith(":") or any(map(is_value, row.cells))
