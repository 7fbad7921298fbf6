"""Many replicates. Each has the key of its own number, so its result does not depend on how they are batched."""

import functools
from collections.abc import Mapping
from typing import NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxebt._types import Flag, Scalar
from jaxebt.errors import InputError
from jaxebt.scenario.scenario import Scenario
from jaxebt.stochastic.run import Replicate, replicate

Tree = TypeVar("Tree")


@jax.custom_jvp
def without_derivatives(tree: Tree) -> Tree:
    return tree


@without_derivatives.defjvp
def _refuse(primals: tuple, tangents: tuple) -> NoReturn:
    raise InputError(
        "A run of whole, random individuals has no gradient: births and deaths are jumps. "
        "Differentiate jaxebt.simulate, which gives the mean of a large population."
    )


@functools.partial(jax.jit, static_argnames=("capacity", "together"))
def replicated(
    scenario: Scenario,
    volume: Scalar,
    seed: Int[Array, ""] | int,
    numbers: Int[Array, " replicates"],
    edges: Mapping[str, Array],
    quiet: Flag = False,
    *,
    capacity: int,
    together: bool,
) -> Replicate:
    """The replicates with these `numbers`; a negative one is padding.

    They run `together` under `vmap`, as accelerators need, or one by one, where each pays only for its own births.
    """
    scenario, volume = without_derivatives((scenario, volume))
    root = jax.random.key(seed, impl="threefry2x32")

    def one(number: Array) -> Replicate:
        return replicate(scenario, volume, jax.random.fold_in(root, number), capacity, edges, quiet)

    if together:
        return jax.vmap(one)(numbers)
    one = jax.jit(one)  # traced once, for the shape and for the value
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, numbers[0]))
    return jax.lax.map(lambda number: jax.lax.cond(number >= 0, one, lambda _: blank, number), numbers)
