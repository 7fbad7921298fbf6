"""Solves the Euler-Lotka equation, also where offspring are very few or come very late."""

import contextlib
import dataclasses

import numpy as np

from jaxebt.analysis.life_history.individual import state_names
from jaxebt.analysis.life_history.inputs import Packing
from jaxebt.analysis.life_history.renewal import CHILDLESS, DISCOUNTED, LIVING, renewal_of
from jaxebt.analysis.life_history.solve import cause_of
from jaxebt.errors import ComputationError
from jaxebt.modelling.rates import Life

_NEEDS_OFFSPRING = ("generation_time", "first_reproduction_age", "maturation_age", "state_at_first_reproduction")
_SMALLEST = 1e-240  # below this R0, survival underflows before reproduction is over


@dataclasses.dataclass(frozen=True)
class EulerLotka:
    """The statistics of `renewal_of` at one discount `rate`."""

    packing: Packing
    life: Life
    numbers: np.ndarray
    rate: float  # r, or 0 where there is none
    values: np.ndarray
    outcomes: np.ndarray  # like `steps` and `ends`, by weighting and kind
    steps: np.ndarray
    ends: np.ndarray  # of the steps
    doubt: str = ""

    @classmethod
    def at(cls, packing: Packing, life: Life, numbers: np.ndarray, rate: float) -> "EulerLotka":
        renewal = renewal_of(packing, life)
        values, outcomes, steps, ends = map(np.asarray, renewal.statistics(numbers, np.asarray(rate, float)))
        failures = outcomes if values[renewal.rows["", "net_reproduction"]] > 0 else outcomes[[LIVING, DISCOUNTED]]
        if failures.any():
            raise ComputationError(f"The life history cannot be followed: {cause_of(failures.max())}.")
        return cls(packing, life, numbers, rate, values.copy(), outcomes, steps, ends)

    @classmethod
    def of(cls, packing: Packing, life: Life, numbers: np.ndarray) -> "EulerLotka":
        plain = cls.at(packing, life, numbers, 0.0)
        if np.isinf(plain["maturation_age"]):
            return plain._barren()
        found = plain._near(float(renewal_of(packing, life).growth_rate(numbers, plain["life_expectancy"])))
        if found["net_reproduction"] > _SMALLEST:
            return found
        doubt = (
            f"R0 is out of reach, and is given as 0: next to nobody lives to the first offspring at age "
            f"{found['maturation_age']:.6g}. {found.doubt}"
        )
        return found._with(doubt.strip(), net_reproduction=0.0)

    def __getitem__(self, name: str) -> float:
        return self.group("")[name]

    def group(self, group: str) -> dict[str, float]:
        rows = renewal_of(self.packing, self.life).rows
        return {name: self.values[row] for (own, name), row in rows.items() if own == group}

    def _with(self, doubt: str = "", **changes: float) -> "EulerLotka":
        """`changes` are to single values or to whole groups."""
        rows = renewal_of(self.packing, self.life).rows
        values = [changes.get(group or name, self.values[row]) for (group, name), row in rows.items()]
        return dataclasses.replace(self, values=np.array(values), doubt=doubt)

    def _barren(self) -> "EulerLotka":
        age, doubt = len(self.life.states), ""
        for kind in np.flatnonzero(self.outcomes[CHILDLESS]):
            count = self.steps[CHILDLESS, kind]
            earlier, last = self.ends[CHILDLESS, kind, [count // 2, count - 1]]
            if not np.allclose(earlier[:age], last[:age], rtol=1e-6, atol=0):
                doubt = (
                    f"There are no offspring up to age {last[age]:.6g}, beyond which a life is out of reach. R0 is "
                    "given as 0 and r as minus infinity, but r is finite if reproduction starts later still."
                )
        return self._with(doubt, growth_rate=-np.inf, **dict.fromkeys(_NEEDS_OFFSPRING, np.nan))

    def _near(self, root: float) -> "EulerLotka":
        """With few offspring, the root all but meets the rate at which the integrals diverge."""
        given, rate = (self.packing, self.life, self.numbers), root
        with contextlib.suppress(ComputationError):
            for _ in range(2):
                found = self.at(*given, rate)
                if abs(found["balance"] - 1) < 1e-6:
                    return found
                rate += (found["balance"] - 1) / (found["generation_time"] or np.inf)  # Newton's step for a pole
        # If rounding hides the gap, the population dwindles as its oldest die, and parents are of any age.
        with contextlib.suppress(ComputationError):
            found = self.at(*given, root + 1e-8 * abs(root))
            oldest = found.ends[DISCOUNTED, ..., len(self.life.states)].max()
            if len(self.life.kinds) == 1 and 0 < found["balance"] < 1 and -found.rate * oldest > 1e9:
                return found._with(growth_rate=root, generation_time=np.nan)
        doubt = "r is out of reach, and is given as NaN: there are too few offspring to solve the Euler-Lotka equation."
        return self._with(doubt, growth_rate=np.nan, generation_time=np.nan)

    def jacobian(self) -> np.ndarray:
        """r moves so that the balance holds."""
        renewal, point = renewal_of(self.packing, self.life), (self.numbers, np.asarray(self.rate, float))
        *along, to_rate = (np.asarray(renewal.slopes(*point, each)) for each in np.eye(len(self.numbers) + 1))
        direct = np.transpose(along)
        if not np.isfinite(self["growth_rate"]):
            return direct
        balance = renewal.rows["", "balance"]
        with np.errstate(invalid="ignore", divide="ignore"):
            moved = np.outer(to_rate, direct[balance] / to_rate[balance])
            return direct - np.where(to_rate[:, None] == 0, 0.0, moved)

    def nodes(self) -> list[np.ndarray]:
        """For each kind, the steps of whichever life goes on longer, with the hazard of death alone."""
        nodes, age, hazard = self.ends.copy(), len(self.life.states), len(state_names(self.life))
        nodes[DISCOUNTED, ..., hazard] -= self.rate * nodes[DISCOUNTED, ..., age]
        oldest = nodes[..., age].max(axis=-1)
        longer = np.where(oldest[DISCOUNTED] > oldest[LIVING], DISCOUNTED, LIVING)
        return [nodes[run, kind, : self.steps[run, kind] + 1] for kind, run in enumerate(longer)]
