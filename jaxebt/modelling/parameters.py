"""Parameters (numbers that can be traced) and options (choices that change the equations)."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.errors import InputError, ModelError, suggest, unknown

ModuleT = TypeVar("ModuleT", bound=eqx.Module)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """The unit, meaning and valid range of a number."""

    unit: str = ""
    description: str = ""
    low: float = -math.inf
    high: float = math.inf
    low_included: bool = True
    high_included: bool = True

    @property
    def range(self) -> str:
        ends = []
        if self.low > -math.inf:
            ends.append(f"{'>=' if self.low_included else '>'} {self.low:g}")
        if self.high < math.inf:
            ends.append(f"{'<=' if self.high_included else '<'} {self.high:g}")
        return " and ".join(ends) or "any"

    def admits(self, value: Any) -> Any:
        """Elementwise, for arrays and tracers alike. False for NaN and infinity."""
        above = value >= self.low if self.low_included else value > self.low
        below = value <= self.high if self.high_included else value < self.high
        return above & below & (abs(value) < math.inf)

    def checked(self, name: str, value: Any) -> jax.Array:
        """`value` as a float array. Traced values are checked later, by the run's status."""
        array = as_array(name, value)
        if not is_traced(array):
            values = np.asarray(array).ravel()
            for bad in values[~self.admits(values)][:1]:
                needed = self.range if np.isfinite(bad) else "a finite number"
                raise InputError(f"'{name}' is {bad:g}, but must be {needed}.")
        return array


ANY = Parameter()
NOT_NEGATIVE = Parameter(low=0)
POSITIVE = Parameter(low=0, low_included=False)
FRACTION = Parameter(low=0, high=1)


@dataclasses.dataclass(frozen=True)
class Option:
    choices: tuple[Any, ...] = ()
    description: str = ""


def parameter(
    default: Any,
    unit: str = "",
    description: str = "",
    *,
    above: float | None = None,
    at_least: float = -math.inf,
    below: float | None = None,
    at_most: float = math.inf,
) -> Any:
    """Declare a number in a model, so that it can be changed, swept, fitted and differentiated.

    Args:
        default: A number, or a tuple of them.
        unit: For tables and figures. Nothing is converted.
        description: What `jaxebt models` says of it.
        above: A lower limit that is not itself allowed.
        at_least: One that is.
        below: An upper limit that is not itself allowed.
        at_most: One that is.

    Returns:
        A field for the model's class. A scenario refuses values beyond the limits.

    Example:
        >>> class Mortal(jaxebt.Model):
        ...     death_rate: float = jaxebt.parameter(0.05, "1/d", "Background death rate", at_least=0)
        >>> Mortal(death_rate=0.1).death_rate
        0.1
    """
    low, high = (at_least if above is None else above), (at_most if below is None else below)
    declared = Parameter(unit, description, low, high, above is None, below is None)
    return eqx.field(default=default, metadata={"jaxebt": declared})


def option(default: Any, *others: Any, description: str = "") -> Any:
    """Declare a choice that changes a model's equations. Its methods may test it with `if`.

    Args:
        default: The usual choice.
        *others: The other choices. Without them, any value of the default's kind is allowed.
        description: What `jaxebt models` says of it.

    Returns:
        A field for the model's class. A scenario refuses other choices.

    Example:
        >>> class Grazer(jaxebt.Model):
        ...     response: str = jaxebt.option("linear", "saturating")
        >>> Grazer().response
        'linear'
    """
    choices = (default, *others) if others else ()
    return eqx.field(default=default, static=True, metadata={"jaxebt": Option(choices, description)})


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_array(name: str, value: Any) -> jax.Array:
    """A strongly typed float array, so that `1`, `1.0` and `jnp.array(1.0)` share one compiled program."""
    dtype = jnp.result_type(float)
    if is_traced(value):
        return jnp.asarray(value, dtype)
    if isinstance(value, jax.Array) and value.dtype == dtype and not value.weak_type:
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"'{name}' is {value!r}, but must be a number.")
    with jax.ensure_compile_time_eval(), np.errstate(over="ignore"):
        return jax.device_put(array.astype(dtype))


def as_float(name: str, value: Any, declared: Parameter = ANY) -> float:
    """A number that shapes the computation, and therefore cannot be traced."""
    if is_traced(value):
        raise InputError(f"'{name}' shapes the computation and cannot be traced. Give a plain number.")
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"'{name}' is {value!r}, but must be a number.")
    if not declared.admits(value):
        needed = declared.range if math.isfinite(value) else "a finite number"
        raise InputError(f"'{name}' is {float(value):g}, but must be {needed}.")
    return float(value)


def _fields(module: eqx.Module, prefix: str = "") -> list[tuple[str, dataclasses.Field, Any]]:
    """Every field by its dotted name, those of nested modules included."""
    found = []
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        if isinstance(value, eqx.Module):
            found += _fields(value, f"{prefix}{field.name}.")
        elif "constant" not in field.metadata:
            found.append((prefix + field.name, field, value))
    return found


def parameters_of(module: eqx.Module) -> dict[str, Any]:
    return {name: value for name, field, value in _fields(module) if not field.metadata.get("static")}


def options_of(module: eqx.Module) -> dict[str, Any]:
    return {name: value for name, field, value in _fields(module) if field.metadata.get("static")}


def declarations_of(module: eqx.Module) -> dict[str, Any]:
    """The `Parameter` or `Option` behind each field, whether or not the modeller declared one."""
    return {
        name: field.metadata.get("jaxebt", Option() if field.metadata.get("static") else ANY)
        for name, field, _ in _fields(module)
    }


def replaced(module: ModuleT, values: Mapping[str, Any]) -> ModuleT:
    """A copy with fields replaced by dotted name, without checks."""
    copy = object.__new__(type(module))
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        prefix = field.name + "."
        nested = {name.removeprefix(prefix): new for name, new in values.items() if name.startswith(prefix)}
        value = replaced(value, nested) if nested else values.get(field.name, value)
        object.__setattr__(copy, field.name, value)
    return copy


def with_parameters(module: ModuleT, values: Mapping[str, Any]) -> ModuleT:
    current, declared = parameters_of(module), declarations_of(module)
    checked = {}
    for name, value in values.items():
        if name not in current:
            if name in declared:
                raise InputError(f"'{name}' is an option, not a parameter. Set it under [options].")
            raise unknown("parameter", name, current)
        checked[name] = declared[name].checked(name, value)
        if checked[name].shape != np.shape(current[name]):
            raise InputError(
                f"'{name}' has shape {checked[name].shape}, but must have shape {np.shape(current[name])}. "
                "To run many values, use jax.vmap or jaxebt.sweep."
            )
    return replaced(module, checked)


def with_options(module: ModuleT, values: Mapping[str, Any]) -> ModuleT:
    current, declared = options_of(module), declarations_of(module)
    checked = {}
    for name, value in values.items():
        if name not in current:
            if name in declared:
                raise InputError(f"'{name}' is a parameter, not an option. Set it under [parameters].")
            raise unknown("option", name, current)
        choices = declared[name].choices
        if choices and value not in choices:
            raise InputError(f"Option '{name}' cannot be {value!r}. {suggest(str(value), map(str, choices))}")
        if isinstance(current[name], float):
            value = as_float(name, value)
        checked[name] = tuple(value) if isinstance(value, list) else value
    return replaced(module, checked)


def normalised(module: ModuleT) -> ModuleT:
    """The module with checked options, and every parameter a checked array: floats get no gradient."""
    values = parameters_of(module)
    for name, value in values.items():
        if isinstance(value, str | bool) or value is None or callable(value):
            raise ModelError(
                f"The field '{name}' of {type(module).__name__} is {value!r}, which is not a number. "
                "Give a parameter a number, and declare a choice with jaxebt.option(...)."
            )
    return with_parameters(with_options(module, options_of(module)), values)
