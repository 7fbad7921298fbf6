"""The example configs. A clone has them in `configs/`, which the wheel carries as `jaxebt/io/configs/`."""

import itertools
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jaxebt.errors import unknown

if TYPE_CHECKING:
    from jaxebt.scenario.scenario import Scenario

_SHIPPED = Path(__file__).with_name("configs")
FOLDER = _SHIPPED if _SHIPPED.is_dir() else Path(__file__).parents[2] / "configs"


def example(name: str) -> "Scenario":
    """Load one of the example configs that come with jaxebt. The command `jaxebt examples` lists and copies them.

    Args:
        name: The example's name, such as "prey_escape".

    Returns:
        Its scenario, ready to simulate, change or analyse.

    Raises:
        InputError: If there is no example of that name.

    Example:
        >>> scenario = jaxebt.example("prey_escape")
        >>> float(scenario.value("death_rate"))
        0.25
    """
    from jaxebt.io.config import load  # not above, since listing the examples needs no JAX

    return load(find_example(name))


def example_names() -> list[str]:
    return sorted(config.stem for config in FOLDER.glob("*.toml"))


def find_example(name: str) -> Path:
    stem = str(name).removesuffix(".toml")
    if stem not in example_names():
        raise unknown("example", name, example_names())
    return FOLDER / f"{stem}.toml"


def summary_of(config: Path) -> str:
    """The comment that a config begins with."""
    lines = itertools.takewhile(lambda line: line.startswith("#"), config.read_text(encoding="utf-8").splitlines())
    return " ".join(line.lstrip("# ") for line in lines).partition(" Try: ")[0]


def command_for(config: Path) -> str:
    """The command that an example was written for."""
    text = config.read_text(encoding="utf-8")
    named = re.search(r"Try: jaxebt (\w+)", text) or re.search(r"^\[(fit|sweep)\b", text, re.MULTILINE)
    return named[1] if named else "simulate"


def files_of(config: Path) -> list[Path]:
    """A config, and the tables and model files that it names."""
    texts = _texts(tomllib.loads(config.read_text(encoding="utf-8")))
    named = {text.partition(":")[0] for text in texts}
    return [config, *sorted(file for file in FOLDER.rglob("*.*") if file.relative_to(FOLDER).as_posix() in named)]


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
