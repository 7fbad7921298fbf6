"""Matrices from the MATLAB scripts of Add-my-Pet and DEBtool, which are read as text and never run."""

import os
import re

import numpy as np

from jaxebt.errors import InputError, suggest
from jaxebt.formats.decoding import decode, read_bytes

MAX_BYTES = 5_000_000
# A quote right after a name or bracket transposes. Any other opens a string, in which % and ... mean nothing.
_NOT_CODE = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|(?P<continued>\.\.\.).*|[%#].*""")
_ASSIGNMENT = re.compile(r"(?<![\w.])([A-Za-z][\w.]*+)[\s\0]*+=[\s\0]*+\[")
_TOKEN = re.compile(r"[;\n]|[^\s\0,;]+")
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_ENDING = re.compile(r"[ \t]*(\.?')?[ \t]*(?:[;,\n]|\Z)")
# Stands for a line end after `...`, so that lines can still be counted.
_CONTINUED = "\0"


def read_matrix(path: str | os.PathLike[str], name: str) -> np.ndarray:
    """The two-dimensional array that a script assigns by `name = [ ... ];`.

    Later lines that change it, such as `name(:,2) = name(:,2) / 10`, are not applied.

    Args:
        path: The script, which is read as text and never run.
        name: The matrix, such as "data.tL".

    Returns:
        Its numbers, by row and column.

    Raises:
        InputError: If the script has no such matrix, or computes some of it.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("mydata.m").write_text("data.tL = [0 0.8; 7 2.5];  % age (d), length (mm)")
        >>> jaxebt.read_matrix("mydata.m", "data.tL")
        array([[0. , 0.8],
               [7. , 2.5]])
    """
    code = _code(decode(read_bytes(path, MAX_BYTES), os.fspath(path))[0])

    def line(position: int) -> int:
        return code.count("\n", 0, position) + code.count(_CONTINUED, 0, position) + 1

    def fault(position: int, message: str) -> InputError:
        return InputError(f"{path}, line {line(position)}, matrix '{name}': {message}")

    assignments = list(_ASSIGNMENT.finditer(code))
    starts = [match.end() for match in assignments if match[1] == name]
    if not starts:
        names = dict.fromkeys(match[1] for match in assignments)
        hint = f"Did you mean 'data.{name}'?" if f"data.{name}" in names else suggest(name, names)
        raise InputError(f"{path} has no matrix '{name}'. {hint}")
    start, end = starts[0], code.find("]", starts[0])
    if end < 0:
        raise fault(start, "the closing ] is missing. Check that the file is complete.")
    # A second assignment that builds on the first converts it, and is ignored like any other conversion.
    for other in starts[1:100]:
        if name not in code[other : code.find("]", other)]:
            raise fault(other, f"it was already assigned on line {line(start)}. Rename or remove one of the two.")
    rows: list[list[float]] = [[]]
    positions = []
    for token in _TOKEN.finditer(code, start, end):
        if token[0] in ";\n":
            rows += [[]] if rows[-1] else []
        elif _NUMBER.fullmatch(token[0]):
            positions += [] if rows[-1] else [token.start()]
            rows[-1].append(float(token[0].lower().replace("d", "e")))
        else:
            raise fault(token.start(), f"'{token[0][:40]}' is not a number. Nothing is computed: write its value.")
    rows = [row for row in rows if row]
    for position, row in zip(positions, rows, strict=True):
        if len(row) != len(rows[0]):
            raise fault(position, f"this row has {len(row)} numbers, the first {len(rows[0])}. Write NaN in a gap.")
    ending = _ENDING.match(code, end + 1)
    if not ending:
        raise fault(end, "a computation follows the ]. Nothing is computed: move it to a line of its own.")
    matrix = np.array(rows, dtype=float) if rows else np.empty((0, 0))
    return matrix.T if ending[1] else matrix


def _code(text: str) -> str:
    """The script without comments and the content of strings, line for line."""
    lines, depth, continued = [], 0, False
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        if depth or line.lstrip().startswith("%"):
            lines.append(_CONTINUED if continued else "\n")
            depth -= depth > 0 and line.strip() == "%}"
            continue
        continued = any(match["continued"] for match in _NOT_CODE.finditer(line))
        code = _NOT_CODE.sub(lambda match: "''" if match[0][0] in "'\"" else "", line)
        lines.append(code.replace("\u00a0", " ") + (_CONTINUED if continued else "\n"))
    return "".join(lines)
