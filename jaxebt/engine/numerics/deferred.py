"""A computation that stays one operation until it is lowered, when the platform is known.

On a CPU it is rearranged by `fusion.py`, and a batch is a loop: one run fits in the cache, and takes only its own
steps. On other platforms a batch is vectorised.
"""

import dataclasses
import functools
import itertools
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir, partial_eval
from jax.sharding import PartitionSpec

from jaxebt.engine.numerics.fusion import fused
from jaxebt.engine.numerics.meshes import Arrays, on_each_device, shapes_of, within_run

Each = TypeVar("Each")
Mask = tuple[bool, ...]
Transpose = Callable[[Arrays, Sequence[jax.Array | None]], Arrays]
"""From the point and the cotangents of the results, with None for a zero, to those of the tangents."""


class Tape(NamedTuple):
    """The inputs from `start` up to `stop`, which `record` gives from those before them."""

    start: int
    stop: int
    record: Callable[..., Arrays]

    def without(self, values: Sequence[Each]) -> tuple[Each, ...]:
        return (*values[: self.start], *values[self.stop :])

    def recorded(self, function: Callable[..., Arrays], *others: jax.Array) -> Arrays:
        before = others[: self.start]
        return function(*before, *self.record(*before), *others[self.start :])


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """A function of arrays, traced when first needed. It is linear in its last `tangents` inputs."""

    function: Callable[..., Arrays]
    inputs: tuple[ShapedArray, ...]
    outputs: tuple[ShapedArray, ...]
    effects: frozenset[object]
    in_step: bool  # its batches are vectorised on every platform
    tangents: int = 0
    transpose: Transpose | None = None
    tape: Tape | None = None

    def derived(
        self,
        function: Callable[..., Arrays],
        inputs: tuple[ShapedArray, ...],
        outputs: tuple[ShapedArray, ...],
        tangents: int = 0,
        transpose: Transpose | None = None,
        tape: Tape | None = None,
    ) -> "Task":
        return Task(function, inputs, outputs, self.effects, self.in_step, tangents, transpose, tape)

    @functools.cached_property
    def program(self) -> ClosedJaxpr:
        with within_run():
            return jax.make_jaxpr(self.function)(*self.inputs)

    @property
    def split(self) -> int:
        return len(self.inputs) - self.tangents


class _Batch(NamedTuple):
    """One `vmap`, over the first axis of all results."""

    size: int
    mapped: Mask  # the inputs that have that axis


class _Call(NamedTuple):
    task: Task
    kept: Mask  # the task's outputs that are returned
    batches: tuple[_Batch, ...] = ()  # from the innermost


_deferred = Primitive("jaxebt_deferred")
_deferred.multiple_results = True


def deferred(task: Task, inputs: Arrays, batches: tuple[_Batch, ...] = (), kept: Mask = ()) -> list[jax.Array]:
    """`task.function(*inputs)`, or the `kept` ones of its results. The inputs must be `varying_alike`."""
    return _deferred.bind(*inputs, call=_Call(task, kept or (True,) * len(task.outputs), batches))


def _placed(values: Sequence[object], mask: Mask) -> list:
    """With None for those that `mask` left out."""
    remaining = iter(values)
    return [next(remaining) if each else None for each in mask]


def _evaluate(*inputs: jax.Array, call: _Call, cpu: bool = False, loops: bool = False) -> Arrays:
    task, batches = call.task, list(call.batches)
    jaxpr, _ = partial_eval.dce_jaxpr(task.program.jaxpr, call.kept, instantiate=True)
    function = jaxpr_as_fun(ClosedJaxpr(jaxpr, task.program.consts))
    directions = batches[0].size if batches and not any(batches[0].mapped[: task.split]) else 0
    # The directions of a derivative share their point, so they go side by side everywhere.
    while batches and not (loops and any(batches[0].mapped[: task.split])):
        size, mapped = batches.pop(0)
        function = jax.vmap(function, [0 if each else None for each in mapped], axis_size=size)
    tape = None if task.tangents else task.tape
    if tape and len(batches) == len(call.batches) and any(any(each.mapped[tape.start : tape.stop]) for each in batches):
        # To record each run's tape again takes less time than to keep those of a whole batch, and far less memory.
        function, inputs = functools.partial(tape.recorded, function), tape.without(inputs)
        batches = [_Batch(size, tape.without(mapped)) for size, mapped in batches]
    if cpu and os.environ.get("JAXEBT_FUSION") != "0":
        function = functools.partial(_fused, function, directions)
    for batch in batches:
        function = functools.partial(_one_by_one, function, batch)
    return function(*inputs)


def _fused(function: Callable[..., Arrays], directions: int, *inputs: jax.Array) -> Arrays:
    program = jax.make_jaxpr(function)(*inputs)
    if not program.effects:  # a model that prints needs its order
        try:
            program = jax.make_jaxpr(lambda *inputs: fused(program, inputs, directions))(*inputs)
        except Exception as error:
            warnings.warn(
                f"Runs will be right but slow, because jaxebt cannot rearrange them for jax {jax.__version__}: "
                f"{error!r}. Update jaxebt, or set JAXEBT_FUSION=0 to silence this.",
                RuntimeWarning,
                stacklevel=2,
            )
    return jaxpr_as_fun(program)(*inputs)


def _lower(context: mlir.LoweringRuleContext, *inputs: mlir.Value, call: _Call, cpu: bool) -> Sequence[mlir.Value]:
    # A loop over a batch that the compiler spreads over devices would make each of them do all runs.
    spread = getattr(context.module_context.axis_context, "num_devices", 1) > 1
    rule = mlir.lower_fun(
        functools.partial(_evaluate, call=call, cpu=cpu, loops=cpu and not (spread or call.task.in_step))
    )
    with within_run():
        return rule(context.replace(avals_in=shapes_of(context.avals_in)), *inputs)


def _one_by_one(function: Callable[..., Arrays], batch: _Batch, *inputs: jax.Array) -> Arrays:
    def one(_: None, rows: Arrays) -> tuple[None, Arrays]:
        own = _placed(rows, batch.mapped)
        return None, function(*(shared if row is None else row for row, shared in zip(own, inputs, strict=True)))

    return jax.lax.scan(one, None, list(itertools.compress(inputs, batch.mapped)), length=batch.size)[1]


def _abstract(*inputs: ShapedArray, call: _Call) -> tuple[list[ShapedArray], frozenset[object]]:
    sizes = [batch.size for batch in reversed(call.batches)]
    first = next((each for each in inputs if not each.sharding.mesh.empty), inputs[0])
    like = first.update(shape=(), weak_type=False, sharding=first.sharding.update(spec=PartitionSpec()))
    outputs = itertools.compress(call.task.outputs, call.kept)
    return [like.update(shape=(*sizes, *each.shape), dtype=each.dtype) for each in outputs], call.task.effects


def _prune(used: Sequence[bool], *others: JaxprEqn) -> tuple[list[bool], JaxprEqn | None]:
    equation = others[-1]  # what comes before it differs between versions of JAX
    call = equation.params["call"]
    if not any(used) and not equation.effects:
        return [False] * len(equation.invars), None
    call = call._replace(kept=tuple(map(bool, _placed(used, call.kept))))
    outvars = list(itertools.compress(equation.outvars, used))
    return [True] * len(equation.invars), equation.replace(outvars=outvars, params={"call": call})


def _batch(axis: Any, inputs: Arrays, axes: Sequence[int | None], *, call: _Call) -> tuple[Arrays, list[int | None]]:
    if all(each is None for each in axes):
        return _deferred.bind(*inputs, call=call), [None] * sum(call.kept)
    # All tangents take the axis, since all cotangents will have it.
    mapped = tuple(at is not None or place >= call.task.split for place, at in enumerate(axes))
    inputs = [
        batching.bdim_at_front(value, at, axis.size, axis.explicit_mesh_axis) if own else value
        for value, at, own in zip(inputs, axes, mapped, strict=True)
    ]

    def bound(*inputs: jax.Array) -> Arrays:
        batch = _Batch(len(inputs[mapped.index(True)]), mapped)
        return _deferred.bind(*inputs, call=call._replace(batches=(*call.batches, batch)))

    if not axis.explicit_mesh_axis:
        return bound(*inputs), [0] * sum(call.kept)
    return on_each_device(bound, inputs, mapped, axis.explicit_mesh_axis), [0] * sum(call.kept)


def derivative(task: Task, moving: Mask, kept: Mask) -> Callable[..., Arrays]:
    """From the inputs and the tangents of the `moving` ones, to the tangents of the `kept` outputs."""

    def function(*arguments: jax.Array) -> Arrays:
        point, tangents = arguments[: len(moving)], arguments[len(moving) :]

        def at(*varied: jax.Array) -> Arrays:
            inputs = (old if new is None else new for new, old in zip(_placed(varied, moving), point, strict=True))
            return list(itertools.compress(jaxpr_as_fun(task.program)(*inputs), kept))

        return jax.jvp(at, tuple(itertools.compress(point, moving)), tangents)[1]

    return function


def _differentiate(inputs: Arrays, tangents: Arrays, *, call: _Call) -> tuple[Arrays, Sequence[jax.Array | ad.Zero]]:
    task, results = call.task, _deferred.bind(*inputs, call=call)
    moving = tuple(type(each) is not ad.Zero for each in tangents)
    kept = tuple(own and each.dtype.kind == "f" for own, each in zip(call.kept, task.outputs, strict=True))
    shapes = (*task.inputs, *itertools.compress(task.inputs, moving)), tuple(itertools.compress(task.outputs, kept))
    batches = tuple(_Batch(size, (*mapped, *itertools.compress(mapped, moving))) for size, mapped in call.batches)
    given = [*inputs, *itertools.compress(tangents, moving)]
    changes = iter(deferred(task.derived(derivative(task, moving, kept), *shapes, sum(moving)), given, batches))
    return results, [
        next(changes) if each.dtype.kind == "f" else ad.Zero(jax.typeof(each).to_tangent_aval()) for each in results
    ]


def _transpose(cotangents: Arrays, *inputs: jax.Array, call: _Call) -> list[jax.Array | None]:
    task, transpose = call.task, call.task.transpose
    if transpose is None:
        raise NotImplementedError("Reverse mode cannot differentiate this derivative of a run. Use jax.jacfwd on it.")
    given = tuple(each is not None and type(each) is not ad.Zero for each in _placed(cotangents, call.kept))

    def function(*arguments: jax.Array) -> Arrays:
        return transpose(arguments[: task.split], _placed(arguments[task.split :], given))

    shapes = (*task.inputs[: task.split], *itertools.compress(task.outputs, given)), task.inputs[task.split :]
    batches = tuple(_Batch(size, (*mapped[: task.split], *[True] * sum(given))) for size, mapped in call.batches)
    arguments = [*inputs[: task.split], *(each for each in cotangents if type(each) is not ad.Zero)]
    found = [None] * task.split + deferred(task.derived(function, *shapes, tape=task.tape), arguments, batches)
    pairs = zip(found, inputs, strict=True)
    return [each if ad.is_undefined_primal(value) else None for each, value in pairs]


_deferred.def_impl(_evaluate)
_deferred.def_effectful_abstract_eval(_abstract)
mlir.register_lowering(_deferred, functools.partial(_lower, cpu=False))
mlir.register_lowering(_deferred, functools.partial(_lower, cpu=True), platform="cpu")
partial_eval.dce_rules[_deferred] = _prune
batching.fancy_primitive_batchers[_deferred] = _batch
ad.primitive_jvps[_deferred] = _differentiate
ad.primitive_transposes[_deferred] = _transpose
