"""Batches that are spread over a mesh of devices."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.core import AbstractValue, ShapedArray
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from jaxebt._runtime import while_tracing

Arrays = Sequence[jax.Array]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NO_MESH = AbstractMesh((), ())
_NOWHERE = NamedSharding(_NO_MESH, PartitionSpec())


@contextlib.contextmanager
def within_run() -> Iterator[None]:
    """For tracing one run, which knows nothing of the mesh."""
    with jax.sharding.use_abstract_mesh(_NO_MESH), while_tracing():
        yield


def shapes_of(arrays: Sequence[jax.Array | AbstractValue]) -> tuple[ShapedArray, ...]:
    """Without their place on devices."""
    return tuple(
        ShapedArray(jnp.shape(each), jnp.result_type(each), sharding=_NOWHERE) for each in cast(Arrays, arrays)
    )


def _mesh_of(arrays: Arrays) -> AbstractMesh:
    return next((mesh for each in arrays if not (mesh := jax.typeof(each).sharding.mesh).empty), _NO_MESH)


def on_mesh(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Puts all arguments on the mesh that any lies on. JAX cannot batch them together otherwise."""

    @functools.wraps(function)
    def placed(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        leaves, tree = jax.tree.flatten((arguments, named))
        mesh = _mesh_of(leaves)
        if not mesh.explicit_axes or not jax.sharding.get_abstract_mesh().empty:
            return function(*arguments, **named)
        with jax.sharding.use_abstract_mesh(mesh):
            arguments, named = jax.tree.unflatten(tree, jax.sharding.reshard(leaves, PartitionSpec()))
            return function(*arguments, **named)

    return placed


def varying_alike(arrays: Arrays) -> list[jax.Array]:
    """Under `shard_map`, marks all as differing between the devices between which any does."""
    own = [jax.typeof(each).manual_axis_type.varying for each in arrays]
    missing = [tuple(sorted(frozenset().union(*own) - axes)) for axes in own]
    return [
        jax.lax.pcast(each, axes, to="varying") if axes else each for each, axes in zip(arrays, missing, strict=True)
    ]


def on_each_device(
    function: Callable[..., Arrays], inputs: Arrays, split: Sequence[bool], axes: Sequence[str]
) -> Arrays:
    """`function` of each device's part of the inputs that are `split` by their first axis along these of the mesh."""
    mesh, spec = _mesh_of(inputs), PartitionSpec(axes)
    specs = tuple(spec if each else PartitionSpec() for each in split)
    placed = jax.sharding.reshard(tuple(inputs), tuple(NamedSharding(mesh, each) for each in specs))
    spread = jax.shard_map(mesh=mesh, in_specs=specs, out_specs=spec, axis_names=set(axes))
    return spread(lambda *parts: function(*varying_alike(parts)))(*placed)
