"""The parameter sets of a sweep: every combination of a grid's axes and a table's rows."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sized
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxebt.errors import InputError
from jaxebt.modelling.parameters import is_traced

MAX_RUNS = 10_000_000
ROW = "row"


class Columns(Protocol):
    """Lists of numbers by name, as in a dict or a DataFrame."""

    def items(self) -> Iterable[tuple[object, ArrayLike]]: ...


@dataclasses.dataclass(frozen=True)
class Design:
    """By dimension, the values of the names that vary along it. Sets are numbered with the last dimension fastest."""

    factors: dict[str, dict[str, np.ndarray]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(factor.values()))) for factor in self.factors.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def values(self) -> dict[str, np.ndarray]:
        return {name: values for factor in self.factors.values() for name, values in factor.items()}

    def points(self, indices: int | np.ndarray) -> np.ndarray:
        """One row for each of these sets, and one column for each name."""
        places = zip(self.factors.values(), np.unravel_index(indices, self.shape), strict=True)
        return np.stack([values[place] for factor, place in places for values in factor.values()], axis=-1)


def design_of(grid: Columns | None, table: Columns | None, starts: int = 1) -> Design:
    axes, columns = _named("grid", grid), _named("table", table)
    if not axes and not columns:
        raise InputError("There is nothing to sweep. Give a 'grid' of values, or a 'table' of parameter sets.")
    lengths = {name: _length(name, values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"'{name}' has {length}" for name, length in lengths.items())
        raise InputError(f"The table's columns must be equally long, but {listed}. To combine them, use 'grid'.")
    for name in axes.keys() & columns.keys():
        raise InputError(f"'{name}' is both in the grid and in the table or sample. Keep one.")
    check_size([starts, max(lengths.values(), default=1), *(_length(name, values) for name, values in axes.items())])
    factors = {ROW: columns} if columns else {}
    factors |= {name: {name: values} for name, values in axes.items()}
    return Design({key: {name: _numbers(name, v) for name, v in factor.items()} for key, factor in factors.items()})


def check_size(lengths: Iterable[int]) -> None:
    """Called with the lengths alone, before any values are made."""
    lengths = [length for length in lengths if length > 1]
    if math.prod(lengths) > MAX_RUNS:
        raise InputError(
            f"The sweep has {' x '.join(f'{length:,}' for length in lengths)} runs, and the limit is {MAX_RUNS:,}. "
            "Take fewer values, or a Sobol sample in place of a grid."
        )


def _named(argument: str, given: Columns | None) -> dict[str, ArrayLike]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"'{argument}' must give values by name, as in {{\"death_rate\": [0.1, 0.2]}}.")
    return {str(name): values for name, values in given.items()}


def _length(name: str, values: object) -> int:
    try:
        length = len(values) if isinstance(values, Sized) and not isinstance(values, str | Mapping) else 0
    except (TypeError, OverflowError):
        length = 0
    if not length:
        raise InputError(f"'{name}' must be a list of one or more numbers, such as numpy.linspace(0.1, 0.3, 21).")
    return length


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    if is_traced(values):
        raise InputError("A sweep cannot run under jax.jit, jax.grad or jax.vmap. Ask it for 'gradients'.")
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise InputError(f"'{name}' must be a flat list of numbers.")
    return array.astype(float)
