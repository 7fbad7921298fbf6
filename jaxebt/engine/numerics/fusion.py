"""Rearranges a program so that XLA compiles it well for a CPU. Values change only by rounding.

XLA makes one loop for each result, and repeats in it all the cheap arithmetic that leads there. Derivatives have many
results that share long chains, so it would compile and do the same work ten times. Here results that share
arithmetic come from one loop, and sums that do not depend on each other are taken in one pass.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import jax
from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun

from jaxebt.engine.numerics.elimination import eliminate
from jaxebt.engine.numerics.graph import Graph, Operation, Value
from jaxebt.engine.numerics.sums import OLDER_XLA, stored, summed

# Never stored, but repeated wherever they are read.
_FREE = {"broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "iota", "neg", "abs", "not"}
_FREE |= {"lt", "le", "gt", "ge", "eq", "ne"}
_CHEAP = {"add", "add_any", "sub", "mul", "square", "integer_pow", "select_n", "max", "min", "clamp", "and", "or"}
_CHEAP |= {"sign", "floor", "ceil", "is_finite", "bitcast_convert_type", "shift_right_logical"}
# XLA stores these itself, and takes the arithmetic before them into their loop.
_COSTLY = {"div", "exp", "expm1", "log", "log1p", "pow", "sqrt", "rsqrt", "tanh", "logistic"}
# These would keep a loop that reads them from being vectorised.
_MOVES = {"dynamic_slice", "gather", "concatenate", "pad", "transpose", "rev"}

_WIDE = 16  # numbers in an array for which a loop is worth vectorising
_MOST_RESULTS = 12  # of a loop: XLA splits one with many more
_LARGEST_LOOP = 14_000  # operations: the time to compile a loop as one function grows faster than their number
_MOST_PAIRS = 90 if OLDER_XLA else math.inf  # of arrays that may overlap; LLVM vectorises up to 128, and XLA adds some


def fused(program: ClosedJaxpr, arguments: Sequence[jax.Array], directions: int) -> list[jax.Array]:
    """The results of `program`, which may take a derivative in several `directions` side by side."""
    graph = Graph(program, arguments)
    eliminate(graph, directions)
    return _Schedule(graph, directions).results()


def _is_sum(operation: Operation) -> bool:
    if operation.name != "reduce_sum":
        return False
    term = operation.inputs[0].aval
    return term.dtype.kind == "f" and term.size > 0 and tuple(operation.equation.params["axes"]) == (term.ndim - 1,)


def _is_cheap(operation: Operation) -> bool:
    return operation.name in _CHEAP and operation.equation.params.get("y", 1) > 0  # a negative power divides


def _shape(operation: Operation) -> tuple[int, ...]:
    """Of the loop that computes it."""
    return (operation.inputs if _is_sum(operation) else operation.outputs)[0].aval.shape


def _shares_loop(first: Operation, second: Operation) -> bool:
    return _is_cheap(first) and (_is_cheap(second) or _is_sum(second)) and _shape(first) == _shape(second)


class _Schedule:
    """Puts off cheap arithmetic until nothing else can go on without it, so that much of it comes together.

    Dicts serve as sets, because their order is fixed. So then is the program's text, by which it is cached.
    """

    def __init__(self, graph: Graph, directions: int) -> None:
        self.outputs, self.directions = graph.outputs, directions
        self.origins: dict[Value, dict[Value, None]] = {}  # of a free value, those that it is made from
        self.reads: dict[Operation, dict[Value, None]] = {}
        self.users: dict[Value, list[Operation | None]] = defaultdict(list)  # None for the program's results
        for operation in graph.operations:
            reads = self._origins(operation.inputs)
            if operation.name in _FREE:
                self.origins[operation.outputs[0]] = reads
                continue
            self.reads[operation] = reads
            for value in reads:
                self.users[value].append(operation)
        for value in self._origins(graph.outputs):
            self.users[value].append(None)
        self.waiting = dict.fromkeys(self.reads)
        self.repeated: dict[Value, tuple[list[jax.Array], jax.Array]] = {}

    def _origins(self, values: Iterable[Value]) -> dict[Value, None]:
        return {origin: None for value in values for origin in self.origins.get(value, (value,))}

    def _awaited(self, operation: Operation) -> list[Operation]:
        return [each.source for each in self.reads[operation] if each.source and each.array is None]

    def results(self) -> list[jax.Array]:
        while self.waiting:
            possible: dict[Operation, None] = {}
            for operation in list(self.waiting):
                if all(each in possible and _shares_loop(each, operation) for each in self._awaited(operation)):
                    if _is_cheap(operation) or _is_sum(operation):
                        possible[operation] = None
                    else:
                        self._evaluate(operation)
            if possible:
                self._advance(possible)
        return list(map(self._array, self.outputs))

    def _advance(self, possible: Collection[Operation]) -> None:
        """Evaluates some of the `possible` operations: those that others wait for, else sums, else results."""
        asked: dict[tuple[int, ...], list[list[Operation]]] = defaultdict(lambda: [[], [], []])
        for operation in possible:
            users = self.users[operation.outputs[0]]
            if _is_sum(operation):
                asked[_shape(operation)][1].append(operation)
            elif any(user and not _shares_loop(operation, user) for user in users):
                asked[_shape(operation)][0].append(operation)
            elif None in users:
                asked[_shape(operation)][2].append(operation)
        turn, _, shape = min((turn, math.prod(key), key) for key in asked for turn in range(3) if asked[key][turn])
        _, sums, results = asked[shape]
        if turn == 1:
            self._sums(sums, results)
        else:
            self._loops(asked[shape][turn], results)

    def _sums(self, sums: Sequence[Operation], results: Sequence[Operation]) -> None:
        kept = [each for operation in sums for each in self._awaited(operation)]
        chains = self._with_ancestors(kept)
        if OLDER_XLA:  # what only the sums read stays in their loop
            inside = {*chains, *sums}
            kept = [each for each in chains if not inside.issuperset(self.users[each.outputs[0]])]
        self._loops(kept, results)
        for operation in filter(self.waiting.__contains__, chains):
            self._evaluate(operation)
        for operation, total in zip(sums, summed([self._array(each.inputs[0]) for each in sums]), strict=True):
            operation.outputs[0].array = total
            del self.waiting[operation]

    def _loops(self, needed: Sequence[Operation], others: Sequence[Operation]) -> None:
        """Evaluates the `needed` operations, and those `others` that share arithmetic with them."""
        for group in self._connected(self._with_ancestors([*needed, *others])):
            if set(needed).isdisjoint(group):
                continue
            while group:
                length = self._longest_loop(group)
                self._loop(group[:length])
                del group[:length]

    def _with_ancestors(self, operations: Iterable[Operation]) -> list[Operation]:
        found = set(operations)
        for operation in reversed(self.waiting):
            if operation in found:
                found.update(self._awaited(operation))
        return [each for each in self.waiting if each in found]

    def _connected(self, operations: Sequence[Operation]) -> list[list[Operation]]:
        """Split into groups that share no arithmetic."""
        leaders = {each: each for each in operations}

        def leader(operation: Operation) -> Operation:
            while leaders[operation] is not operation:
                leaders[operation] = leaders[leaders[operation]]
                operation = leaders[operation]
            return operation

        for operation in operations:
            for earlier in self._awaited(operation):
                leaders[leader(earlier)] = operation
        groups = defaultdict(list)
        for operation in operations:
            groups[leader(operation)].append(operation)
        return list(groups.values())

    def _longest_loop(self, group: Sequence[Operation]) -> int:
        """How many of the first operations one loop can hold."""
        most_pairs = _MOST_PAIRS if math.prod(_shape(group[0])) >= _WIDE else math.inf
        inputs: set[Value] = set()
        results: dict[Value, int] = {}  # with the number of their users outside the loop
        longest = 1
        for length, operation in enumerate(group, 1):
            for value in self.reads[operation]:
                if value in results:
                    results[value] -= 1
                    if not results[value]:
                        del results[value]
                elif isinstance(value.array, jax.core.Tracer):
                    inputs.add(value)
            results[operation.outputs[0]] = len(self.users[operation.outputs[0]])
            count = len(results)
            if count == 1 or (count <= _MOST_RESULTS and count * (len(inputs) + (count - 1) / 2) <= most_pairs):
                longest = length
        return longest

    def _loop(self, operations: Sequence[Operation]) -> None:
        for operation in operations:
            self._evaluate(operation)
        values = [each.outputs[0] for each in operations]
        later = {each: [user for user in self.users[each] if not user or user in self.waiting] for each in values}
        values = [each for each in values if later[each]]
        users = later[values[0]]
        if len(values) == len(users) == 1 and (users[0] is None or users[0].name in _COSTLY):
            return
        for value, array in zip(values, stored(list(map(self._array, values))), strict=True):
            value.array = array

    def _array(self, value: Value) -> jax.Array:
        if value.array is not None:
            return value.array
        assert value.source  # a free one
        inputs, known = list(map(self._array, value.source.inputs)), self.repeated.get(value)
        if known is None or any(old is not new for old, new in zip(known[0], inputs, strict=True)):
            equation = value.source.equation
            known = self.repeated[value] = inputs, equation.primitive.bind(*inputs, **equation.params)
        return known[1]

    def _evaluate(self, operation: Operation) -> None:
        primitive, settings = operation.equation.primitive, operation.equation.params
        if operation.name in ("scan", "while", "cond"):
            settings = {name: _fused_within(operation, setting, self.directions) for name, setting in settings.items()}
        if operation.name == "scan":  # what is unrolled for a GPU would only compile longer here
            settings = {**settings, "unroll": 1}
        results = primitive.bind(*map(self._array, operation.inputs), **primitive.get_bind_params(settings))
        for value, array in zip(operation.outputs, results if primitive.multiple_results else [results], strict=True):
            apart = operation.name in _MOVES and any(user and _is_cheap(user) for user in self.users[value])
            value.array = stored([array])[0] if apart else array
        del self.waiting[operation]


def _fused_within(operation: Operation, setting: object, directions: int) -> object:
    """A setting of a loop or a choice, with any program in it fused."""
    if type(setting) is tuple:
        return tuple(_fused_within(operation, each, directions) for each in setting)
    if not isinstance(setting, ClosedJaxpr):
        return setting

    def body(*arguments: jax.Array) -> list[jax.Array]:
        if operation.name == "scan":  # which moves a row out of each array that it scans
            arguments = tuple(
                stored([row])[0] if row.ndim < whole.aval.ndim and row.size >= _WIDE else row
                for row, whole in zip(arguments, operation.inputs, strict=True)
            )
        return fused(setting, arguments, directions)

    program = jax.make_jaxpr(body)(*setting.in_avals)
    return program if operation.name == "cond" or _size(program) <= _LARGEST_LOOP else _in_kernels(program)


def _size(program: ClosedJaxpr) -> int:
    settings = jax.tree.leaves([equation.params for equation in program.eqns])
    return len(program.eqns) + sum(_size(each) for each in settings if isinstance(each, ClosedJaxpr))


def _in_kernels(body: ClosedJaxpr) -> ClosedJaxpr:
    """XLA compiles no loop as one function if it holds a sort. This one sorts two equal numbers."""
    made = {each for equation in body.eqns for each in equation.outvars}
    results = body.jaxpr.outvars
    place = next(at for at, each in enumerate(results) if isinstance(each, Var) and each in made)

    def with_sort(*arguments: jax.Array) -> list[jax.Array]:
        found = jaxpr_as_fun(body)(*arguments)
        found[place] = jax.lax.sort(jax.numpy.stack([found[place]] * 2), 0)[0]
        return found

    return jax.make_jaxpr(with_sort)(*body.in_avals)
