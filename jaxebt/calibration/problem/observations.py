"""Measurements in long form, and what each kind of noise demands of them."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxebt.calibration.problem.noise import COUNTED, Noise
from jaxebt.errors import InputError


@dataclasses.dataclass(frozen=True)
class Observations:
    """Arrays with one entry a measurement, none of them missing."""

    time: np.ndarray
    observable: np.ndarray
    value: np.ndarray
    treatment: np.ndarray  # "" without treatments
    replicate: np.ndarray
    where: Callable[[int], str]  # the file, row and column of an entry
    credit: str = ""
    weight: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)

    def refuse(self, wrong: np.ndarray, why: str) -> None:
        """Raise for the first entry that is `wrong`. `why` may hold {value} and {time}."""
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{self.where(row)}: {why.format(value=self.value[row], time=self.time[row])}")

    def series(self, name: str) -> list[np.ndarray]:
        """An observable's entries in order of time, for each replicate of each treatment."""
        found: dict[tuple[str, str], list[int]] = {}
        rows = np.flatnonzero(self.observable == name)
        for row in rows[np.argsort(self.time[rows], kind="stable")]:
            found.setdefault((self.treatment[row], self.replicate[row]), []).append(row)
        return [np.array(each) for each in found.values()]


def check_values(data: Observations, name: str, noise: Noise) -> None:
    own = data.observable == name
    if data.weight is not None:
        data.refuse(
            own & ~((data.weight > 0) & (data.weight < np.inf)),
            f"its weight is missing or not above 0. Give one in the column '{noise.weights}', or remove the value.",
        )
    if noise.kind == "lognormal":
        data.refuse(
            own & (data.value + noise.offset <= 0),
            "{value:g} has no logarithm, so lognormal noise cannot give it, and dropping zeros would bias the fit. "
            'For counts choose noise = "negative_binomial" or "poisson". Otherwise choose "normal", or add an '
            "'offset', such as the detection limit, to data and model alike.",
        )
    if noise.kind == "sqrt_normal":
        data.refuse(own & (data.value < 0), '{value:g} has no square root. Correct it, or choose noise = "normal".')
    if noise.kind in COUNTED:
        remedy = (
            "Give the number still alive, starting with the number at the outset."
            if noise.kind == "binomial"
            else "Give the raw counts, with the sampled share or volume as 'fraction', or choose another noise."
        )
        uncountable = (data.value < 0) | (data.value != np.round(data.value))
        data.refuse(own & uncountable, f"{{value:g}} is not a count, which {noise.kind} noise needs. {remedy}")


def earlier_counts(data: Observations, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """For counts of survivors, the entries of the count before and of the first. Other entries point at themselves."""
    before, first = np.arange(len(data)), np.arange(len(data))
    for name in names:
        for rows in data.series(name):
            before[rows[1:]], first[rows] = rows[:-1], rows[0]
    data.refuse(
        (before != np.arange(len(data))) & (data.time == data.time[before]),
        "the survivors at time {time:g} are counted twice. Tell the groups apart in a column 'replicate'.",
    )
    data.refuse(
        data.value > data.value[before],
        "{value:g} survivors are more than at the count before. Correct it, or tell the groups apart in a "
        "column 'replicate'.",
    )
    return before, first
