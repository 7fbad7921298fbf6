"""The numerical settings of a run."""

import dataclasses
import numbers

from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import POSITIVE, Parameter, as_float

SCHEMES = ("third_order", "second_order", "textbook")
MAX_SLOTS = 200_000
MAX_STEPS = 1_000_000
_TOLERANCE = Parameter(low=1e-14, high=1, high_included=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver:
    """`None` leaves a setting to the model or the engine."""

    cycle: float | None = None
    """The longest time for which newborns join one cohort. It sets the error."""
    tolerance: float | None = None
    """Halve the cycle until the run's estimated relative error is below this."""
    scheme: str = SCHEMES[0]
    """`third_order` uses each cohort's variance, `second_order` its mean, and `textbook` point cohorts."""
    slots: int | None = None
    """The cohorts kept apart for each kind of newborn. Older ones merge."""
    rtol: float | None = None
    """The tolerance of the steps within a cycle."""
    max_steps: int = 4096
    """The most steps in one cycle."""
    check: bool = True
    """Whether a run estimates its own error, and acts on it."""

    def __post_init__(self) -> None:
        for name, declared in (("cycle", POSITIVE), ("tolerance", _TOLERANCE), ("rtol", _TOLERANCE)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_float(name, getattr(self, name), declared))
        if self.scheme not in SCHEMES:
            raise InputError(f"The solver's scheme cannot be {self.scheme!r}. {suggest(str(self.scheme), SCHEMES)}")
        for name, least, most in (("slots", 2, MAX_SLOTS), ("max_steps", 1, MAX_STEPS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
                raise InputError(f"'{name}' is {value!r}, but must be a whole number from {least} to {most:,}.")
