"""What runs on a cluster's workers."""

import functools
import threading

import jax
import numpy as np

from jaxebt.batch.machines.local import describe_device as describe_device
from jaxebt.engine.numerics.compiling import options

Package = tuple[bytes, list[np.ndarray]]
"""The exported program and the scenario's numbers, in types that a scheduler without jaxebt can pass on."""

_COMPILING = threading.Lock()


def compute(package: Package, points: np.ndarray, count: np.ndarray) -> np.ndarray:
    program, leaves = package
    with jax.enable_x64(points.dtype == np.float64):
        with _COMPILING:
            compiled = _compiled(program)
        return np.asarray(compiled(leaves, points, count))[:count]


@functools.lru_cache(maxsize=8)
def _compiled(program: bytes) -> jax.stages.Compiled:
    exported = jax.export.deserialize(bytearray(program))
    arguments, _ = jax.tree.unflatten(
        exported.in_tree, [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in exported.in_avals]
    )
    return jax.jit(exported.call).lower(*arguments).compile(options())
