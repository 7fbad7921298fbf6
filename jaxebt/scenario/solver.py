"""The numerical settings of a run."""

import dataclasses

from jaxebt.errors import InputError, as_count, suggest
from jaxebt.modelling.parameters import POSITIVE, Parameter, as_float

SCHEMES = ("third_order", "second_order", "textbook")
TOLERANCE = 1e-3  # when none is given
MAX_SLOTS = 200_000
_TOLERANCE = Parameter(low=1e-14, high=1, high_included=False)
_COUNTS = {"slots": (2, MAX_SLOTS), "max_steps": (1, 1_000_000), "steps": (1, 64)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver:
    """The numerical settings of a run. `None` leaves a setting to jaxebt.

    Args:
        cycle: The longest time for which newborns join one cohort. It sets the error. A cycle that is given is kept,
            with an `AccuracyWarning` if it is too coarse.
        tolerance: The largest relative error wanted in the observables; by default 1e-3.
        scheme: `third_order` uses each cohort's variance, `second_order` its mean, and `textbook` point cohorts.
        slots: The cohorts kept apart for each kind of newborn. All older ones merge into one.
        rtol: The tolerance of the steps within a cycle.
        max_steps: The most steps in one cycle.
        check: Whether a run estimates its own error, and acts on it.
        steps: A fixed number of equal steps in each cycle, for batches on a GPU. A run that needs more fails with
            `Status.STEPS`.

    Raises:
        InputError: A setting is out of its range.

    Example:
        >>> jaxebt.example("prey_escape").with_solver(tolerance=1e-4).cycle
        0.0625
    """

    cycle: float | None = None
    tolerance: float | None = None
    scheme: str = SCHEMES[0]
    slots: int | None = None
    rtol: float | None = None
    max_steps: int = 4096
    check: bool = True
    steps: int | None = None

    def __post_init__(self) -> None:
        for name, declared in (("cycle", POSITIVE), ("tolerance", _TOLERANCE), ("rtol", _TOLERANCE)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_float(name, getattr(self, name), declared))
        if self.scheme not in SCHEMES:
            raise InputError(f"The solver's scheme cannot be {self.scheme!r}. {suggest(str(self.scheme), SCHEMES)}")
        for name, limits in _COUNTS.items():
            if getattr(self, name) is not None:
                as_count(name, getattr(self, name), *limits)
