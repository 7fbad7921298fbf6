"""jaxebt models"""

import argparse
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxebt.io.config.reading import instantiate
from jaxebt.io.model_files import find_model
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import declarations_of, normalised, options_of, parameters_of
from jaxebt.modelling.structure import initial_environment, structure_of
from jaxebt.models import BUILT_IN
from jaxebt.scenario.scenario import unit_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a built-in model, or my_model.py:MyModel")


def run(args: argparse.Namespace) -> None:
    if args.name is not None:
        print(_description(args.name, normalised(instantiate(find_model(args.name), {}))))
        return
    rows = [(name, _documentation(cls).partition("\n")[0]) for name, cls in BUILT_IN.items()]
    print(_table("Built-in models", rows))
    print("\n'jaxebt models NAME' lists a model's parameters, options and observables.")


def _documentation(cls: type[Model]) -> str:
    return inspect.cleandoc(cls.__doc__ or "")


def _description(name: str, model: Model) -> str:
    declared, structure = declarations_of(model), structure_of(model)
    options = [
        (key, _shown(value), " | ".join(map(_shown, declared[key].choices)), declared[key].description)
        for key, value in options_of(model).items()
    ]
    parameters = [
        (key, _shown(value), declared[key].unit, declared[key].range, declared[key].description)
        for key, value in parameters_of(model).items()
    ]
    environment = [(key, _shown(value), unit_of(model, key)) for key, value in initial_environment(model).items()]
    states = [life.prefixed(key) for life in structure.lives for key in (*life.states, "age")]
    sections = [
        f"{name}: {_documentation(type(model))}".rstrip(": "),
        _table("Options", options, ("name", "default", "choices", "meaning")),
        _table("Parameters", parameters, ("name", "default", "unit", "range", "meaning")),
        _table("Environment", environment, ("name", "initial", "unit")),
        _table("States of an individual", [(key, unit_of(model, key.rpartition(".")[2])) for key in states]),
        _table("Observables", [(key, unit_of(model, key)) for key in structure.observables]),
        f"The unit of time is {model.time_unit}.",
    ]
    return "\n\n".join(filter(None, sections))


def _shown(value: Any) -> str:
    """As it is typed in a config."""
    if isinstance(value, str | bool) or value is None:
        return str(value).lower() if isinstance(value, bool) else str(value)
    if isinstance(value, tuple) or np.ndim(value):
        return f"[{', '.join(map(_shown, value if isinstance(value, tuple) else value.tolist()))}]"
    return getattr(value, "__name__", None) or (f"{float(value):g}" if hasattr(value, "__float__") else str(value))


def _table(title: str, rows: Sequence[Sequence[str]], header: Sequence[str] | None = None) -> str:
    if not rows:
        return ""
    rows = [header, *rows] if header else rows
    # One long list of defaults must not push every row apart.
    widths = [max((len(cell) for cell in column if len(cell) <= 40), default=0) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join([title, *(f"  {line}".rstrip() for line in lines)])
