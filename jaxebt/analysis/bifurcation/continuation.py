"""Branches of equilibria in one parameter."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from jaxebt.analysis.bifurcation.axes import Columns, columns_of, described, freed, parameters_at
from jaxebt.analysis.bifurcation.branches import BranchFollower, MarkedBranch, SpecialPoint, special_points
from jaxebt.analysis.bifurcation.criteria import Criteria
from jaxebt.analysis.bifurcation.gaps import Gaps
from jaxebt.analysis.spectrum.characteristic import check_plasticity
from jaxebt.analysis.steady_state.equilibrium import Equilibrium, excluded_in, from_values, solved
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError, InputError, as_count
from jaxebt.scenario.scenario import Scenario

MAX_POINTS = 100_000
_STEP = 0.025  # of the range, between tests for a bifurcation
_NEUTRAL = 1e-6  # the fitness of an invader at its own invasion point, as a share of its lowest


@dataclasses.dataclass(frozen=True)
class Branch(Columns):
    """One branch of equilibria. `branch["food"]` is the parameter or an observable along it.

    Attributes:
        present: Those populations, and states that can be absent, that are present on it.
        stable: At each point; None if stability was not studied.
    """

    present: tuple[str, ...]
    stable: np.ndarray | None


@dataclasses.dataclass(frozen=True)
class Bifurcation:
    """A point of a branch at which something changes.

    Attributes:
        kind: "invasion", "fold", "hopf" or "prey_escape".
        value: Of the parameter.
        name: The invader, or the state that escapes.
        frequency: At a Hopf point, in radians per unit of time.
        equilibrium: The equilibrium there.
    """

    kind: str
    value: float
    name: str
    frequency: float
    equilibrium: Equilibrium = dataclasses.field(repr=False)


@dataclasses.dataclass(frozen=True)
class Continuation:
    """The result of `continuation`.

    Attributes:
        parameter: The parameter that was varied.
        log: Whether on a logarithmic scale.
        branches: Each has the parameter and the observables by name, and says where it is `stable`.
        bifurcations: In order of the parameter. Each has its `kind`, `value` and `equilibrium`.
        scenario: The scenario that was studied.
        gaps: A sentence for each thing that could not be followed, located or counted.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> found = jaxebt.continuation(scenario, "max_food", (0.1, 0.2), points=2)
        >>> bool(found.branches[-1].stable.all()), found.gaps
        (True, ())
    """

    parameter: str
    log: bool
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]
    scenario: Scenario
    gaps: tuple[str, ...] = ()


def continuation(
    of: Scenario | Equilibrium,
    /,
    parameter: str,
    between: Sequence[float],
    *,
    log: bool = False,
    points: int = 200,
    stability: bool = True,
    plasticity: str = "both",
    switch: bool = True,
    absent: Iterable[str] = (),
) -> Continuation:
    """The equilibria as one parameter changes, around folds, with their bifurcations.

    It starts from the equilibria at the scenario's own value and at both ends, and switches to every branch that
    meets these. Whatever it has to leave out is an `AccuracyWarning`, and is listed in the result's `gaps`.

    Args:
        of: A scenario, or the one equilibrium to start from.
        parameter: The name of the parameter.
        between: The two ends of its range.
        log: Whether to step on a logarithmic scale.
        points: The fewest points on each branch.
        stability: Without it the search is faster, and marks invasion points and folds but no Hopf points.
        plasticity: As for `stability`.
        switch: Without it only the first branch is followed.
        absent: As for `equilibrium`.

    Returns:
        The `branches` and their `bifurcations`.

    Raises:
        InputError: If the parameter or its range is wrong, or the scenario has a feature that is not covered.
        ComputationError: If no branch can be followed.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> found = jaxebt.continuation(scenario, "max_food", (0.01, 0.5), points=20)
        >>> print({point.kind: round(point.value, 3) for point in found.bifurcations if point.kind != "prey_escape"})
        {'invasion': 0.041, 'hopf': 0.246}
    """
    scenario = of.scenario if isinstance(of, Equilibrium) else of
    points = as_count("points", points, 2, MAX_POINTS)
    check_plasticity(plasticity)
    system = freed(scenario, {parameter: between}, [parameter] if log else [])
    criteria = Criteria(system, plasticity) if stability else None
    follower = BranchFollower(
        system, system.size, _STEP if stability else 2 * _STEP, Gaps(system), excluded_in(system, absent), criteria
    )
    position = system.position(np.zeros(system.size))
    own, ends = float(position[system.size]), [0.0, 1.0] if switch else []
    if not isinstance(of, Equilibrium):
        seeds = follower.seeds(position, list(dict.fromkeys([min(max(own, 0.0), 1.0), *ends])))
    elif -1e-12 <= own <= 1 + 1e-12:
        seeds = [system.at(system.position(solved(of)[1].position[: system.size]))]
    else:
        raise InputError(f"The equilibrium's own '{parameter}' lies outside the range. Widen the range.")
    branches = follower.explore(seeds, switch)
    if all(len(branch.path.points) < 2 for branch in branches):
        raise ComputationError(f"The equilibrium could not be followed from {described(system, seeds[0].position)}.")
    found = sorted(
        (_bifurcation(system, scenario, special) for special in special_points(branches)), key=lambda b: b.value
    )
    branches.sort(key=lambda branch: len(branch.present))
    filled = tuple(_branch(follower, branch, points) for branch in branches if len(branch.path.points) > 1)
    return Continuation(parameter, bool(log), filled, tuple(found), scenario, follower.gaps.reported())


def _branch(follower: BranchFollower, branch: MarkedBranch, count: int) -> Branch:
    system, rows = follower.system, list(branch.path.filled(count))
    invaders = [index for index in system.optional if index not in (*branch.present, *follower.excluded)]
    if len(rows) < count:
        message = "Some points of the branch from {} could not be found, so it has fewer than were asked for."
        follower.gaps.add(message, rows[0][1].position)
    neutral = -_NEUTRAL * np.fmin.reduce([point.residual[invaders] for _, point in rows], initial=0.0)
    stable = [
        branch.stable[index]
        and (point is branch.path.points[index] or branch.stable[index + 1])
        and (point.residual[invaders] <= neutral).all()
        for index, point in rows
    ]
    return Branch(
        columns_of(system, [point for _, point in rows]),
        tuple(system.conditions.name(index) for index in system.optional if index in branch.present),
        None if follower.criteria is None else np.array(stable, bool),
    )


def _bifurcation(system: System, scenario: Scenario, special: SpecialPoint) -> Bifurcation:
    values = parameters_at(system, special.point.position)
    return Bifurcation(
        special.kind,
        values[system.axes[0].name],
        name="" if special.unknown is None else system.conditions.name(special.unknown),
        frequency=float(special.point.position[-1]) if special.kind == "hopf" else math.nan,
        equilibrium=from_values(system.conditions, special.point.values, scenario.with_parameters(**values)),
    )
