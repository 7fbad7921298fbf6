"""Branches of equilibria in one parameter."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from jaxebt.analysis.bifurcation.axes import Columns, columns_of, described, freed, parameters_at
from jaxebt.analysis.bifurcation.branches import BranchFollower, MarkedBranch, SpecialPoint, special_points
from jaxebt.analysis.bifurcation.criteria import Criteria
from jaxebt.analysis.spectrum.characteristic import check_plasticity
from jaxebt.analysis.steady_state.equilibrium import Equilibrium, excluded_in, from_values, solved
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError, InputError, as_count
from jaxebt.scenario.scenario import Scenario

MAX_POINTS = 100_000
_STEP = 0.025  # of the range, between tests for a bifurcation
_NEUTRAL = 1e-6  # the fitness of an invader at its own invasion point


@dataclasses.dataclass(frozen=True)
class Branch(Columns):
    present: tuple[str, ...]
    """Those populations, and states that can be absent, that are present on it."""
    stable: np.ndarray | None
    """At each point; None if stability was not studied."""


@dataclasses.dataclass(frozen=True)
class Bifurcation:
    kind: str
    """"invasion", "fold", "hopf" or "prey_escape"."""
    value: float
    name: str
    """The invader, or the state that escapes."""
    frequency: float
    """At a Hopf point, in radians per unit of time."""
    equilibrium: Equilibrium = dataclasses.field(repr=False)


@dataclasses.dataclass(frozen=True)
class Continuation:
    parameter: str
    log: bool
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]
    """In order of the parameter."""
    scenario: Scenario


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
    """The equilibria as `parameter` runs `between` two values, around folds, with at least `points` on each branch.

    It starts from the equilibria at the scenario's own value and at both ends, and switches to every branch that
    meets these. Without `switch` it follows only the first. Without `stability` it is faster, and marks invasion
    points and folds but no Hopf points. `plasticity` is as for `stability`, and `absent` as for `equilibrium`.
    """
    scenario = of.scenario if isinstance(of, Equilibrium) else of
    points = as_count("points", points, 2, MAX_POINTS)
    check_plasticity(plasticity)
    system = freed(scenario, {parameter: between}, [parameter] if log else [], stability=stability)
    criteria = Criteria(system, plasticity) if stability else None
    follower = BranchFollower(
        system, system.size, _STEP if stability else 2 * _STEP, excluded_in(system, absent), criteria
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
        raise ComputationError(f"The equilibrium could not be followed from {described(system, seeds[0])}.")
    warn_of_gaps(system, branches)
    found = sorted(
        (_bifurcation(system, scenario, special) for special in special_points(branches)), key=lambda b: b.value
    )
    branches.sort(key=lambda branch: len(branch.present))
    filled = tuple(_branch(follower, branch, points) for branch in branches if len(branch.path.points) > 1)
    return Continuation(parameter, bool(log), filled, tuple(found), scenario)


def warn_of_gaps(system: System, branches: list[MarkedBranch]) -> None:
    if lost := [point for branch in branches for point in branch.path.lost]:
        warnings.warn(f"A branch could not be followed beyond {described(system, lost[0])}.", stacklevel=3)
    if uncounted := [point for branch in branches for point in branch.uncounted]:
        warnings.warn(
            f"The eigenvalues could not be counted at {len(uncounted)} points, such as "
            f"{described(system, uncounted[0])}. These are not marked as stable.",
            stacklevel=3,
        )


def _branch(follower: BranchFollower, branch: MarkedBranch, count: int) -> Branch:
    system, rows = follower.system, list(branch.path.filled(count))
    invaders = [index for index in system.optional if index not in (*branch.present, *follower.excluded)]
    stable = [
        branch.stable[index]
        and (point is branch.path.points[index] or branch.stable[index + 1])
        and (point.residual[invaders] < _NEUTRAL).all()
        for index, point in rows
    ]
    return Branch(
        columns_of(system, [point for _, point in rows]),
        tuple(system.conditions.name(index) for index in system.optional if index in branch.present),
        None if follower.criteria is None else np.array(stable, bool),
    )


def _bifurcation(system: System, scenario: Scenario, special: SpecialPoint) -> Bifurcation:
    values = parameters_at(system, special.point)
    return Bifurcation(
        special.kind,
        values[system.axes[0].name],
        name="" if special.unknown is None else system.conditions.name(special.unknown),
        frequency=float(special.point.position[-1]) if special.kind == "hopf" else math.nan,
        equilibrium=from_values(system.conditions, special.point.values, scenario.with_parameters(**values)),
    )
