"""However a table is written, each column reads back the same, or is refused."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxebt import InputError, read_table

NAMES = ["time", "total", "dead", "survival", "Body length", "Total dead", "T1"]
UNITS = ["d", "n", "n per L", "ind/L", "mg C/L"]
TITLES = [
    "Daphnia",
    "Total survival by time",
    "Tank 3, spring 2024",
    "Counted by time; total and dead",
    "Volume [ml]:{0}500",
    "# 12 jars | 20 C",
    "",
]


def written(draw):
    """A file, its columns, and whether it is plain enough that it must be read."""
    delimiter = draw.choice([",", ";", "\t", "|", " ", "  "])
    spaced, rows = delimiter.startswith(" "), draw.randint(1, 6)
    choices = [0, 5, 21, 180, 2.5, 0.25, 1250.5, -3, *[np.nan] * draw.randint(0, 2)]
    columns = {name: draw.choices(choices, k=rows) for name in draw.sample(NAMES, draw.randint(2, 5))}
    columns[next(iter(columns))] = list(range(0, 7 * rows, 7))
    if draw.random() < 0.4:
        columns["jar"] = draw.choices(["A", "high food", "jar 2", "5 mg"], k=rows)
    mark, missing = draw.choice(".,"), draw.choice(["NA", "-", ""])
    style = draw.choice(["{}", "{} ({})", "{} [{}]", "{}({})"])
    grid = [[style.format(name, draw.choice(UNITS)) for name in columns]]
    if style == "{}" and draw.random() < 0.3:
        grid.append([f"({draw.choice(UNITS)})" for _ in columns])
    for row in zip(*columns.values(), strict=True):
        grid.append([x if isinstance(x, str) else missing if np.isnan(x) else str(x).replace(".", mark) for x in row])
    align = draw.choice([None, str.ljust, str.rjust])
    # Among single spaces, nothing could tell a label of two words from two labels.
    quoted = not spaced or draw.random() < 0.3 or (delimiter == " " and not align and "jar" in columns)
    grid = [[f'"{cell}"' if quoted and delimiter[0] in cell else cell for cell in row] for row in grid]
    if align:
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        grid = [list(map(align, row, widths)) for row in grid]
    gap = delimiter if spaced else draw.choice(["{}", "{} ", " {} "]).format(delimiter)
    titles = [title.format(gap) for title in draw.sample(TITLES, draw.randint(0, 2))]
    text = "\n".join(titles + [gap.join(row) for row in grid]) + "\n"
    return text, columns, not titles and (not spaced or (missing != "" and (quoted or delimiter == "  ")))


def refusals(path, seed):
    draw = random.Random(seed)
    text, columns, plain = written(draw)
    path.write_text(text)
    try:
        table = read_table(path, expect=draw.choice([(), ("time", "total", "survival"), list(columns)]))
    except InputError:
        assert not plain, text
        return list(columns)
    refused = []
    for name, values in columns.items():
        try:
            found = table.text(name) if name == "jar" else table.numbers(name)
        except InputError:
            assert not plain, text
            refused.append(name)
        else:
            assert_array_equal(found, values, err_msg=text)
    return refused


@settings(derandomize=True, database=None, deadline=None, max_examples=600)
@given(st.integers(0, 2**32))
def test_a_table_reads_back_the_same_or_is_refused(tmp_path_factory, seed):
    refusals(tmp_path_factory.getbasetemp() / "any.txt", seed)
