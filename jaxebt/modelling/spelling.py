"""Catches a misspelt method or class attribute, which would silently leave its default in force."""

import dataclasses
import difflib
import inspect
import warnings

from jaxebt.errors import ModelError
from jaxebt.modelling.calls import label
from jaxebt.modelling.model import Model, Population

_SETTINGS = (*Population.__annotations__, *Model.__annotations__)


def check_names(owner: Population) -> None:
    _check_methods(owner)
    _check_attributes(owner)


def _check_methods(owner: Population) -> None:
    known = {name: method for name, method in inspect.getmembers(Model, inspect.isfunction) if name[0] != "_"}
    unused = [name for name in known if getattr(type(owner), name, known[name]) is known[name]]
    for name, _ in inspect.getmembers(type(owner), inspect.isfunction):
        if name in known:
            arguments = list(inspect.signature(known[name]).parameters)
            try:
                inspect.signature(getattr(owner, name)).bind(*arguments[1:])
            except TypeError:
                usage = f"{name}({', '.join(arguments)})"
                raise ModelError(f"{label(owner, name)} has the wrong arguments. Write it as {usage}.") from None
        elif name[0] != "_" and (near := difflib.get_close_matches(name.lower(), unused, n=1, cutoff=0.88)):
            raise ModelError(
                f"jaxebt never calls {label(owner, name)}. Did you mean '{near[0]}'? If not, start its name with _."
            )


def _check_attributes(owner: Population) -> None:
    """Only a warning, since the model may read the attribute itself."""
    classes = [each for each in type(owner).__mro__ if issubclass(each, Population) and each not in Model.__mro__]
    given = {name: value for each in reversed(classes) for name, value in vars(each).items() if name[0] != "_"}
    fields = {field.name for field in dataclasses.fields(owner)}
    unset = [name for name in _SETTINGS if name not in given]
    for name, value in given.items():
        if name in (*_SETTINGS, *fields) or hasattr(value, "__get__") or _is_read(name, classes):
            continue
        if near := difflib.get_close_matches(name.lower(), unset, n=1, cutoff=0.8):
            warnings.warn(
                f"jaxebt never reads {label(owner, name)}. Did you mean '{near[0]}'? If not, start its name with _.",
                stacklevel=2,
            )


def _is_read(name: str, classes: list[type]) -> bool:
    methods = [method for each in classes for _, method in inspect.getmembers(each, inspect.isfunction)]
    return any(name in inspect.unwrap(method).__code__.co_names for method in methods)
