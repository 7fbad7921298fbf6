"""Calls a model's methods as they are written, and checks what they return."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Scalar
from jaxebt.errors import InputError, ModelError, suggest
from jaxebt.modelling.life import NEWBORN
from jaxebt.modelling.model import Model, Population
from jaxebt.modelling.views import Environment, UnknownName, extended

Scalars: TypeAlias = dict[str, Any]

_BEFORE_SUMS = ("birth_state", "thresholds", "lethal_thresholds", "threshold_survival", "derived")
_SUMS_COME_LATER = (
    " This method cannot read a population sum. Let a state of the environment follow that sum, and read the state."
)


def overrides(owner: Population, method: str) -> bool:
    return getattr(type(owner), method) is not getattr(Model, method)


def label(owner: Population, method: str) -> str:
    return f"{type(owner).__name__}.{method}"


def call(owner: Population, method: str, *arguments: object) -> Any:
    """Run a model's method, and turn the usual mistakes into messages that name it."""
    where = label(owner, method)
    try:
        return getattr(owner, method)(*arguments)
    except InputError:
        raise
    except UnknownName as error:
        early = method in _BEFORE_SUMS and overrides(owner, "sums") and str(error).startswith("env.")
        raise ModelError(f"In {where}: {error}{_SUMS_COME_LATER if early else ''}") from error
    except jax.errors.TracerBoolConversionError as error:
        raise ModelError(
            f"{where} uses a Python `if`, `and`, `or`, `min` or `max` on a traced value. Write "
            "jnp.where(condition, a, b), `&`, `|`, jnp.minimum or jnp.maximum. Or declare the condition in "
            "`thresholds`, and write `if i.<name>:`."
        ) from error
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise ModelError(
            f"{where} passes a traced value to math, numpy, float() or int(). Use jax.numpy instead."
        ) from error
    except Exception as error:
        raise ModelError(f"{where} raised {type(error).__name__}: {error}") from error


def scalar(where: str, value: object) -> Scalar:
    if isinstance(value, bool | int | float | np.number | np.bool_):
        return float(value)
    if not isinstance(value, jax.Array | np.ndarray):
        found = "None (is a `return` missing?)" if value is None else f"a {type(value).__name__}"
        raise ModelError(f"{where} is {found}, but must be one number.")
    if value.shape != ():
        raise ModelError(f"{where} has shape {value.shape}, but must be one number, for one individual.")
    return jnp.asarray(value, jnp.result_type(float))


def scalars(where: str, values: object, allowed: Iterable[str] | None = None, required: bool = False) -> Scalars:
    if not isinstance(values, Mapping):
        found = "None" if values is None else "a bare value"
        raise ModelError(f"{where} returned {found}, but must return a dict: {{'name': value}}.")
    if allowed is not None:
        names = list(allowed)
        for name in values:
            if name not in names:
                hint = "Age is built in: leave it out." if name == "age" else suggest(str(name), names)
                raise ModelError(f"{where} returned the unknown name '{name}'. {hint}")
        for name in names if required else ():
            if name not in values:
                raise ModelError(f"{where} lacks the state '{name}'. Return it too, with 0 if it is constant.")
    return {name: scalar(f"'{name}' from {where}", value) for name, value in values.items()}


def by_kind(where: str, states: object) -> dict[str, Scalars]:
    if isinstance(states, Mapping) and states and all(isinstance(v, Mapping) for v in states.values()):
        return {kind: scalars(where, values) for kind, values in states.items()}
    return {NEWBORN: scalars(where, states)}


def plain_environment(model: Model, env: Environment) -> Environment:
    """With the derived quantities."""
    return extended(env, scalars(label(model, "derived"), call(model, "derived", env)))
