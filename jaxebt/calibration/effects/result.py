"""What `jaxebt.effects` found."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.errors import InputError
from jaxebt.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas


class Effect(NamedTuple):
    """One row of effects.csv."""

    measure: str  # such as LC50 or EP10
    statistic: str
    percent: float  # NaN if a value was asked for
    target: float  # the statistic's value at the effect
    time: float  # the run's length; NaN without a run
    window_start: float  # NaN without windows
    estimate: float  # infinite if the effect is never reached
    lower: float
    upper: float
    unit: str
    note: str

    def __str__(self) -> str:
        name = self.measure if self.percent == self.percent else f"The dose for a value of {self.target:g}"
        when = f" at time {self.time:g}" * bool(np.isfinite(self.time))
        if np.isinf(self.estimate):
            return f"{name} of {self.statistic}{when}: {self.note}"
        interval = f" (95%: {self.lower:.4g} to {self.upper:.4g})" * bool(np.isfinite(self.lower))
        window = f", in the window from time {self.window_start:g}" * bool(np.isfinite(self.window_start))
        unit, note = f" {self.unit}" * (self.unit not in ("", "conc")), f"; {self.note}" * bool(self.note)
        return f"{name} of {self.statistic}{when}: {self.estimate:.4g}{unit}{interval}{window}{note}"


class DoseResponse(NamedTuple):
    dose: Floats
    value: Floats
    control: float  # the value at a dose of 0

    @property
    def percent(self) -> Floats:
        return 100 * (1 - self.value / self.control)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Effects:
    """What `jaxebt.effects` gives. `found[50]` is the dose for 50%, and `found["offspring", 50]` chooses a statistic.

    Attributes:
        rows: For each statistic, time and percentage, the `estimate` with its `lower` and `upper` 95% limits and a
            `note`. With windows, it is that of the most harmful one.
        windows: The same for every window.
        slopes: By parameter, the derivative of each row's estimate. They are those of the fit, or those asked for.
        dose_responses: By statistic and time, its `value` and its fall in `percent` against the `dose`.
        varied: What the dose is a value of, or a factor on.
        scenario: With the fit's estimates.
        notes: What was taken from the fit, and what was not.
        error: The estimated relative error that the cohort cycle causes in a dose; None if there is none to check.

    Example:
        >>> found = jaxebt.effects(jaxebt.Scenario(jaxebt.models.GutsSD(), end=4), percent=[10, 50])
        >>> round(found[50], 2), found.rows[0].measure
        (4.12, 'LC10')
    """

    rows: tuple[Effect, ...]
    windows: tuple[Effect, ...]
    slopes: dict[str, Floats]
    dose_responses: dict[tuple[str, float | None], DoseResponse]
    varied: str
    scenario: Scenario
    notes: tuple[str, ...] = ()
    error: float | None = None

    def __getitem__(self, key: float | str | tuple[str, float] | tuple[str, float, float]) -> float:
        """By any of statistic, percentage (or value) and time, in that order, that single out a row."""
        parts = key if isinstance(key, tuple) else (key,)
        names, numbers = [k for k in parts if isinstance(k, str)], [k for k in parts if not isinstance(k, str)]
        found = [
            row.estimate
            for row in self.rows
            for own in [[row.percent if row.percent == row.percent else row.target, row.time]]
            if all(name in (row.statistic, row.measure) for name in names) and own[: len(numbers)] == numbers
        ]
        if len(found) != 1:
            raise InputError(f"{key!r} fits {len(found)} rows. Give statistic, percentage and time, out of:\n{self!r}")
        return found[0]

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows, as in effects.csv."""
        import pandas

        return pandas.DataFrame(effect_columns(self.rows))

    def __repr__(self) -> str:
        error = [] if self.error is None else [f"Estimated relative error of the doses: up to {self.error:.1e}."]
        return "\n".join([*map(str, self.rows), *self.notes, *error])


def effect_columns(rows: tuple[Effect, ...]) -> dict[str, np.ndarray]:
    columns = dict(zip(Effect._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    return {name: each for name, each in columns.items() if name != "window_start" or np.isfinite(each).any()}
