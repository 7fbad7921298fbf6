"""Quantities that follow from a model's parameters alone, and are worked out once for a whole run."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax

from jaxebt.modelling.parameters import ModuleT, replaced

ValueT = TypeVar("ValueT")


class constant(Generic[ValueT]):  # lower case, like `property`
    """Use it like `@property`, for a costly quantity that depends only on parameters, such as a root or a table.

    A run works it out once, and not at every step, unless it reads a parameter that follows a schedule.

    Args:
        method: Returns an array, or a tuple or dict of arrays.

    Example:
        >>> class Ball(jaxebt.Model):
        ...     volume: float = 8.0
        ...
        ...     @jaxebt.constant
        ...     def radius(self):
        ...         return jnp.cbrt(3 * self.volume / (4 * jnp.pi))
        >>> print(f"{Ball().radius:.3f}")
        1.241
    """

    def __init__(self, method: Callable[[Any], ValueT]) -> None:
        self._method = method
        functools.update_wrapper(self, method)  # type: ignore[arg-type]

    def __set_name__(self, owner: type, name: str) -> None:
        # A field, so that the value travels with the model into compiled loops.
        self._field = f"_{name}_value"
        owner.__annotations__[self._field] = object
        setattr(owner, self._field, eqx.field(default=None, kw_only=True, repr=False, metadata={"constant": name}))

    def __get__(self, model: object, owner: type | None = None) -> ValueT:
        if model is None:
            return self  # type: ignore[return-value]
        known = getattr(model, self._field)
        return self._method(model) if known is None else known


def with_constants(module: ModuleT, changing: Iterable[str] = ()) -> ModuleT:
    """A copy that holds its constants. Afterwards, only the parameters in `changing` may be given other values."""
    found = {}
    blind = replaced(module, dict.fromkeys(changing))
    for field in dataclasses.fields(module):
        value, prefix = getattr(module, field.name), f"{field.name}."
        if "constant" in field.metadata:
            try:
                result = getattr(blind, field.metadata["constant"])
            except (TypeError, ValueError, AttributeError):  # it read one that changes; a real fault shows later
                continue
            if not any(leaf is None for leaf in jax.tree.leaves(result, is_leaf=lambda leaf: leaf is None)):
                found[field.name] = result
        elif isinstance(value, eqx.Module):
            own = [name.removeprefix(prefix) for name in changing if name.startswith(prefix)]
            found[field.name] = with_constants(value, own)
    return replaced(module, found)
