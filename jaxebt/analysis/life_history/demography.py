"""Demography in a constant environment (de Roos & Persson 2004, sections 4.4-4.6 and appendix A)."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jaxebt.analysis.life_history import age_structure
from jaxebt.analysis.life_history.compiled import differentiable
from jaxebt.analysis.life_history.coverage import require_constant
from jaxebt.analysis.life_history.individual import state_names
from jaxebt.analysis.life_history.inputs import Packing, packed, require_scenario, structure_in
from jaxebt.analysis.life_history.renewal import DISCOUNTED, LIVING, renewal_of
from jaxebt.analysis.life_history.solve import CAUSES, Outcome
from jaxebt.analysis.life_history.trajectory import Trajectory
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.modelling.parameters import ANY, NOT_NEGATIVE, is_traced
from jaxebt.modelling.rates import Life
from jaxebt.modelling.structure import initial_environment, structure_of
from jaxebt.scenario.scenario import Scenario, life_of

_GROUPS = ("threshold_ages", "state_at_death", "state_at_first_reproduction", "birth_shares")
_NEEDS_OFFSPRING = ("generation_time", "first_reproduction_age", "maturation_age", "state_at_first_reproduction")


class Demography(eqx.Module):
    """Expectations are for a newborn of the stable population. Under jit or vmap a failure gives NaN.

    Without reproduction `growth_rate` is minus infinity, and what concerns offspring is NaN.
    """

    net_reproduction: Any
    """R0: the offspring of one life."""
    growth_rate: Any
    """r: the population grows as exp(r t)."""
    generation_time: Any
    """The mean age of the parents of newborns in the stable population. NaN if too long to resolve."""
    life_expectancy: Any
    maturation_age: Any
    """The earliest age at which offspring can be born."""
    first_reproduction_age: Any
    """The mean age at the first birth, had nobody died of the death rate. Births are a Poisson process."""
    threshold_ages: dict[str, Any]
    """When an individual first passes each threshold; infinite if never."""
    state_at_death: dict[str, Any]
    state_at_first_reproduction: dict[str, Any]
    birth_shares: dict[str, Any]
    """The share of each kind of newborn."""
    environment: dict[str, Any]
    scenario: Scenario
    population: str | None = eqx.field(static=True)

    @property
    def structure(self) -> dict[str, age_structure.AgeDistribution]:
        """By kind of newborn, the stable distribution, which adds up to 1, and the reproductive value by age."""
        if is_traced(self) or np.ndim(self.growth_rate) or np.isnan(self.growth_rate):
            raise InputError("The structure needs one demography that was found, outside jax.grad, jit and vmap.")
        packing, numbers = packed(self.scenario, self.environment)
        life = life_of(structure_in(packing), self.population)
        solution = _Solution.of(packing, life, numbers)
        inputs = np.array(list(self.environment.values()), float)
        trajectories = [Trajectory(packing, life, numbers, inputs, nodes) for nodes in solution.nodes()]
        shares, worth = (np.array(list(solution.group(name).values())) for name in ("birth_shares", "worth"))
        rate = np.nan if np.isnan(self.generation_time) else float(self.growth_rate)
        return dict(zip(life.kinds, age_structure.stable(trajectories, shares, worth, rate), strict=True))


def demography(
    scenario: Scenario, *, environment: Mapping[str, Any] | None = None, population: str | None = None
) -> Demography:
    """R0, r and the course of life if the environment stayed as it starts. Differentiable in the parameters.

    `environment` gives other values to its states, or to the population sums, which are otherwise zero.
    `population` chooses one of several. Events and immigration play no part.
    """
    require_scenario(scenario)
    structure = structure_of(scenario.model)
    life = life_of(structure, population)
    require_constant(scenario, "Demography", life)
    inputs = (*structure.environment, *structure.sums)
    given = {}
    for name, value in (environment or {}).items():
        if name not in inputs:
            raise unknown("state of the environment", name, inputs)
        signed = name in (*scenario.model.signed, *structure.sums)
        given[name] = (ANY if signed else NOT_NEGATIVE).checked(f"environment.{name}", value)
        if given[name].ndim:
            raise InputError(f"'environment.{name}' must be one number. For many, use jax.vmap.")
    own = scenario.environment if scenario.state is None else scenario.state.environment
    held = dict.fromkeys(inputs, 0.0) | initial_environment(scenario.model) | own | given
    packing, numbers = packed(scenario, held)
    rows = renewal_of(packing, life)[0]

    def solve(numbers: np.ndarray, derivatives: bool) -> Any:
        if not packing.admits(numbers):
            raise ComputationError("A parameter is outside its range.")
        solution = _Solution.of(packing, life, numbers)
        return solution.values, solution.jacobian() if derivatives else None

    values = differentiable(solve, numbers, len(rows)) if is_traced(numbers) else solve(numbers, False)[0]
    scalars: dict[str, Any] = {
        name: values[row] for (group, name), row in rows.items() if not group and name != "balance"
    }
    groups = {each: {name: values[row] for (group, name), row in rows.items() if group == each} for each in _GROUPS}
    return Demography(**scalars, **groups, environment=held, scenario=scenario, population=population)


@dataclasses.dataclass(frozen=True)
class _Solution:
    packing: Packing
    life: Life
    numbers: np.ndarray
    rate: float  # 0 without reproduction
    values: np.ndarray
    histories: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, packing: Packing, life: Life, numbers: np.ndarray) -> "_Solution":
        rows, growth_rate, statistics = renewal_of(packing, life)
        balance = rows["", "balance"]

        def at(rate: float) -> Any:
            table, outcomes, *histories = map(np.asarray, statistics(numbers, rate, 0 * numbers))
            if outcomes.any():
                raise ComputationError(f"The life history cannot be followed: {CAUSES[Outcome(outcomes.max())]}.")
            return table[:, 0].copy(), tuple(histories), table[balance, 1]

        def near(root: float) -> Any:
            """With few offspring, the root all but meets the rate at which the integrals diverge."""
            with contextlib.suppress(ComputationError):
                rate = root
                for _ in range(2):
                    values, histories, slope = at(rate)
                    if abs(values[balance] - 1) < 1e-6:
                        return rate, values, histories
                    rate += values[balance] * (1 - values[balance]) / (slope or np.inf)  # Newton's step for a pole
            # If rounding hides the gap, the population dwindles as its oldest die, and parents are of any age.
            rate = root + 1e-8 * abs(root)
            values, histories, _ = at(rate)
            oldest = histories[1][DISCOUNTED, ..., len(life.states)].max()
            if len(life.kinds) > 1 or not (values[balance] < 1 and -rate * oldest > 1e9):
                raise ComputationError("No growth rate solves the Euler-Lotka equation: there are too few offspring.")
            values[[rows["", "growth_rate"], rows["", "generation_time"]]] = root, np.nan
            return rate, values, histories

        rate, (values, histories, _) = 0.0, at(0.0)
        if values[rows["", "net_reproduction"]] > 0:
            rate, values, histories = near(float(growth_rate(numbers)))
        else:
            values[[row for key, row in rows.items() if set(key) & set(_NEEDS_OFFSPRING)]] = np.nan
            values[rows["", "growth_rate"]] = -np.inf
        return cls(packing, life, numbers, rate, values, histories)

    def group(self, group: str) -> dict[str, float]:
        rows = renewal_of(self.packing, self.life)[0]
        return {name: self.values[row] for (own, name), row in rows.items() if own == group}

    def jacobian(self) -> np.ndarray:
        """r moves so that the balance holds."""
        rows, _, statistics = renewal_of(self.packing, self.life)
        tables = np.array([statistics(self.numbers, self.rate, each)[0] for each in np.eye(len(self.numbers))])
        direct, by_rate, balance = tables[..., 2].T, tables[0, :, 1], rows["", "balance"]
        return np.nan_to_num(direct - np.outer(by_rate, direct[balance] / (by_rate[balance] or np.inf)))

    def nodes(self) -> list[np.ndarray]:
        """For each kind, the steps of whichever life goes on longer, with the hazard of death alone."""
        (counts, nodes), age, hazard = self.histories, len(self.life.states), len(state_names(self.life))
        nodes = nodes.copy()
        nodes[DISCOUNTED, ..., hazard] -= self.rate * nodes[DISCOUNTED, ..., age]
        longer = np.where(
            nodes[DISCOUNTED, ..., age].max(axis=1) > nodes[LIVING, ..., age].max(axis=1), DISCOUNTED, LIVING
        )
        return [nodes[run, kind, : counts[run, kind] + 1] for kind, run in enumerate(longer)]
