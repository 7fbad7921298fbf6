"""Redraw the figures of the README, the tutorials and the gallery.

Usage: python experiments/manual/figures.py [PAGE.md or MODEL]... Without a name it draws them all.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import BinaryIO

from gallery import picture
from PIL import Image

import jaxebt

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "docs" / "figures"
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def shown(page: Path) -> list[str]:
    return re.findall(r"figures/tutorials/([\w-]+\.png)", page.read_text(encoding="utf-8"))


def run(page: Path) -> None:
    """Run a page's examples as a reader would, and keep the figures that it shows."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "docs" / "data", folder, dirs_exist_ok=True)
        examples = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
        exec(compile("\n".join(examples), page.name, "exec"), {"__name__": __name__})
        for name in shown(page):
            keep(name, FIGURES / "tutorials" / name)


def draw(model: str) -> None:
    drawn = io.BytesIO()
    picture(model).savefig(drawn, format="png", dpi=100)
    keep(drawn, FIGURES / "gallery" / f"{model}.png")


def keep(drawn: str | BinaryIO, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"Wrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*(name for name, page in PAGES.items() if shown(page)), *jaxebt.models.BUILT_IN]:
        run(PAGES[name]) if name in PAGES else draw(name)
