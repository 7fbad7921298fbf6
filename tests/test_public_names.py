"""Programs keep working: nothing in public_names.json may go, and arguments keep their places.

After adding a name, argument, flag or config key, run this file with Python to add it to the list.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import typing
from pathlib import Path

import pydantic
import pytest

import jaxebt
from jaxebt.cli import COMMANDS
from jaxebt.io.config import schema

PINNED = Path(__file__).with_name("public_names.json")

FUNCTIONS = [each for each in (getattr(jaxebt, name) for name in jaxebt.__all__) if inspect.isfunction(each)]
# Users read these results and never construct them, so the order of their fields is not promised.
RETURNED = [inspect.signature(each).return_annotation for each in FUNCTIONS]
RETURNED = [each for each in RETURNED if each not in (jaxebt.Scenario, jaxebt.Cohort, jaxebt.Result)]


def arguments(function):
    """A positional one with its place."""
    found = inspect.signature(function).parameters.values()
    return [
        each.name if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else f"{place}:{each.name}"
        for place, each in enumerate(found)
    ]


def python_names():
    for module in (jaxebt, jaxebt.models, jaxebt.plot, jaxebt.datasets, jaxebt.typing):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(item) or (dataclasses.is_dataclass(item) and item not in RETURNED):
                yield label, arguments(item)
            else:
                yield label, [each.name for each in item] if item is jaxebt.Status else []
            if inspect.isclass(item) and module is jaxebt and item not in RETURNED:
                for member, value in vars(item).items():
                    if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                        yield f"{label}.{member}", arguments(value) if inspect.isfunction(value) else []
    yield "built-in models", list(jaxebt.models.BUILT_IN)


def flags():
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"jaxebt.cli.{name}").add_arguments(parser)
        yield f"command {name}", [flag for action in parser._actions for flag in action.option_strings]


def config_keys():
    def keys(kind, prefix):
        if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
            for name, field in kind.model_fields.items():
                yield prefix + (field.alias or name)
                yield from keys(field.annotation, f"{prefix}{field.alias or name}.")
        for inner in typing.get_args(kind):
            yield from keys(inner, prefix)

    yield "config", sorted(set(keys(schema.ScenarioTables, "")))
    for name in schema.COMMAND_TABLES:
        tables = [each for each in subclasses(schema.Section) if each.__name__.lower() == f"{name}table"]
        assert tables, name
        yield f"config [{name}]", sorted(set(keys(tables[0], "")))


def subclasses(base):
    return [each for child in base.__subclasses__() for each in (child, *subclasses(child))]


def current():
    return dict([*python_names(), *flags(), *config_keys()])


def missing(wanted, given):
    pairs = ({(name, part) for name, parts in each.items() for part in ("", *parts)} for each in (wanted, given))
    return sorted(set.difference(*pairs))


def test_nothing_promised_is_gone():
    assert missing(json.loads(PINNED.read_text()), current()) == []


def test_every_public_name_is_pinned():
    assert missing(current(), json.loads(PINNED.read_text())) == []


def test_the_reference_lists_every_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in jaxebt.__all__ if f"`{name}`" not in page] == []


def test_every_class_that_a_function_returns_is_public():
    own = [each for each in RETURNED if inspect.isclass(each) and each.__module__.startswith("jaxebt.")]
    assert [each for each in own if getattr(jaxebt, each.__name__, None) is not each] == []


def imports_in(file):
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "jaxebt":
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("name", jaxebt.models.BUILT_IN)
def test_a_built_in_model_imports_only_public_names(name):
    public = {f"{module.__name__}.{each}" for module in (jaxebt, jaxebt.typing) for each in module.__all__}
    imported = set(imports_in(Path(inspect.getfile(jaxebt.models.BUILT_IN[name])))) - public
    assert [each for each in imported if not each.startswith("jaxebt.models.")] == []


def test_what_copies_of_the_released_models_import_is_still_there():
    released = {
        "modelling.model": "Model Values",
        "modelling.parameters": "option parameter",
        "modelling.stages": "Stage StageModel",
        "modelling.leslie": "age_classes of_age_class",
        "modelling.times": "Every",
        "models.food": "FOOD_DYNAMICS food_change",
        "models.salmon": "Chinook Salmon",
    }
    for module, names in released.items():
        assert set(names.split()) <= set(dir(importlib.import_module(f"jaxebt.{module}")))


def test_a_figure_is_not_hidden_by_the_module_of_its_name():
    for module in pkgutil.iter_modules(jaxebt.plot.__path__):
        importlib.import_module(f"jaxebt.plot.{module.name}")
    assert [name for name in jaxebt.plot.__all__ if not inspect.isfunction(getattr(jaxebt.plot, name))] == []


if __name__ == "__main__":
    assert not missing(json.loads(PINNED.read_text()), current()), "Something that was promised is gone."
    lines = (f" {json.dumps(name)}: {json.dumps(parts)}" for name, parts in sorted(current().items()))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
