"""A model's arithmetic as a graph, in which equal expressions are one node."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jaxtyping import Array, ArrayLike

from jaxebt.modelling.rewriting.tables import counting, interpolated, is_plain, lookup_in

COMPARISONS = ("gt", "ge", "lt", "le")
STEPS = ("floor", "ceil", "round", "convert_element_type")
CLOCK = frozenset({"time", "parameter"})  # kinds of input
ENVIRONMENT = CLOCK | {"env", "recalled"}

# JAX builds these from several comparisons, which would hide that each has a single kind of step.
_PLAINER: dict[str, Callable[..., Array]] = {
    "remainder": lambda x, y: x - y * jnp.floor(x / y),
    "floor_divide": lambda x, y: jnp.floor(x / y),
    "rem": lambda x, y: x - y * jnp.trunc(x / y),
    "sign": lambda x: jnp.where(x > 0, 1.0, jnp.where(x < 0, -1.0, 0.0)),
    "relu": lambda x: jnp.maximum(x, 0),
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Node:
    """An input, a constant or an operation."""

    index: int  # later than those of its inputs
    op: str
    inputs: tuple["Node", ...]
    detail: Hashable  # an input's kind and name, or an operation's settings
    apply: Callable[..., Any]
    type: jax.ShapeDtypeStruct
    source: str  # the method and line that first used it
    kinds: frozenset[str]  # of the inputs that it depends on
    smooth_in: frozenset[str]  # those of them that reach it through no comparison or rounding

    @property
    def is_float(self) -> bool:
        return bool(jnp.issubdtype(self.type.dtype, jnp.floating))

    @property
    def is_discrete(self) -> bool:
        """Whether it turns something that varies smoothly into steps."""
        stepwise = self.op in STEPS[:3] or not self.is_float
        return stepwise and self.op not in ("eq", "ne", "is_finite") and any(each.smooth_in for each in self.inputs)

    @property
    def is_own(self) -> bool:
        """Whether it is one number that moves with an individual's states, and reads no sums."""
        return not self.type.shape and "i" in self.smooth_in and self.kinds <= ENVIRONMENT | {"i", "i counter"}

    @property
    def is_shared(self) -> bool:
        """Whether it is one number that is the same for all individuals, and moves with more than time."""
        return not self.type.shape and bool(self.smooth_in - CLOCK) and self.kinds <= ENVIRONMENT | {"sum"}

    @property
    def counts_back(self) -> bool:
        """Whether it is JAX's test for a negative index, which counts from the end of a table."""
        return self.op == "lt" and not self.inputs[0].is_float and self.inputs[1].equals(0)

    @property
    def hides_comparison(self) -> bool:
        """Whether it is the result of a loop whose body compares real numbers. The graph does not look into loops."""
        if self.op not in ("scan", "while") or not self.is_float:
            return False
        settings = dict(self.detail[0])  # type: ignore[index]
        return _compares(settings["jaxpr" if self.op == "scan" else "body_jaxpr"])

    def equals(self, number: float) -> bool:
        return self.op == "constant" and bool(np.all(self.apply() == number))


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self.origins: dict[Node, Node] = {}  # of each node that `substituted` made

    def input(self, kind: str, name: Hashable, like: jax.ShapeDtypeStruct, inputs: Sequence[Node] = ()) -> Node:
        """A value from outside. Its `inputs`, if any, say which one: the lag of a delayed value."""
        kinds = frozenset({kind}).union(*(each.kinds for each in inputs))
        smooth = frozenset() if kind.endswith("counter") else kinds
        return self._add("input", tuple(inputs), (kind, name), _unknown, like, "", kinds, smooth)

    def constant(self, value: ArrayLike, dtype: Any = None) -> Node:
        array = np.asarray(value, dtype)
        detail, like = (array.dtype.name, array.shape, array.tobytes()), jax.ShapeDtypeStruct(array.shape, array.dtype)
        return self._add("constant", (), detail, lambda: array, like, "", frozenset(), frozenset())

    def operation(
        self, op: str, inputs: Sequence[Node], detail: Hashable, apply: Callable[..., Any], like: Any, source: str
    ) -> Node:
        """With what is constant worked out, so that a branch that is not taken drops out of the graph."""
        if op == "input":
            return self.input(*detail, like, inputs)  # type: ignore[misc,call-arg,arg-type]
        if inputs and all(each.op == "constant" for each in inputs):
            return self.constant(np.asarray(apply(*(each.apply() for each in inputs))), like.dtype)
        if op == "select_n" and inputs[0].op == "constant" and inputs[0].type.shape == ():
            return inputs[1 + int(inputs[0].apply())]
        if op == "select_n" and len(set(inputs[1:])) == 1:
            return inputs[1]
        if op == "convert_element_type" and inputs[0].type.dtype == like.dtype:
            return inputs[0]
        absorbing = {"mul": 0, "and": 0, "or": 1}.get(op) if op == "mul" or like.dtype == bool else None
        if absorbing is not None and any(each.equals(absorbing) for each in inputs):
            return self.constant(np.full(like.shape, absorbing), like.dtype)
        kinds = frozenset[str]().union(*(each.kinds for each in inputs))
        stepwise = op in STEPS[:3] or not jnp.issubdtype(like.dtype, jnp.floating)
        smooth = frozenset[str]().union(*(each.smooth_in for each in inputs if not stepwise))
        return self._add(op, tuple(inputs), detail, apply, like, source, kinds, smooth)

    def _add(self, op: str, inputs: tuple[Node, ...], detail: Hashable, *rest: Any) -> Node:
        key = (op, inputs, detail)
        if key not in self._nodes:
            self._nodes[key] = Node(len(self._nodes), op, inputs, detail, *rest)
        return self._nodes[key]

    def applied(self, function: Callable[..., Any], inputs: Sequence[Node], source: str = "") -> list[Node]:
        return self.inlined(jax.make_jaxpr(function)(*(each.type for each in inputs)), inputs, source=source)

    def inlined(self, program: ClosedJaxpr, inputs: Sequence[Node], method: str = "", source: str = "") -> list[Node]:
        """The results of a traced function."""
        values = dict(zip(program.jaxpr.constvars, map(self.constant, program.consts), strict=True))
        values.update(zip(program.jaxpr.invars, inputs, strict=True))

        def read(variable: Any) -> Node:
            literal = isinstance(variable, Literal)
            return self.constant(variable.val, variable.aval.dtype) if literal else values[variable]

        for equation in program.jaxpr.eqns:
            where = source or f"{method} ({_line(equation)})"
            results = self._results(equation, list(map(read, equation.invars)), where)
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, program.jaxpr.outvars))

    def _results(self, equation: JaxprEqn, inputs: list[Node], source: str) -> list[Node]:
        op, settings = equation.primitive.name, equation.params
        likes = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in equation.outvars]  # type: ignore[attr-defined]
        if op == "jaxebt_recall":
            return [self.input("recalled", settings["name"], likes[0], inputs)]
        name = settings.get("name", op) if op != "custom_jvp_call" else _only_call(settings["call_jaxpr"])
        if name in _PLAINER and len(inputs) == _PLAINER[name].__code__.co_argcount and inputs[0].is_float:
            return self.applied(_PLAINER[name], inputs, source)
        for value, size in (inputs, inputs[::-1]) if op == "div" else ():
            if size.op == "abs" and size.inputs[0] is value and value.is_float:
                return self.applied(_PLAINER["sign"], [value], source)
        if name == "_interp" and not likes[0].shape and inputs[0].is_float and is_plain(settings["jaxpr"]):
            fixed = (inputs[1], *inputs[3:])
            known = all(each.op == "constant" for each in fixed)
            if len(inputs) == 3 and not known and self._are_distinct(inputs[1]):
                return [self.operation("interp", inputs, None, interpolated, likes[0], source)]
            if known and (lookup := lookup_in(*(each.apply().astype(likes[0].dtype) for each in fixed))):
                return [self.operation("interp", [inputs[0], inputs[2]], fixed, lookup, likes[0], source)]
        if name == "searchsorted" and len(inputs) == 2 and (count := counting(settings["jaxpr"])):
            return self.applied(count, inputs, source)
        if op in ("jit", "pjit"):
            return self.inlined(settings["jaxpr"], inputs, source=source)
        if op == "cond":
            branches = [self.inlined(branch, inputs[1:], source=source) for branch in settings["branches"]]
            return [
                self.applied(jax.lax.select_n, [inputs[0], *cases], source)[0] for cases in zip(*branches, strict=True)
            ]

        def bound(*values: Array) -> Any:
            with equation.ctx.manager:
                return equation.primitive.bind(*values, **equation.primitive.get_bind_params(settings))

        detail = tuple((key, _hashable(value)) for key, value in sorted(settings.items()) if key != "weak_type")
        if not equation.primitive.multiple_results:
            return [self.operation(op, inputs, detail, bound, likes[0], source)]
        return [
            self.operation(op, inputs, (detail, place), functools.partial(_item, bound, place), like, source)
            for place, like in enumerate(likes)
        ]

    def _are_distinct(self, points: Node) -> bool:
        """Whether neighbours differ for arbitrary inputs. If they do not, a table jumps there."""
        random = np.random.default_rng(0)
        inputs = (node for node in ordered([points]) if node.op == "input")
        values = {node: self.constant(random.uniform(0.1, 0.9, node.type.shape), node.type.dtype) for node in inputs}
        return points.type.size > 1 and bool(np.diff(self.substituted([points], values)[0].apply()).all())

    def substituted(self, outputs: Sequence[Node], changes: Mapping[Node, Node]) -> tuple[Node, ...]:
        new = dict(changes)
        for node in ordered(outputs):
            if node not in new and any(each in new for each in node.inputs):
                inputs = [new.get(each, each) for each in node.inputs]
                new[node] = self.operation(node.op, inputs, node.detail, node.apply, node.type, node.source)
                if new[node].op == node.op:
                    self.origins.setdefault(new[node], self.origins.get(node, node))
        return tuple(new.get(node, node) for node in outputs)


def ordered(outputs: Iterable[Node]) -> list[Node]:
    """The outputs and all that they need, each after its inputs."""
    found, pending = set[Node](), list(outputs)
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += node.inputs
    return sorted(found, key=lambda node: node.index)


def operands(comparison: Node) -> tuple[Node, ...]:
    """The greater and the lesser where it holds. `a - b > 0` compares `a` with `b`."""
    greater, lesser = comparison.inputs if comparison.op in ("gt", "ge") else comparison.inputs[::-1]
    if lesser.equals(0) and greater.op == "sub":
        return greater.inputs
    return lesser.inputs[::-1] if greater.equals(0) and lesser.op == "sub" else (greater, lesser)


def tie(dtype: np.dtype) -> float:
    """Added to a distance, it puts one that rests just on the threshold past it."""
    return 1e5 * float(jnp.finfo(dtype).tiny) ** 0.5


def _compares(program: ClosedJaxpr) -> bool:
    inner = jax.tree.leaves([each.params for each in program.eqns])
    compared = [each.invars[0].aval for each in program.eqns if each.primitive.name in COMPARISONS]
    return any(jnp.issubdtype(each.dtype, jnp.floating) for each in compared) or any(  # type: ignore[attr-defined]
        _compares(each) for each in inner if isinstance(each, ClosedJaxpr)
    )


def _unknown(*_: Array) -> Array:
    raise AssertionError("An input has no value of its own.")


def _item(function: Callable[..., Sequence[Array]], place: int, *values: Array) -> Array:
    return function(*values)[place]


def _hashable(value: object) -> Hashable:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def _only_call(program: ClosedJaxpr) -> str:
    equations = program.jaxpr.eqns
    return "relu" if len(equations) == 1 and equations[0].params.get("name") == "relu" else ""


def _line(equation: JaxprEqn) -> str:
    place = source_info_util.summarize(equation.source_info).rpartition(" (")[0]
    path, *numbers = place.rsplit(":", 2)
    return f"{Path(path).name}, line {numbers[0]}" if numbers else "line unknown"
