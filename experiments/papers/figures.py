"""Where the scripts find their configs and put their figures."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxebt

ROOT = Path(__file__).resolve().parents[2]


def load(name: str) -> jaxebt.Scenario:
    return jaxebt.load(ROOT / "configs" / f"{name}.toml")


def save(figure: Figure, name: str) -> None:
    path = ROOT / "docs" / "figures" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"Wrote {path.relative_to(ROOT)}")
