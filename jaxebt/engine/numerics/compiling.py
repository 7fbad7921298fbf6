"""The compiler's settings for the programs that jaxebt starts itself. A user's own `jax.jit` keeps JAX's."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxebt.modelling.parameters import is_traced

Result = TypeVar("Result")

_VECTOR_WIDTH = "xla_cpu_prefer_vector_width"


def options() -> dict[str, Any]:
    """XLA uses only half of a 512-bit register unless it is told to. Other processors ignore this."""
    chosen = _VECTOR_WIDTH in os.environ.get("XLA_FLAGS", "")
    return {} if chosen or jax.default_backend() != "cpu" else {_VECTOR_WIDTH: 512}


def outermost(function: Callable[..., Result], *static: str) -> jax.stages.Wrapped:
    """`jax.jit`, for a function that is never called under another."""
    return jax.jit(function, static_argnames=static, compiler_options=options())


_kept = functools.cache(outermost)


def called(function: Callable[..., Result], *arguments: object, **static: object) -> Result:
    """The result of a jitted `function`, which is compiled as `outermost` unless it is part of a larger program."""
    return (function if is_tracing(arguments) else _kept(function, *static))(*arguments, **static)


def is_tracing(values: object) -> bool:
    """Whether what is computed from these values is part of a larger program."""
    return is_traced((values, jnp.zeros(()) + 0))
