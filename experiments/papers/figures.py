"""Where the scripts find their configs and how they lay out and save their figures."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

import jaxebt

ROOT = Path(__file__).resolve().parents[2]
BLUE, RED, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "0.45"


def load(name: str) -> jaxebt.Scenario:
    return jaxebt.load(ROOT / "configs" / f"{name}.toml")


def panels(rows: int, columns: int, height: float = 2.7, **grid: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **grid).ravel()


def save(figure: Figure, name: str) -> None:
    path = ROOT / "docs" / "figures" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=90)
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    print(f"Wrote {path.relative_to(ROOT)}")
