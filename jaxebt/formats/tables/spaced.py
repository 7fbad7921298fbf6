"""Tables whose cells are parted by spaces, which may also stand inside a name or label, or for a missing value."""

import re
from collections.abc import Iterator, Sequence

from jaxebt.errors import InputError
from jaxebt.formats.tables.cells import Cell, Row, trim
from jaxebt.formats.tables.format import setting
from jaxebt.formats.tables.header import SEARCHED_ROWS, is_value, only_values

_QUOTED = r'"(?:[^"]|"")*+"'
_UNIT = r"(?:\([^()]{0,60}\)|\[[^\[\]]{0,60}\])"
# A unit in brackets belongs to the name before it.
_WORD = rf"{_QUOTED}|(?:[^\W\d][^ \t(\[]*+ ?)?{_UNIT}[^ \t]*+|[^ \t]++"
_WORDS = re.compile(_WORD)
_PHRASES = re.compile(rf"(?:{_WORD})(?: (?:{_WORD}))*+")


def spaced_rows(text: str) -> Iterator[Row]:
    """Rows that are split at every space. `lined_up` has the last word, once the header is known."""
    for number, match in enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text), 1):
        line = match[0].rstrip()
        if cells := _words(trim(line)):
            yield Row(number, cells, len(cells), line)


def spaced_header(rows: Sequence[Row], guess: int) -> int:
    """Sentences and labels split as a header does, so widths say little: the names stand right above the values."""
    rows = rows[:SEARCHED_ROWS]
    if only_values(rows[guess].cells):
        return guess
    labelled = not is_value(rows[-1].cells[0])
    data = [any(map(is_value, row.cells[labelled : None if labelled else 1])) for row in rows]
    named = [not data[i] and not re.match(r"[-(\[]|(d|h|days)$", str(row.cells[0])) for i, row in enumerate(rows)]
    end = next((i for i in range(guess, len(rows)) if data[i]), guess + 1)
    return next((i for i in reversed(range(end)) if named[i] and len(rows[i].cells) > 1), guess)


def lined_up(header: Row | None, body: list[Row], source: str) -> tuple[Row | None, list[Row]]:
    """Split so that every row has one cell for each name: at wide gaps if that works, or else at every space."""
    if not body:
        return header, body
    by_gaps = [row._replace(cells=_phrases(row.line)) for row in body]
    headers = [body[0].cells, by_gaps[0].cells] if header is None else _headers(header.line)
    # Where the two ways differ, half of a label may stand in another column's place. Padding shows whether it does.
    doubtful = [row for row, other in zip(body, by_gaps, strict=True) if row.cells != other.cells]
    splits = [
        (by_gaps, header is None or all(_has_whole_phrases(row, header) for row in doubtful)),
        (body, header is None or all(_has_words_in_line(row, header) for row in doubtful)),
    ]
    for rows, credible in splits:
        widths = {len(row.cells) for row in rows}
        for names in headers:
            if credible and widths == {len(names)}:
                return header and header._replace(cells=names), rows
    if header and (placed := _by_position(header, body)):
        return header, placed
    rows, counts = body if splits[1][1] else by_gaps, {len(names) for names in headers}
    odd = next((row for row in rows if len(row.cells) != len(rows[0].cells)), rows[0])
    odd = odd if len(rows[0].cells) in counts else rows[0]
    raise InputError(
        f"{source}, row {odd.number} has {len(odd.cells)} cells between spaces, which do not match those of row "
        f"{(header or rows[0]).number}. Write NA for a missing value and put quotes round names and labels with "
        f"spaces, or save the table as CSV. If the header or delimiter was misjudged, set it, as in "
        f"{setting('header_row', 3)} or {setting('delimiter', ';')}."
    )


def _by_position(header: Row, body: list[Row]) -> list[Row] | None:
    """Rows with blank cells, if the text is padded so that each word starts, or each ends, where one name does."""
    full = [row.line for row in body if len(row.cells) == len(header.cells)]
    gaps = {len(gap) for line in (header.line, *full) for gap in re.findall(r" +", _WORDS.sub("x", line))}
    padded = len(gaps) > 1 or any(line.startswith(" ") for line in full)
    if not (full and padded) or any(
        len(_PHRASES.findall(row.line)) < len(row.cells) < len(header.cells) for row in body
    ):
        return None
    for edge in (re.Match.start, re.Match.end):
        columns = {edge(name): column for column, name in enumerate(_WORDS.finditer(header.line))}
        places = [[columns.get(edge(word)) for word in _WORDS.finditer(row.line)] for row in body]
        if not any(None in each for each in places):
            filled = [dict(zip(each, _words(row.line), strict=True)) for each, row in zip(places, body, strict=True)]
            return [
                row._replace(cells=[cells.get(column, "") for column in range(len(columns))])
                for row, cells in zip(body, filled, strict=True)
            ]
    return None


def _headers(line: str) -> list[list[Cell]]:
    """The ways to split a row of names, which numpy and MATLAB write as a comment."""
    bare = line.lstrip("#% ")
    found = [names for text in (line, bare) for names in (_phrases(text, names=True), _words(text))]
    after_units = _phrases(re.sub(r"(?<=[)\]]) ", "  ", bare), names=True)
    return [*found, after_units] if bare.endswith((")", "]")) else found


def _has_words_in_line(row: Row, header: Row) -> bool:
    padded = any(re.search(r"\t|  |^ ", line) for line in (row.line, header.line))
    return not padded or _is_in_line(_WORDS, row, header)


def _has_whole_phrases(row: Row, header: Row) -> bool:
    """A phrase that starts with a number is a label such as `5 mg`, or two cells that a narrow gap has joined."""
    joined = any(is_value(str(cell).partition(" ")[0]) and not is_value(cell) for cell in _phrases(row.line))
    evenly_spaced = len(set(re.findall(r"\t+| {2,}", f"{header.line}\n{row.line}"))) == 1
    return not joined or evenly_spaced or _is_in_line(_PHRASES, row, header)


def _is_in_line(cell: re.Pattern[str], row: Row, header: Row) -> bool:
    pairs = zip(cell.finditer(row.line), cell.finditer(header.line), strict=False)
    return all(value.start() == name.start() or value.end() == name.end() for value, name in pairs)


def _words(line: str) -> list[Cell]:
    return [_unquoted(word) for word in _WORDS.findall(line)]


def _phrases(line: str, *, names: bool = False) -> list[Cell]:
    """Split at tabs and at two or more spaces. One space is enough between numbers, and beside quotes."""
    cells: list[Cell] = []
    for phrase in _PHRASES.findall(line):
        words = _words(phrase)
        cells += words if len(words) == 1 or '"' in phrase or (not names and only_values(words)) else [trim(phrase)]
    return cells


def _unquoted(word: str) -> str:
    return trim(word[1:-1].replace('""', '"')) if len(word) > 1 and word[0] == word[-1] == '"' else word
