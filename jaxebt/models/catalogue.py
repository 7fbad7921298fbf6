"""The built-in models by the names that configs use, which are those of their files."""

from jaxebt import models
from jaxebt.modelling.model import Model

_PUBLIC = [getattr(models, name) for name in dir(models) if name != "BUILT_IN"]
_MODELS = [each for each in _PUBLIC if isinstance(each, type) and issubclass(each, Model)]

BUILT_IN: dict[str, type[Model]] = dict(sorted((cls.__module__.rpartition(".")[2], cls) for cls in _MODELS))
