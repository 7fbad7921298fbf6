"""Column names, and the units in them."""

import re
import unicodedata
from collections.abc import Sequence

from jaxebt.formats.tables.cells import Cell, as_text, trim

_WITH_UNIT = re.compile(r"([^(\[]*)(?:\((.*)\)|\[(.*)\])", re.DOTALL)
# Brackets that make a column another quantity than its name: `Total (log)`, `Total (SD)`, `Total (x1000)`.
_NO_UNIT = re.compile(
    r"%|\b(?:log\d*|ln|sqrt|s\.?d|s\.?e|sem|ci|percent|thousands?|millions?)\b|^[x\u00d7*]? ?(?:10|1e\d)", re.IGNORECASE
)
_COUNTS = re.compile(r"indiv\w*|inds|animals?|counts?|numbers?|cells|eggs|yyyy|[nm\u03bc]mol", re.IGNORECASE)
_SPELLINGS = [
    "s sec second",
    "min minute",
    "h hr hour",
    "d day",
    "wk week",
    "mo month",
    "y yr year",
    "um \u03bcm micron",
    "mm",
    "cm",
    "m",
    "ug \u03bcg",
    "mg",
    "g",
    "kg",
    "ul \u03bcl",
    "ml",
    "l litre liter",
]
_UNITS = {
    spelling + plural: spellings.split()[0]
    for spellings in _SPELLINGS
    for spelling in spellings.split()
    for plural in (["", "s"] if len(spelling) > 1 else [""])
}


def name_key(name: Cell) -> str:
    """What names have in common when they differ only in case and spacing."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", trim(as_text(name))).casefold())


def split_unit(name: str) -> tuple[str, str]:
    """`Time (d)` as "Time" and "d"."""
    match = _WITH_UNIT.fullmatch(name)
    return (match[1].strip(), (match[2] or match[3] or "").strip()) if match else (name, "")


def bare_key(name: Cell) -> str:
    """The key without a unit, and without the # that makes a header a comment to other programs."""
    bare, unit = split_unit(unicodedata.normalize("NFKC", as_text(name)))
    # A longer word, as in `Total (dead)`, tells what was counted.
    words = re.findall(r"\b[^\W\d_]{4,}\b", re.split(r"/|\bper\b", unit)[0])
    other = _NO_UNIT.search(unit) or not all(is_unit(word) or _COUNTS.fullmatch(word) for word in words)
    return name_key(name if other else bare.removeprefix("#"))


def matches(cells: Sequence[Cell], expect: Sequence[str]) -> int:
    """How many of the expected names are among the cells."""
    return len({*map(name_key, cells), *map(bare_key, cells)} & {*map(name_key, expect)}) if expect else 0


def is_unit(text: str) -> bool:
    """Whether this is a common unit of time, length, mass or volume."""
    return name_key(text) in _UNITS


def units_differ(one: str, other: str) -> bool:
    """Whether two units surely differ, as h and d or mg/L and mg/mL do. Of others, such as n, nothing is known."""
    parts = [[_UNITS.get(name_key(part)) for part in re.split(r"/|\bper\b", unit)] for unit in (one, other)]
    return len(parts[0]) == len(parts[1]) and any(a and b and a != b for a, b in zip(*parts, strict=True))
