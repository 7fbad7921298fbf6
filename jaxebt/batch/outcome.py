"""The results of a sweep."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from jaxebt.batch.design import Design
from jaxebt.engine.status import Status, cause, message
from jaxebt.errors import unknown
from jaxebt.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas

START = "start"


@dataclasses.dataclass(frozen=True)
class Level:
    """The solver's settings for some of the runs. `None` leaves one as the scenario has it."""

    cycle: float
    rtol: float | None = None
    slots: int | None = None


@dataclasses.dataclass(frozen=True)
class Accuracy:
    """How finely the runs from one start are solved, and what the check of some of them found."""

    levels: tuple[Level, ...]
    automatic: bool = False  # whether a run that outgrows its level goes on to the next
    error: float | None = None
    checked: int = 0
    doubt: str = ""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SweepResult:
    """What `sweep` returns.

    `result["total_mean"]` has one axis for each of `dimensions`: the starts, a table's rows, the grid's axes.
    A swept name, `"start"` and `"status"` give arrays of that shape too.

    Attributes:
        scenarios: What was run, by the name of the start. A single scenario is called "".
        values: The results by name. A failed run has NaN.
        units: Those of the results and the swept parameters.
        transient: The time that was left out at the start of each run.
        cycles: The cohort cycle that each run was solved with.
        error: The largest estimated relative error among the runs that were checked, or None if none was.
        checked: How many runs those are.

    Example:
        >>> grid = {"death_rate": [0.2, 0.25, 0.3], "max_food": [8e5, 1e6]}
        >>> jaxebt.sweep(jaxebt.example("prey_escape"), grid).dimensions
        ('death_rate', 'max_food')
    """

    scenarios: dict[str, Scenario]
    values: dict[str, np.ndarray]
    units: dict[str, str]
    transient: float
    cycles: np.ndarray
    error: float | None
    checked: int
    _design: Design
    _codes: np.ndarray

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The names of the axes of each result."""
        return (*([] if "" in self.scenarios else [START]), *self._design.factors)

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of those axes."""
        return self._codes.shape

    @property
    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        """For each swept name, its dimension and its values along it."""
        factors = {} if "" in self.scenarios else {START: {START: np.array(list(self.scenarios))}}
        factors |= self._design.factors
        return {name: (key, values) for key, factor in factors.items() for name, values in factor.items()}

    @property
    def ok(self) -> np.ndarray:
        """Whether each run succeeded."""
        return self._codes == Status.OK

    @property
    def status(self) -> np.ndarray:
        """`ok`, or one word for the cause of a failure."""
        words = np.empty(max(Status) + 1, object)
        words[list(Status)] = list(map(cause, Status))
        return words[self._codes]

    @property
    def failures(self) -> list[str]:
        """For each cause, how many runs failed of it, and the remedy."""
        codes, counts = np.unique(self._codes[~self.ok], return_counts=True)
        return [
            f"{count:,} of {self._codes.size:,} runs have the status '{cause(code)}'. {message(code)}"
            for code, count in zip(codes, counts, strict=True)
        ]

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.values:
            return self.values[name]
        if name == "status":
            return self.status
        if name not in self.coordinates:
            raise unknown("result", name, [*self.coordinates, "status", *self.values])
        dimension, values = self.coordinates[name]
        return np.broadcast_to(values.reshape([-1 if key == dimension else 1 for key in self.dimensions]), self.shape)

    def gradient(self, name: str, parameter: str) -> np.ndarray:
        """The derivative of a result with respect to one of the sweep's `gradients`."""
        return self[gradient_name(name, parameter)]

    def to_pandas(self) -> "pandas.DataFrame":
        """One row a run, as in sweep.csv."""
        import pandas

        return pandas.DataFrame(columns_of(self))

    def __repr__(self) -> str:
        sizes = " x ".join(f"{size} {name}" for name, size in zip(self.dimensions, self.shape, strict=True))
        return f"SweepResult({sizes}; {np.sum(~self.ok)} failed; {', '.join(self.values)})"


def gradient_name(result: str, parameter: str) -> str:
    return f"d_{result}_d_{parameter}"


def columns_of(result: SweepResult) -> dict[str, np.ndarray]:
    """The swept names, `status` and the results, flat. A result that is an array has a column for each element."""
    columns = {}
    for name in (*result.coordinates, "status", *result.values):
        values = result[name]
        flat = values.reshape(math.prod(result.shape), -1)
        if values.shape == result.shape:
            columns[name] = flat[:, 0]
        else:
            columns |= {f"{name}_{index}": column for index, column in enumerate(flat.T)}
    return columns
