"""Many replicates. Each has the key of its own number, so its result does not depend on how they are batched."""

import functools
from collections.abc import Mapping
from typing import NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array, Int

from jaxebt._types import Flag, Scalar
from jaxebt.engine.numerics.deferred import Task, deferred
from jaxebt.engine.numerics.meshes import shapes_of, within_run
from jaxebt.errors import InputError
from jaxebt.modelling.parameters import is_traced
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


@functools.partial(jax.jit, static_argnames="capacity")
def replicated(
    scenario: Scenario,
    volume: Scalar,
    seed: Int[Array, ""] | int,
    numbers: Int[Array, " replicates"],
    edges: Mapping[str, Array],
    quiet: Flag = False,
    *,
    capacity: int,
) -> Replicate:
    """The replicates with these `numbers`; a negative one is padding.

    On a CPU the `vmap` becomes a loop, in which each replicate pays only for its own births and steps.
    """
    shared, tree = jax.tree.flatten((*without_derivatives((scenario, volume)), seed, edges, quiet))

    @jax.jit  # traced once, for the shape and for the value
    def wanted(number: Array, *shared: Array) -> Replicate:
        scenario, volume, seed, edges, quiet = jax.tree.unflatten(tree, shared)
        key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), number)
        return replicate(scenario, volume, key, capacity, edges, quiet)

    def one(*inputs: Array) -> Replicate:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(wanted, *inputs))
        return jax.lax.cond(inputs[0] >= 0, wanted, lambda *_: blank, *inputs)

    inputs = shapes_of([numbers[0], *shared])
    with within_run():
        program, shapes = jax.make_jaxpr(one, return_shape=True)(*inputs)
    if is_traced(program.consts):  # a model's method closes over a traced value
        return jax.vmap(lambda number: one(number, *shared))(numbers)
    task = Task(jaxpr_as_fun(program), inputs, shapes_of(program.out_avals), frozenset(program.effects), in_step=False)
    found = jax.vmap(lambda number: deferred(task, [number, *shared]))(numbers)
    return jax.tree.unflatten(jax.tree.structure(shapes), found)
