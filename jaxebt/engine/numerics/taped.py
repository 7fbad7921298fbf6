"""A function whose reverse mode is given separately, and works from a tape that the function records.

JAX gets reverse mode by transposing forward mode, which it cannot do through an adaptive loop. With this, one
function serves both `jacfwd` and `grad`, and users need not choose an adjoint.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import jaxpr_as_fun
from jax.tree import unflatten

from jaxebt.engine.numerics.deferred import Tape, Task, deferred, derivative
from jaxebt.engine.numerics.meshes import Arrays, shapes_of, varying_alike, within_run

Given = TypeVar("Given")
Results = TypeVar("Results")
Recorded = TypeVar("Recorded")


def taped(
    function: Callable[[Given], tuple[Results, Recorded]],
    backward: Callable[[Given, Given, Recorded, Results], Given] | None,
    given: Given,
    in_step: bool,
) -> Results:
    """The results of `function`, which are all floats, as one deferred operation.

    `backward(given, moving, tape, cotangents)` gives the cotangents of the leaves for which `moving` is True, and
    None for the others. It gets None for the cotangent of a result that is not used.
    A batch that is `in_step` does the same work for every member, and so is vectorised even on a CPU.
    """
    leaves, given_tree = jax.tree.flatten(given)
    with within_run():
        trace = jax.make_jaxpr(lambda *leaves: function(unflatten(given_tree, leaves)), return_shape=True)
        program, like = trace(*shapes_of(leaves))
    results_tree, tape_tree = map(jax.tree.structure, like)
    inputs, results = len(leaves), len(jax.tree.leaves(like[0]))
    if any(isinstance(each, jax.core.Tracer) for each in program.consts):  # a model's method closes over one
        return unflatten(results_tree, jaxpr_as_fun(program)(*leaves)[:results])
    shapes = shapes_of(leaves), shapes_of(program.out_avals)
    task = Task(jaxpr_as_fun(program), *shapes, frozenset(program.effects), in_step)
    untaped = tuple(place < results for place in range(len(task.outputs)))

    @jax.custom_jvp
    def evaluate(*leaves: jax.Array) -> Arrays:
        return deferred(task, leaves, kept=untaped)

    def differentiate(leaves: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        moving = tuple(not isinstance(each, SymbolicZero) for each in tangents)

        def forward(*arguments: jax.Array) -> Arrays:
            return derivative(task, moving, untaped)(*arguments[:inputs], *arguments[tape.stop :])

        def transpose(point: Arrays, cotangents: Sequence[jax.Array | None]) -> Arrays:
            assert backward
            trees = unflatten(given_tree, point[:inputs]), unflatten(given_tree, moving)
            return jax.tree.leaves(
                backward(*trees, unflatten(tape_tree, point[inputs:]), unflatten(results_tree, cotangents))
            )

        found = deferred(task, leaves)
        tape = Tape(inputs, inputs + len(found) - results, lambda *leaves: task.function(*leaves)[results:])
        arguments = [*leaves, *found[results:], *itertools.compress(tangents, moving)]
        linear = task.derived(
            forward, shapes_of(arguments), task.outputs[:results], sum(moving), transpose if backward else None, tape
        )
        return found[:results], deferred(linear, arguments)

    evaluate.defjvp(differentiate, symbolic_zeros=True)
    return unflatten(results_tree, evaluate(*varying_alike(leaves)))
