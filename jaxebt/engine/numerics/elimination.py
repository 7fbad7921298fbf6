"""Makes many directions of a derivative cheap, by vertex elimination.

The tangents of cohorts are arrays by direction and cohort, and each is a sum of others times partial derivatives.
Those are the same in all directions. So the partials along a chain are multiplied first, and only once.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jaxebt.engine.numerics.graph import Graph, Operation, Value, is_zero, origin

Partial = Value | float  # one number, or one for each cohort

_FEWEST = 3  # directions for which this pays
_COST = 1.5  # of an edge in each direction, against that of one product of partials
_MASKED = (lambda mask, value: jnp.where(mask, 0, value), lambda mask, value: jnp.where(mask, value, 0))


def eliminate(graph: Graph, directions: int) -> None:
    if directions >= _FEWEST:
        _Linear(graph, directions).rewrite()


def _repeats_along(value: Value, axis: int) -> bool:
    """Whether a number, or an array by direction and cohort, only repeats its `origin` along this axis."""
    if origin(value).aval.ndim != 1:
        return origin(value).aval.ndim == 0
    kept = 0
    for step in reversed(list(_broadcasts(value))):
        kept = step.equation.params["broadcast_dimensions"][kept]
    return bool(kept != axis)


def _broadcasts(value: Value) -> list[Operation]:
    source = value.source
    return [source, *_broadcasts(source.inputs[0])] if source and source.name == "broadcast_in_dim" else []


class _Linear:
    """The linear part of a graph. `edges[tangent][earlier]` is the partial of one tangent to another."""

    def __init__(self, graph: Graph, directions: int) -> None:
        self.graph, self.directions = graph, directions
        self.masks: dict[Partial, tuple[Value, int]] = {}  # partials that are 1 where a condition has this value, or 0
        self.edges: dict[Value, dict[Value, Partial]] = {}
        self.users: dict[Value, dict[Value, None]] = {}
        others: dict[Value, list[Operation | None]] = {each: [None] for each in graph.outputs}
        for operation in graph.operations:
            terms = self._terms(operation)
            for value, partial in terms:
                self._join(operation.outputs[0], value, partial)
            for value in () if terms else operation.inputs:
                others.setdefault(value, []).append(operation)
        self.kept = set(others)
        self.sums = {
            value: user
            for value, (user, *more) in others.items()
            if value in self.edges and value not in self.users and user and not more and user.name == "reduce_sum"
            if tuple(user.equation.params["axes"]) == (1,)
        }

    def _terms(self, operation: Operation) -> list[tuple[Value, Partial]]:
        """Empty unless it is linear in tangents."""
        if operation.name not in ("add", "add_any", "sub", "neg", "mul", "select_n"):
            return []
        result, inputs = operation.outputs[0].aval, operation.inputs
        if result.ndim != 2 or result.shape[0] != self.directions or result.shape[1] == 1 or result.dtype.kind != "f":
            return []
        shared = [_repeats_along(each, 0) for each in inputs]
        if operation.name == "mul":
            return [(inputs[shared[0]], origin(inputs[shared[1]]))] if sum(shared) == 1 else []
        partials: Sequence[Partial] = {"sub": [1.0, -1.0], "neg": [-1.0]}.get(operation.name, [1.0, 1.0])
        if operation.name == "select_n":
            if not shared[0] or inputs[0].aval.dtype != bool:
                return []
            partials = [self._mask(origin(inputs[0]), side, operation) for side in (0, 1)]
            inputs, shared = inputs[1:], shared[1:]
        if any(own and not is_zero(each) for own, each in zip(shared, inputs, strict=True)):
            return []
        return [(each, partial) for own, each, partial in zip(shared, inputs, partials, strict=True) if not own]

    def _mask(self, condition: Value, side: int, operation: Operation) -> Value:
        one = self.graph.constant(1.0, operation.outputs[0].aval.dtype)
        mask = self.graph.applied(_MASKED[side], condition, one)
        self.masks[mask] = condition, side
        return mask

    def _join(self, tangent: Value, earlier: Value, partial: Partial) -> None:
        edges = self.edges.setdefault(tangent, {})
        edges[earlier] = self._sum(edges[earlier], partial, tangent) if earlier in edges else partial
        self.users.setdefault(earlier, {})[tangent] = None

    def _sum(self, first: Partial, second: Partial, like: Value) -> Partial:
        if isinstance(first, float) and isinstance(second, float):
            return first + second
        return self.graph.applied(operator.add, self._value(first, like), self._value(second, like))

    def _product(self, first: Partial, second: Partial, like: Value) -> Partial:
        if isinstance(first, float) and isinstance(second, float):
            return first * second
        for one, other in ((first, second), (second, first)):
            if one == 1.0:
                return other
        for one, other in ((first, second), (second, first)):
            if one in self.masks:  # which also hides a partial that has overflowed
                condition, side = self.masks[one]
                return self.graph.applied(_MASKED[side], condition, self._value(other, like))
        return self.graph.applied(operator.mul, self._value(first, like), self._value(second, like))

    def _value(self, partial: Partial, like: Value) -> Value:
        return self.graph.constant(partial, like.aval.dtype) if isinstance(partial, float) else partial

    def _cost(self, tangent: Value, earlier: Value) -> float:
        """A parameter's tangent is the same for all cohorts, and so can be taken out of a sum over them."""
        return 2 if tangent in self.sums and _repeats_along(earlier, 1) else _COST * self.directions

    def _gain(self, tangent: Value) -> float:
        before, after = self.edges[tangent], self.users.get(tangent, {})
        pairs = list(itertools.product(after, before))
        saved = sum(self._cost(tangent, each) for each in before) + sum(self._cost(each, tangent) for each in after)
        return saved - len(pairs) - sum(self._cost(*pair) for pair in pairs if pair[1] not in self.edges[pair[0]])

    def rewrite(self) -> None:
        while True:
            inner = [each for each in self.edges if each not in self.kept]
            count = len(self.edges)
            for tangent in sorted(inner, key=lambda each: len(self.edges[each]) * len(self.users.get(each, ()))):
                if self._gain(tangent) > 0:
                    self._eliminate(tangent)
            if len(self.edges) == count:
                break
        replaced = [self.sums[each].outputs[0] if each in self.sums else each for each in self.edges]
        self.graph.replace(dict(zip(replaced, map(self._built, self.edges), strict=True)))

    def _eliminate(self, tangent: Value) -> None:
        before = self.edges.pop(tangent)
        for earlier in before:
            del self.users[earlier][tangent]
        for later in self.users.pop(tangent, ()):
            outer = self.edges[later].pop(tangent)
            for earlier, inner in before.items():
                self._join(later, earlier, self._product(outer, inner, later))

    def _built(self, tangent: Value) -> Value:
        """The tangent from the edges that are left, or its sum if only that is used."""
        apply, shape, terms, totals = self.graph.applied, tangent.aval.shape, [], []
        for earlier, edge in self.edges[tangent].items():
            partial = self._value(edge, tangent)
            if tangent in self.sums and _repeats_along(earlier, 1) and partial.aval.size == shape[1]:
                totals.append(apply(operator.mul, origin(earlier), apply(jnp.sum, partial)))
            else:
                terms.append(apply(operator.mul, earlier, partial))
        if terms:
            total = apply(_spread_over(shape), functools.reduce(functools.partial(apply, operator.add), terms))
            totals.append(apply(_over_cohorts, total) if tangent in self.sums else total)
        return functools.reduce(functools.partial(apply, operator.add), totals)


def _over_cohorts(terms: jax.Array) -> jax.Array:
    return jnp.sum(terms, axis=1)


@functools.cache
def _spread_over(shape: tuple[int, ...]) -> Callable[[jax.Array], jax.Array]:
    return functools.partial(jnp.broadcast_to, shape=shape)
