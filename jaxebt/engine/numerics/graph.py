"""A traced program as a flat graph, in which each distinct operation stands once and none is unused."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from jaxebt.engine.numerics.sums import OLDER_XLA

_INLINED = {"jit": "jaxpr"} | dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr")
_SIMPLE = (-1, 0, 0.5, 1, 2, 3)
_ONE, _HALF_ROOT, _WHOLE = np.array([1, 0.5**0.5, 2.0**52]).view(np.uint64).tolist()
_FOLDED: dict[str, Callable[..., np.ndarray]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "lt": np.less,
    "eq": np.equal,
    "nextafter": np.nextafter,  # diffrax takes a hundred of these for each solve
    "convert_element_type": np.asarray,
}


@dataclasses.dataclass(eq=False)
class Value:
    """An array, which `source` computes unless it is given."""

    aval: ShapedArray
    source: "Operation | None" = None
    array: jax.Array | None = None


@dataclasses.dataclass(eq=False)
class Operation:
    equation: JaxprEqn
    inputs: tuple[Value, ...]
    outputs: tuple[Value, ...] = ()

    @property
    def name(self) -> str:
        return self.equation.primitive.name


class Graph:
    """Its `operations` come after those that they read."""

    def __init__(self, program: ClosedJaxpr, arguments: Sequence[jax.Array]) -> None:
        self._known: dict[Hashable, Operation] = {}
        self._literals: dict[Hashable, Value] = {}
        self.outputs = self._inline(program, [_given(each) for each in arguments])
        self.operations = _needed(list(self._known.values()), self.outputs)

    def constant(self, number: float | np.ndarray, dtype: np.dtype) -> Value:
        aval, array = ShapedArray((), dtype), np.asarray(number, dtype)
        return self._literals.setdefault((array.tobytes(), aval), Value(aval, array=cast(jax.Array, array)))

    def applied(self, function: Callable[..., jax.Array], *inputs: Value) -> Value:
        return self._inline(_traced(function, *(each.aval for each in inputs)), inputs)[0]

    def replace(self, values: Mapping[Value, Value]) -> None:
        """Whatever read a key reads its value instead."""
        for operation in self._known.values():
            operation.inputs = tuple(values.get(each, each) for each in operation.inputs)
        self.outputs = [values.get(each, each) for each in self.outputs]
        starts = [values.get(each.outputs[0], each.outputs[0]).source for each in self.operations]
        self.operations = _needed(_in_order(filter(None, starts)), self.outputs)

    def _inline(self, program: ClosedJaxpr, inputs: Sequence[Value]) -> list[Value]:
        given = [*map(_given, program.consts), *inputs]
        values = dict(zip([*program.jaxpr.constvars, *program.jaxpr.invars], given, strict=True))

        def read(variable: Var | Literal) -> Value:
            if not isinstance(variable, Literal):
                return values[variable]
            key = (np.asarray(variable.val).tobytes(), variable.aval) if np.ndim(variable.val) == 0 else object()
            return self._literals.setdefault(key, Value(_aval(variable), array=variable.val))

        for equation in program.jaxpr.eqns:
            values.update(
                zip(equation.outvars, self._results(equation, tuple(map(read, equation.invars))), strict=True)
            )
        return list(map(read, program.jaxpr.outvars))

    def _results(self, equation: JaxprEqn, inputs: tuple[Value, ...]) -> Sequence[Value]:
        name = equation.primitive.name
        if name in _INLINED:
            return self._inline(equation.params[_INLINED[name]], inputs)
        if name in ("stop_gradient", "copy"):
            return inputs
        if name == "select_n" and _is_number(inputs[0]):
            return [inputs[1 + int(np.asarray(inputs[0].array))]]
        if name in _FOLDED and all(map(_is_number, inputs)):
            with np.errstate(all="ignore"):
                number = _FOLDED[name](*(np.asarray(each.array, each.aval.dtype) for each in inputs))
            return [self.constant(number, _aval(equation.outvars[0]).dtype)]
        if name == "div" and _aval(equation.outvars[0]).dtype.kind == "f":
            inverse = self._inverse(inputs[1], _aval(equation.outvars[0]).size)
            if inverse:
                return [self.applied(jax.lax.mul, inputs[0], inverse)]
        if name == "log" and OLDER_XLA and inputs[0].aval.size >= 16 and inputs[0].aval.dtype == np.float64:
            return [self.applied(_logarithm, inputs[0])]
        if name == "pow" and _is_allometry(*inputs):
            return [self.applied(_power, inputs[0], origin(inputs[1]))]
        if name == "dynamic_update_slice" and inputs[1].aval.shape == (1,) and is_zero(inputs[0]):  # as for a cotangent
            return [self.applied(_zeros_but(inputs[0].aval.size), *inputs[1:])]
        if (
            name == "pad"
            and inputs[0].aval.shape == (1,)
            and is_zero(inputs[1])
            and min(equation.params["padding_config"][0]) >= 0
        ):
            place = self.constant(equation.params["padding_config"][0][0], np.dtype(np.int32))
            return [self.applied(_zeros_but(_aval(equation.outvars[0]).size), inputs[0], place)]
        return self._added(equation, inputs)

    def _added(self, equation: JaxprEqn, inputs: tuple[Value, ...]) -> tuple[Value, ...]:
        key = (equation.primitive, inputs, *sorted(equation.params.items()))
        if key not in self._known:
            operation = self._known[key] = Operation(equation, inputs)
            operation.outputs = tuple(Value(_aval(each), operation) for each in equation.outvars)
        return self._known[key].outputs

    def _inverse(self, divisor: Value, count: int) -> Value | None:
        """One over a divisor that repeats fewer than `count` numbers, such as a parameter."""
        source = divisor.source
        if source and source.name in ("broadcast_in_dim", "select_n") and divisor.aval.size > 1:
            first = int(source.name == "select_n")
            parts = [inverse for each in source.inputs[first:] if (inverse := self._inverse(each, count))]
            if len(parts) == len(source.inputs) - first:
                return self._added(source.equation, (*source.inputs[:first], *parts))[0]
        return self.applied(_reciprocal, divisor) if divisor.aval.size < count else None


def _needed(operations: Sequence[Operation], outputs: Iterable[Value]) -> list[Operation]:
    used = {each.source for each in outputs}
    for operation in reversed(operations):
        if operation in used:
            used.update(each.source for each in operation.inputs)
    return [each for each in operations if each in used]


def _in_order(operations: Iterable[Operation]) -> list[Operation]:
    """With all that they read put before them."""
    placed: dict[Operation, None] = {}
    stack = list(operations)[::-1]
    while stack:
        missing = [each.source for each in stack[-1].inputs if each.source and each.source not in placed]
        if missing:
            stack += reversed(missing)
        else:
            placed[stack.pop()] = None
    return list(placed)


def _aval(variable: Var | Literal) -> ShapedArray:
    return cast(ShapedArray, variable.aval)


def _given(array: jax.Array) -> Value:
    return Value(jax.typeof(array), array=array)


def origin(value: Value) -> Value:
    """The number or the vector that an array repeats."""
    while value.source and value.source.name == "broadcast_in_dim":
        value = value.source.inputs[0]
    return value


def is_zero(value: Value) -> bool:
    return _is_number(origin(value)) and bool(origin(value).array == 0)


def _is_number(value: Value) -> bool:
    """One that is known before the program runs."""
    return not (value.source or value.aval.ndim or isinstance(value.array, jax.Array))


@functools.cache
def _zeros_but(size: int) -> Callable[[jax.Array, jax.Array], jax.Array]:
    """One number in its place, through a mask. That vectorises, as an index does not."""
    return lambda number, place: jnp.where(
        jnp.arange(size, dtype=place.dtype) == jnp.clip(place, 0, size - 1), number[0], 0
    )


def _is_allometry(base: Value, exponent: Value) -> bool:
    """Many numbers to one power, unless it is one for which XLA has a shortcut."""
    power = origin(exponent)
    simple = not (power.source or isinstance(power.array, jax.Array)) and np.all(np.isin(power.array, _SIMPLE))  # type: ignore[arg-type]
    return base.aval.size > 1 and power.aval.ndim == 0 and base.aval.dtype == power.aval.dtype and not simple


def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    """Two to four times as fast as XLA's own, and powers of one base share their logarithm."""
    size = jnp.exp(exponent * jnp.log(abs(base)))
    return jnp.where(exponent == 0, 1, size * jnp.where(base < 0, (-1.0) ** exponent, 1))


def _logarithm(x: jax.Array) -> jax.Array:
    """Within a few rounding errors. XLA's own calls the C library for each number, and is not vectorised."""
    # x = 2^k m, with m within a factor of sqrt(2) of 1. Only bits are moved: AVX2 cannot convert 64-bit integers.
    bits = jax.lax.bitcast_convert_type(x, np.uint64) + np.uint64(_ONE - _HALF_ROOT)
    m = jax.lax.bitcast_convert_type((bits & np.uint64(2**52 - 1)) + np.uint64(_HALF_ROOT), np.float64)
    k = jax.lax.bitcast_convert_type((bits >> np.uint64(52)) | np.uint64(_WHOLE), np.float64) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    square, series = s * s, jnp.asarray(2 / 19)
    for power in range(17, 0, -2):  # of 2 artanh(s)
        series = series * square + 2 / power
    special = jnp.where(x == 0, -np.inf, jnp.where(x < 0, np.nan, x))
    return jnp.where((x > 0) & (x < np.inf), k * np.log(2) + s * series, special)


def _reciprocal(value: jax.Array) -> jax.Array:
    return 1 / value


@functools.lru_cache(maxsize=1024)
def _traced(function: Callable[..., jax.Array], *avals: ShapedArray) -> ClosedJaxpr:
    return jax.make_jaxpr(function)(*avals)
