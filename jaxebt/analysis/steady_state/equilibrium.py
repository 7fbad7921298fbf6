"""The equilibrium of a model with continuous reproduction."""

import dataclasses
from collections.abc import Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Flag, Scalar
from jaxebt.analysis.derivatives import differentiable
from jaxebt.analysis.life_history import age_structure
from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import Packing, packed, structure_in, traced_names
from jaxebt.analysis.life_history.trajectory import Trajectory
from jaxebt.analysis.periodic.forcing import is_driven
from jaxebt.analysis.steady_state import search
from jaxebt.analysis.steady_state.conditions import Conditions, conditions_of
from jaxebt.analysis.steady_state.newton import ABSENT, CurvePoint
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.modelling.parameters import ANY, NOT_NEGATIVE, as_float, is_traced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario

_MOST_COHORTS = 2000
_SHOWN = {
    "observable": "{}",
    "environment": "{}",
    "age": "threshold_ages {}",
    "net_reproduction": "net_reproduction {}",
}


class Equilibrium(eqx.Module):
    """The result of `equilibrium`. `found["food"]` is any observable or population sum.

    Attributes:
        observables: What a run would report, by name.
        environment: The environment's states and the population sums.
        birth_rates: By kind of newborn, with those that immigrate.
        threshold_ages: When an individual first passes each threshold; infinite if it does not while any are left.
        net_reproduction: R0 by population: 1 for a closed one that is present, and above 1 for an absent one that
            could invade.
        scenario: The scenario that was studied.

    Example:
        >>> rest = jaxebt.equilibrium(jaxebt.example("rosenzweig_macarthur"))
        >>> print(f"{rest.net_reproduction['population']:.3f}", rest.empty)
        1.000 False
    """

    observables: dict[str, Scalar]
    environment: dict[str, Scalar]
    birth_rates: dict[str, Scalar]
    threshold_ages: dict[str, Scalar]
    net_reproduction: dict[str, Scalar]
    scenario: Scenario
    _unlimited: tuple[str, ...] = eqx.field(static=True, default=())

    def __getitem__(self, name: str) -> Scalar:
        known = self.environment | self.observables
        if name not in known:
            raise unknown("observable", name, known)
        return known[name]

    @property
    def ok(self) -> Flag:
        """Whether the search succeeded."""
        return ~jnp.isnan(self.observables["birth_rate"])

    @property
    def empty(self) -> Flag:
        """Whether no population is present."""
        return sum(self.birth_rates.values()) == 0

    @property
    def message(self) -> str:
        """What was found, in a sentence."""
        if not self.ok:
            return "No equilibrium was found."
        if self._unlimited:
            lead = "Only the empty equilibrium exists" if self.empty else "This equilibrium can be invaded"
            return f"{lead}: nothing limits the growth of the {' and '.join(self._unlimited)}."
        if not self.empty:
            return "An equilibrium with a population was found."
        best = max(map(float, self.net_reproduction.values()))
        if best > 1:
            return (
                f"This is the empty equilibrium. A newborn would leave {best:.4g} offspring, but no population lasts."
            )
        return f"Only the empty equilibrium exists: a newborn leaves {best:.4g} offspring, too few to persist."

    @property
    def structure(self) -> dict[str, age_structure.AgeDistribution]:
        """By kind of newborn, the states, survival and density at each age."""
        return {
            name: age_structure.distribution(trajectory, births) for name, _, trajectory, births in self._trajectories()
        }

    def as_start(self, **environment: Scalar) -> Scenario:
        """The scenario, started from this equilibrium. `environment` displaces it: `as_start(food=1.01 * food)`."""
        scenario, cohorts = self.scenario, []
        for _, kind, trajectory, births in self._trajectories():
            lifespan = trajectory.life.population(scenario.model).lifespan or trajectory.age_at_hazard(
                age_structure.SHOWN_HAZARD
            )
            width = max(scenario.cycle, min(lifespan, trajectory.ages[-1]) / _MOST_COHORTS)
            if births > 0 and trajectory.ages[-1] > 0:
                cohorts.append(age_structure.cohorts(trajectory, kind, births, width, lifespan))
        states = {name: self.environment[name] for name in structure_of(scenario.model).environment}
        return scenario.with_initial(cohorts, **states | environment)

    def _trajectories(self) -> list[tuple[str, str, Trajectory, float]]:
        system, point = solved(self)
        return [
            (trajectory.life.prefixed(kind), kind, trajectory, float(self.birth_rates[trajectory.life.prefixed(kind)]))
            for trajectories in system.trajectories(point)
            for kind, trajectory in zip(trajectories[0].life.kinds, trajectories, strict=True)
        ]


def equilibrium(
    scenario: Scenario,
    *,
    absent: Iterable[str] = (),
    guess: Mapping[str, float] | None = None,
    period: float | None = None,
) -> Equilibrium:
    """The state in which nothing changes, whether or not it is stable. Differentiable in the parameters.

    Each population, and each state that cannot arise from nothing (a predator), is present if it can persist. Under
    jit or vmap a failed search gives NaN. With pulses, seasons or regular events, it gives their `periodic_state`.

    Args:
        scenario: The model and its parameters.
        absent: The populations or predators to keep out.
        guess: Selects one of several equilibria. It gives states of the environment and `birth_rate`, or
            `<population>.birth_rate`.
        period: That of the seasons, as for `periodic_state`.

    Returns:
        The observables at rest, the age `structure`, and `as_start` for a run from there.

    Raises:
        InputError: If a name is unknown, or the scenario has a feature that is not covered.
        ComputationError: If no equilibrium is found.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> print(f"{jaxebt.equilibrium(scenario)['food']:.3f}")
        0.041
    """
    packing, numbers = packed(scenario)
    if is_driven(scenario) or period is not None:
        from jaxebt.analysis.periodic.state import periodic_state  # its result is a kind of Equilibrium

        if guess:
            raise InputError("A periodic state takes no 'guess'. Select one by the scenario's initial state.")
        return periodic_state(scenario, period=period, absent=absent)
    require_steady(scenario, "An equilibrium")
    request = _Request.checked(packing, absent, guess)
    conditions = conditions_of(packing)
    if not is_traced(numbers):
        _, point, unlimited = request.solve(numbers)
        return from_values(conditions, point.values, scenario, tuple(map(conditions.name, unlimited)))

    def solve(numbers: np.ndarray, derivatives: bool) -> tuple[np.ndarray, np.ndarray | None]:
        if not packing.admits(numbers):
            raise ComputationError("A parameter is outside its range.")
        system, point, _ = request.solve(numbers)
        return cleaned(point.values), search.sensitivities(system, point) if derivatives else None

    names = [_SHOWN.get(group, "").format(name).strip() for group, name in conditions.keys]
    return from_values(conditions, differentiable(solve, numbers, names, traced_names(scenario)), scenario)


def cleaned(values: np.ndarray) -> np.ndarray:
    """With true zeros for what is absent."""
    return np.where(np.abs(values) < ABSENT**0.7, 0.0, values)


def from_values(
    conditions: Conditions, values: np.ndarray | jax.Array, scenario: Scenario, unlimited: tuple[str, ...] = ()
) -> Equilibrium:
    values = cleaned(values) if isinstance(values, np.ndarray) else values
    groups = [conditions.group(values, name) for name in ("observable", "environment", "births", "age")]
    fitness = {name or "population": value for name, value in conditions.group(values, "net_reproduction").items()}
    return Equilibrium(groups[0], groups[1], groups[2], groups[3], fitness, scenario, unlimited)


def solved(found: Equilibrium) -> tuple[System, CurvePoint]:
    """The conditions, evaluated at a known equilibrium."""
    if is_traced(found) or np.ndim(found.observables["birth_rate"]) or not found.ok:
        raise InputError("This needs one equilibrium that was found, outside jax.grad, jit and vmap.")
    system = System(*packed(found.scenario))
    structure = system.conditions.structure
    births = [sum(found.birth_rates[life.prefixed(kind)] for kind in life.kinds) for life in structure.lives]
    inputs = [found.environment[name] for name in (*structure.environment, *structure.sums)]
    position = system.position(np.array([*inputs, *births], float))
    for index in system.absent(position):
        position[index] = system.nothing(index)
    return system, system.at(position)


def excluded_in(system: System, absent: Iterable[str]) -> list[int]:
    optional = {system.conditions.name(index): index for index in system.optional}
    names = [absent] if isinstance(absent, str) else list(absent)
    for name in names:
        if name not in optional:
            raise unknown("population or state that can be absent:", name, optional)
    return [optional[name] for name in names]


@dataclasses.dataclass(frozen=True)
class _Request:
    packing: Packing
    absent: tuple[str, ...]
    guess: dict[int, float] | None

    @classmethod
    def checked(cls, packing: Packing, absent: Iterable[str], guess: Mapping[str, float] | None) -> "_Request":
        names = (absent,) if isinstance(absent, str) else tuple(absent)
        if not guess:
            return cls(packing, names, None)
        structure, signed = structure_in(packing), packing.places().model.signed
        known = [*structure.environment, *structure.sums, *(life.prefixed("birth_rate") for life in structure.lives)]
        for name in guess:
            if name not in known:
                raise unknown("name in the guess", name, known)
        if not any(name.endswith("birth_rate") for name in guess):
            raise InputError(f"A guess needs a birth rate. Add '{known[-1]}'.")
        ranges = {name: ANY if name in (*signed, *structure.sums) else NOT_NEGATIVE for name in guess}
        return cls(packing, names, {known.index(k): as_float(f"guess.{k}", v, ranges[k]) for k, v in guess.items()})

    def solve(self, numbers: np.ndarray) -> tuple[System, CurvePoint, list[int]]:
        system = System(self.packing, numbers)
        excluded = excluded_in(system, self.absent)
        if self.guess is None:
            return system, *search.assemble(system, excluded)
        unknowns = np.zeros(system.size)
        unknowns[system.states] = system.initial
        unknowns[list(self.guess)] = list(self.guess.values())
        arrivals = system.conditions.group(system.at(system.position(unknowns)).values, "immigration")
        unknowns[system.births] += list(arrivals.values())
        unknowns[excluded] = 0.0
        return system, search.from_guess(system, unknowns), []
