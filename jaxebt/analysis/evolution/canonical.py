"""The canonical equation of adaptive dynamics for structured populations (Durinx, Metz & Meszéna 2008)."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats, Numbers
from jaxebt.analysis.bifurcation.axes import Columns
from jaxebt.analysis.evolution.differences import Field, rough_jacobian
from jaxebt.analysis.evolution.selection import Selection
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.errors import ComputationError, InputError, as_count, unknown
from jaxebt.modelling.parameters import ANY, POSITIVE, Parameter, as_float
from jaxebt.scenario.scenario import Scenario

Mutations = Mapping[str, float] | Numbers | list[list[float]] | None

_USUAL_STEP = 0.01  # of a mutation, relative to its trait
_SETTLED = 1e-5  # the relative change of the traits if time were to double
RUNAWAY = 1e4  # a change of a trait, relative to its first size, that counts as without limit
_MOST_STEPS = 2000
_CHANCE = Parameter(low=0, high=1, low_included=False)
_OUTCOMES = {
    "end": "The traits were still evolving at the end",
    "settled": "Evolution came to rest",
    "limit": "Evolution came to rest at the end of a trait's range",
    "runaway": "A trait grew without limit",
    "extinction": "The residents evolved to where their equilibrium vanishes",
}


@dataclasses.dataclass(frozen=True)
class TraitSubstitution(Columns):
    """The course of evolution. `self["q"]` is a trait, or an observable of the residents, at the `times`.

    Attributes:
        times: In the model's unit of time.
        traits: The names of the traits.
        outcome: Why it stopped: "end", "settled", "limit" (of a trait's range), "runaway" or "extinction".
        scenario: The scenario that it started from.

    Example:
        >>> course = jaxebt.canonical_equation(jaxebt.example("indeterminate_growth"), "q", points=2)
        >>> np.round(course["q"], 2).tolist()
        [1.0, 0.94]
    """

    times: Floats
    traits: tuple[str, ...]
    outcome: str
    scenario: Scenario

    @property
    def message(self) -> str:
        """Where evolution leads, in a sentence."""
        last = ", ".join(f"{name} = {self[name][-1]:.6g}" for name in self.traits)
        return f"{_OUTCOMES[self.outcome]}, with {last} after {self.times[-1]:.3g} {self.scenario.model.time_unit}."


class Flow(NamedTuple):
    course: Callable[[float], Floats]
    end: float
    outcome: str


def covariance_of(selection: Selection, mutations: Mutations) -> Floats:
    """From the standard deviations by trait, or a matrix."""
    names, deviations = [trait.name for trait in selection.traits], _USUAL_STEP * selection.scale(selection.start)
    if mutations is None or isinstance(mutations, Mapping):
        for name, value in (mutations or {}).items():
            if name not in names:
                raise unknown("trait in 'mutations':", name, names)
            deviations[names.index(name)] = as_float(f"mutations.{name}", value, POSITIVE)
        return np.diag(deviations**2)
    matrix = np.asarray(ANY.checked("mutations", mutations))
    square = matrix.shape == (len(names), len(names)) and np.allclose(matrix, matrix.T, atol=0)
    if not square or np.linalg.eigvalsh(matrix / np.outer(deviations, deviations))[0] <= 0:
        raise InputError(
            f"Give 'mutations' as standard deviations by trait, as in {{'{names[0]}': 0.01}}, or as a symmetric, "
            f"positive definite covariance matrix of {len(names)} by {len(names)}."
        )
    owners = np.array([trait.population for trait in selection.traits])
    if matrix[owners[:, None] != owners].any():
        raise InputError("The mutations of different populations are independent. Make their covariances 0.")
    return matrix


def flow(selection: Selection, velocity: Field, end: float | None = None) -> Flow:
    """Follows `velocity` from the start, up to `end` or else until nothing changes. Traits stop at their limits."""
    from scipy.integrate import LSODA, OdeSolution

    start, low, high = selection.start, selection.low, selection.high
    scale = selection.scale(start)

    def held(values: Floats) -> Floats:
        change = velocity(np.clip(values, low, high))
        return np.where(((values <= low) & (change < 0)) | ((values >= high) & (change > 0)), 0.0, change)

    def slope(_: float, values: Floats) -> Floats:
        change = held(values)
        return np.where(np.isnan(change), 0.0, change)  # past the last residents, where the next step stops

    def jacobian(_: float, values: Floats) -> Floats:
        return rough_jacobian(lambda x: slope(0.0, x), values, slope(0.0, values), selection.scale(values))

    pace = np.abs(held(start) / scale).max()
    if np.isnan(pace):
        raise ComputationError(f"The selection gradient is not finite at {selection.described(start)}.")
    if pace == 0:
        return Flow(lambda _: start, end or 0.0, "limit" if velocity(start).any() else "settled")
    # The time in which the traits change markedly, or else a disturbance of them does.
    moment = 1 / max(100 * pace, np.abs(np.linalg.eigvals(jacobian(0.0, start))).max())
    first, last = min(1e-3 * moment, end or np.inf), end or 1e30 * moment
    solver = LSODA(slope, 0.0, start, last, first_step=first, rtol=1e-7, atol=1e-8 * scale, jac=jacobian)
    times, pieces, outcome, residents = [0.0], [], None, selection.last
    while outcome is None:
        solver.step()
        if solver.status == "failed" or len(times) > _MOST_STEPS:
            raise ComputationError(f"Evolution could not be followed beyond {selection.described(solver.y)}.")
        selection.last = residents
        change, residents = held(solver.y), selection.last
        if np.isnan(change).any():
            outcome = "extinction"
            break
        times.append(solver.t)
        pieces.append(solver.dense_output())
        resting = solver.t > moment and (solver.t * np.abs(change) < _SETTLED * selection.scale(solver.y)).all()
        if (np.abs(solver.y - start) > RUNAWAY * scale).any():
            outcome = "runaway"
        elif resting and (end is None or solver.status == "finished"):
            outcome = "limit" if ((solver.y <= low) | (solver.y >= high)).any() else "settled"
        elif solver.status == "finished":
            outcome = "end"
    solution = OdeSolution(times, pieces) if pieces else lambda _: start
    return Flow(lambda time: np.clip(solution(time), low, high), times[-1], outcome)


def canonical_equation(
    residents: Scenario | Equilibrium,
    traits: str | Iterable[str],
    /,
    *,
    end: float | None = None,
    mutation_chance: float = 1e-3,
    mutations: Mutations = None,
    volume: float = 1.0,
    points: int = 200,
    absent: Iterable[str] = (),
) -> TraitSubstitution:
    """The mean course of the traits as rare, small mutations replace the residents one by one.

    The traits' speed is the product of the mutants born per unit of time, the mutations' covariance and the selection
    gradient, divided by the variance in the number of offspring of one life.

    Args:
        residents: The equilibrium to start from, or a scenario whose equilibrium is meant.
        traits: The name of a parameter of individuals, or several.
        end: When to stop, in the model's unit of time. By default, once the traits no longer change.
        mutation_chance: The share of newborns that are mutants.
        mutations: The standard deviation of a mutation by trait, by default 1% of its first value. Or their
            covariance matrix.
        volume: The size of the habitat, which turns the density of births into a number.
        points: How many evenly spaced times to report.
        absent: The populations or predators to keep out, as for `equilibrium`.

    Returns:
        The traits and the residents' observables in time, with the `outcome`.

    Raises:
        InputError: If no individual's fate depends on a trait, or equilibria do not cover the model.
        ComputationError: If the residents have no equilibrium to start from, or the course cannot be followed.

    Example:
        >>> course = jaxebt.canonical_equation(jaxebt.example("indeterminate_growth"), "q")
        >>> course.outcome, round(float(course["q"][-1]), 3)
        ('settled', 0.938)
    """
    end = None if end is None else as_float("end", end, POSITIVE)
    supply = as_float("mutation_chance", mutation_chance, _CHANCE) * as_float("volume", volume, POSITIVE)
    points = as_count("points", points, 2, 100_000)
    selection = Selection(residents, traits, absent)
    covariance = covariance_of(selection, mutations)

    def velocity(values: Floats) -> Floats:
        found = selection.residents(values)
        if found is None:
            return np.full(len(values), np.nan)
        return supply * selection.speeds(found) * (covariance @ selection.mutant_gradient(values, found))

    course, last, outcome = flow(selection, velocity, end)
    times, selection.last = np.linspace(0.0, last, points), selection.first
    values = np.array([course(time) for time in times])
    columns = selection.columns(values, [selection.residents(each) for each in values])
    return TraitSubstitution(columns, times, selection.names, outcome, selection.scenario)
