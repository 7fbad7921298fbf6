"""Rearranges a reverse-mode computation so that XLA compiles it well for a CPU. Values change only by rounding.

XLA makes one loop for each result, and repeats in it all the cheap arithmetic that leads there. A gradient has many
results that share long chains, so it would do the same work ten times. Here the chains' ends are stored, and sums
that do not depend on each other are taken in one pass.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal

from jaxebt.engine.numerics.sums import sums

CHAIN = 8  # operations: a shorter chain is cheaper to repeat than to store
_INLINED = {"jit": "jaxpr", "pjit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_STORED = {"div", "exp", "log", "pow", "sqrt", "reduce_sum", "jaxebt_sums", "scan", "while", "cond"}  # by XLA itself
_FREE = {"broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "stop_gradient"}


@dataclasses.dataclass(eq=False)
class _Operation:
    """An input is a pair of an operation and the place among its results. One without an equation is given."""

    equation: Any
    inputs: Sequence[tuple["_Operation", int]] = ()
    results: Any = None
    round: int = 0  # the passes of sums that must come before its results

    @property
    def name(self) -> str:
        return self.equation.primitive.name

    @property
    def is_sum(self) -> bool:
        if self.name != "reduce_sum":
            return False
        term = self.equation.invars[0].aval
        return term.ndim == 1 and term.dtype.kind == "f" and tuple(self.equation.params["axes"]) == (0,)


def rearranged(function: Callable[..., Any]) -> Callable[..., Any]:
    def evaluate(*arguments: Any) -> Any:
        if jax.default_backend() != "cpu":
            return function(*arguments)
        program, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        operations: dict[Any, _Operation] = {}
        outputs = _inline(program, [_given(value) for value in jax.tree.leaves(arguments)], operations, {})
        needed, stored = _needed_and_stored(list(operations.values()), outputs)
        _evaluate(needed, stored)
        return jax.tree.unflatten(jax.tree.structure(shape), [source.results[place] for source, place in outputs])

    return evaluate


def _given(value: Any) -> tuple[_Operation, int]:
    return _Operation(None, results=[value]), 0


def _inline(program: ClosedJaxpr, inputs: Sequence[Any], operations: dict, literals: dict) -> list[Any]:
    """Adds the program's operations, each distinct one once, and returns its outputs."""
    known = dict(
        zip([*program.jaxpr.constvars, *program.jaxpr.invars], [*map(_given, program.consts), *inputs], strict=True)
    )

    def read(variable: Any) -> Any:
        if not isinstance(variable, Literal):
            return known[variable]
        key = (repr(variable.val), variable.aval) if jnp.ndim(variable.val) == 0 else object()
        return literals.setdefault(key, _given(variable.val))

    for equation in program.jaxpr.eqns:
        sources = tuple(map(read, equation.invars))
        if equation.primitive.name in _INLINED:
            results = _inline(equation.params[_INLINED[equation.primitive.name]], sources, operations, literals)
        elif _divides_many(equation) and (
            inverse := _inverse(sources[1], equation.invars[1].aval, operations, literals)
        ):
            product = jax.make_jaxpr(jax.lax.mul)(*(each.aval for each in equation.invars))
            results = _inline(product, (sources[0], inverse), operations, literals)
        else:
            results = _added(equation, sources, operations)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, program.jaxpr.outvars))


def _added(equation: Any, sources: tuple[Any, ...], operations: dict) -> list[Any]:
    new = _Operation(equation, sources)
    new.round = new.is_sum + max((source.round for source, _ in sources), default=0)
    operation = operations.setdefault((equation.primitive, sources, *sorted(equation.params.items())), new)
    return [(operation, place) for place in range(len(equation.outvars))]


def _divides_many(equation: Any) -> bool:
    result = equation.outvars[0].aval if equation.primitive.name == "div" else None
    return result is not None and result.size > 1 and result.dtype.kind == "f"


def _inverse(source: Any, shape: Any, operations: dict, literals: dict) -> Any:
    """One over a divisor that only repeats a few numbers, such as a parameter; else None."""
    operation = source[0]
    if shape.size == 1:
        return _inline(jax.make_jaxpr(lambda value: 1 / value)(shape), [source], operations, literals)[0]
    if operation.equation is None or operation.name not in ("broadcast_in_dim", "select_n"):
        return None
    first = int(operation.name == "select_n")
    pairs = list(zip(operation.inputs, operation.equation.invars, strict=True))[first:]
    parts = [_inverse(part, variable.aval, operations, literals) for part, variable in pairs]
    return _added(operation.equation, (*operation.inputs[:first], *parts), operations)[0] if all(parts) else None


def _needed_and_stored(
    operations: list[_Operation], outputs: Sequence[Any]
) -> tuple[list[_Operation], set[_Operation]]:
    loops: dict[_Operation, set[Any]] = defaultdict(set)  # those that would compute an operation
    users: dict[_Operation, set[Any]] = defaultdict(set)
    for source, _ in outputs:
        loops[source].add(source)
        users[source].add(None)
    needed = []
    for operation in reversed(operations):
        if operation in loops:
            needed.append(operation)
            for source, _ in operation.inputs:
                own = (
                    {operation.round}
                    if operation.is_sum
                    else {operation}
                    if operation.name == "jaxebt_sums"
                    else {source, operation}
                )
                loops[source] |= own if operation.name in _STORED else loops[operation]
                users[source].add(operation)
    needed.reverse()
    chains: dict[_Operation, set[_Operation]] = defaultdict(set)
    stored = set()
    for operation in (each for each in needed if each.name not in _STORED):
        chain = set().union(
            *(chains[source] for source, _ in operation.inputs), [] if operation.name in _FREE else [operation]
        )
        result = operation.equation.outvars[0].aval
        length = sum(each.equation.outvars[0].aval.ndim >= result.ndim for each in chain)
        if min(len(users[operation]), len(loops[operation])) > 1 and length >= CHAIN and result.dtype.kind == "f":
            stored.add(operation)
        else:
            chains[operation] = chain
    return needed, stored


def _evaluate(operations: list[_Operation], stored: set[_Operation]) -> None:
    for turn in sorted({each.round for each in operations}):
        now = [each for each in operations if each.round == turn]
        by_shape = defaultdict(list)
        for operation in (each for each in now if each.is_sum):
            term = operation.equation.invars[0].aval
            by_shape[term.shape, term.dtype].append(operation)
        for group in by_shape.values():
            for operation, total in zip(group, sums([_inputs(each)[0] for each in group]), strict=True):
                operation.results = [total]
        for operation in (each for each in now if not each.is_sum):
            primitive = operation.equation.primitive
            results = primitive.bind(*_inputs(operation), **operation.equation.params)
            results = results if primitive.multiple_results else [results]
            operation.results = list(map(_stored, results)) if operation in stored else results


def _inputs(operation: _Operation) -> list[Any]:
    return [source.results[place] for source, place in operation.inputs]


def _stored(value: jax.Array) -> jax.Array:
    """XLA never repeats a reduction, and this one compiles to nothing. Its own barrier is gone before it fuses."""
    return jnp.max(jnp.broadcast_to(value[..., None], (*value.shape, 2)), axis=-1)
