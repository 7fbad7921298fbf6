"""Numbers as they are spelt around the world."""

import re
from collections.abc import Iterable

from jaxebt.formats.tables.cells import Cell

MARKS = ".,"
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"


def _grammar(mark: str) -> tuple[re.Pattern[str], dict[int, str | None]]:
    other = MARKS.replace(mark, "")
    grouped = rf"[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*"
    mantissa = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    pattern = re.compile(rf"[-+\u2212]?{mantissa}(?:[eE][-+\u2212]?\d+)?", re.ASCII)
    return pattern, str.maketrans({mark: ".", "\u2212": "-", **dict.fromkeys(other + _SPACES)})


_GRAMMARS = {mark: _grammar(mark) for mark in MARKS}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def parse_number(cell: Cell, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if not isinstance(cell, str):
        return cell
    pattern, plain = _GRAMMARS[mark]
    return float(cell.translate(plain)) if pattern.fullmatch(cell) else None


def is_number(cell: Cell) -> bool:
    return any(parse_number(cell, mark) is not None for mark in MARKS)


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell needs: 0,5 needs the comma, while 1,234 and 12 prove nothing."""
    proven = set()
    for cell in set(cells):
        possible = [mark for mark in MARKS if parse_number(cell, mark) is not None]
        if len(possible) == 1:
            proven.add(possible[0])
    return proven
