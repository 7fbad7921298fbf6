"""What every figure shares. Nothing here uses pyplot or changes matplotlib's settings."""

import io
import os
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
COLOUR_MAP = "viridis"
DPI = 120


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show the figure even if pyplot was never imported."""
        return png_bytes(self)


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float] = (8, 2.6),
    sharex: bool | Literal["row", "col"] = False,
    sharey: bool | Literal["row", "col"] = False,
) -> tuple[Figure, np.ndarray]:
    """A figure and its 2-D array of axes. `size` is one panel's, in inches."""
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows + 0.6), dpi=DPI, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)
    for axes in panels.flat:
        axes.set_prop_cycle(color=COLOURS * 3, linestyle=[style for style in ("-", "--", ":") for _ in COLOURS])
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def plain(text: str) -> str:
    """Users' text, kept from being read as a formula."""
    return text.replace("$", r"\$")


def label(name: str, unit: str = "") -> str:
    return plain(f"{name} ({unit})" if unit else name)


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    save_figure(buffer, figure)
    return buffer.getvalue()


def save_figure(file: str | os.PathLike[str] | io.BytesIO, figure: Figure) -> None:
    """Write a PNG. Commands write into the folder of `atomic_directory`, so that it appears whole or not at all."""
    figure.savefig(file, format="png", dpi=DPI)
