"""Demography in a constant environment (de Roos & Persson 2004, sections 4.4-4.6 and appendix A)."""

import warnings
from collections.abc import Mapping

import equinox as eqx
import jax
import numpy as np

from jaxebt._types import Scalar
from jaxebt.analysis.derivatives import differentiable
from jaxebt.analysis.life_history import age_structure
from jaxebt.analysis.life_history.coverage import require_constant
from jaxebt.analysis.life_history.euler_lotka import EulerLotka
from jaxebt.analysis.life_history.inputs import packed, require_scenario, structure_in, traced_names
from jaxebt.analysis.life_history.renewal import renewal_of
from jaxebt.analysis.life_history.trajectory import Trajectory
from jaxebt.errors import AccuracyWarning, ComputationError, InputError, unknown
from jaxebt.modelling.parameters import ANY, NOT_NEGATIVE, is_traced
from jaxebt.modelling.structure import initial_environment, structure_of
from jaxebt.scenario.scenario import Scenario, life_of

_GROUPS = ("threshold_ages", "state_at_death", "state_at_first_reproduction", "birth_shares")


class Demography(eqx.Module):
    """The result of `demography`. Expectations are for a newborn of the stable population.

    Without reproduction `growth_rate` is minus infinity, and what concerns offspring is NaN.

    Attributes:
        net_reproduction: R0, the offspring of one life.
        growth_rate: r. The population grows as exp(r t).
        generation_time: The mean age of the parents of newborns in the stable population. NaN if too long to resolve.
        life_expectancy: The mean age at death.
        maturation_age: The earliest age at which offspring can be born.
        first_reproduction_age: The mean age at the first birth, had nobody died of the death rate. Births are a
            Poisson process.
        threshold_ages: When an individual first passes each threshold; infinite if it does not while any are left.
        state_at_death: The mean of each state at death.
        state_at_first_reproduction: The mean of each state at the first birth.
        birth_shares: The share of each kind of newborn.
        environment: The states of the environment and the population sums, as they were held.
        scenario: The scenario that was studied.
        population: The population that was studied, if the model has several.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> print(f"{jaxebt.demography(scenario).life_expectancy:.1f} days")
        5.0 days
    """

    net_reproduction: Scalar
    growth_rate: Scalar
    generation_time: Scalar
    life_expectancy: Scalar
    maturation_age: Scalar
    first_reproduction_age: Scalar
    threshold_ages: dict[str, Scalar]
    state_at_death: dict[str, Scalar]
    state_at_first_reproduction: dict[str, Scalar]
    birth_shares: dict[str, Scalar]
    environment: dict[str, Scalar]
    scenario: Scenario
    population: str | None = eqx.field(static=True)

    @property
    def structure(self) -> dict[str, age_structure.AgeDistribution]:
        """By kind of newborn, the stable distribution, which adds up to 1, and the reproductive value by age."""
        if is_traced(self) or np.ndim(self.growth_rate) or np.isnan(self.life_expectancy):
            raise InputError("The structure needs one demography that was found, outside jax.grad, jit and vmap.")
        packing, numbers = packed(self.scenario, self.environment)
        life = life_of(structure_in(packing), self.population)
        solution = EulerLotka.of(packing, life, numbers)
        inputs = np.array(list(self.environment.values()), float)
        trajectories = [Trajectory(packing, life, numbers, inputs, nodes) for nodes in solution.nodes()]
        shares, worth = (np.array(list(solution.group(name).values())) for name in ("birth_shares", "worth"))
        rate = np.nan if np.isnan(self.generation_time) else float(self.growth_rate)
        return dict(zip(life.kinds, age_structure.stable(trajectories, shares, worth, rate), strict=True))


def demography(
    scenario: Scenario, *, environment: Mapping[str, Scalar] | None = None, population: str | None = None
) -> Demography:
    """R0, r and the course of life if the environment stayed as it starts. Differentiable in the parameters.

    Events and immigration play no part. Under jit or vmap a failure gives NaN.

    Args:
        scenario: The model, and the environment to hold.
        environment: Other values for its states, or for the population sums, which are otherwise zero.
        population: Chooses one of several.

    Returns:
        The lifetime statistics, and the stable distribution as `structure`.

    Raises:
        InputError: If a name is unknown, or the model has a feature that is not covered, such as moults.
        ComputationError: If a life cannot be followed, as when nobody dies.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> life = jaxebt.demography(scenario, environment={"food": 0.164})
        >>> print(f"{life.net_reproduction:.2f} offspring, r = {life.growth_rate:.2f} a day")
        2.50 offspring, r = 0.30 a day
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
    rows = renewal_of(packing, life).rows

    def solve(numbers: np.ndarray, derivatives: bool) -> tuple[np.ndarray, np.ndarray | None]:
        if not packing.admits(numbers):
            raise ComputationError("A parameter is outside its range.")
        solution = EulerLotka.of(packing, life, numbers)
        if solution.doubt:
            warnings.warn(solution.doubt, AccuracyWarning, stacklevel=3)
        return solution.values, solution.jacobian() if derivatives else None

    values: np.ndarray | jax.Array
    if is_traced(numbers):
        names = ["" if {"balance", "worth"} & set(key) else " ".join(key).strip() for key in rows]
        values = differentiable(solve, numbers, names, traced_names(scenario, held))
    else:
        values = solve(numbers, False)[0]
    scalars: dict[str, Scalar] = {
        name: values[row] for (group, name), row in rows.items() if not group and name != "balance"
    }
    groups = {each: {name: values[row] for (group, name), row in rows.items() if group == each} for each in _GROUPS}
    fields: dict = scalars | groups
    return Demography(**fields, environment=held, scenario=scenario, population=population)
