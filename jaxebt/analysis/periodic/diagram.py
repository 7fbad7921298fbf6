"""What a continuation of periodic orbits gives."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxebt._types import Floats
from jaxebt.analysis.bifurcation.axes import Columns
from jaxebt.analysis.bifurcation.continuation import Continuation
from jaxebt.analysis.periodic import search
from jaxebt.analysis.periodic.branches import Node, with_folds
from jaxebt.analysis.periodic.krylov import Complexes
from jaxebt.analysis.periodic.shooting import COORDINATE, STEPS, Shooting
from jaxebt.analysis.periodic.state import summary
from jaxebt.analysis.steady_state.system import Axis
from jaxebt.errors import AccuracyWarning
from jaxebt.scenario.scenario import Scenario

_SAMPLES = 1024


class Walk(NamedTuple):
    shooting: Shooting
    nodes: list[Node]
    ends: list[tuple[str, float, int]]  # why it ends, the coordinate there, and the index of the last node


@dataclasses.dataclass(frozen=True)
class OrbitBranch(Columns):
    """Orbits along a branch. `self["food"]` is an observable as a period ends, or the parameter.

    Attributes:
        period: The length of each orbit.
        mean: By observable, its mean over each orbit.
        minimum: Likewise its lowest value.
        maximum: Likewise its highest value.
        multiplier: The largest Floquet multiplier, apart from a limit cycle's 1.
        stable: Whether that lies within the unit circle.
    """

    period: Floats
    mean: dict[str, Floats]
    minimum: dict[str, Floats]
    maximum: dict[str, Floats]
    multiplier: Complexes
    stable: NDArray[np.bool_]


@dataclasses.dataclass(frozen=True)
class OrbitBifurcation:
    """Where a multiplier crosses the unit circle, or a branch ends.

    Attributes:
        kind: "period_doubling", "fold", "torus" or "branching"; or an end: "extinction", "hopf", "slow" (a
            period that grows without limit) or "lost".
        value: The parameter's value there.
        branch: The index of its branch.
        index: That of its orbit on the branch, or of the nearest.
    """

    kind: str
    value: float
    branch: int
    index: int


@dataclasses.dataclass(frozen=True)
class OrbitContinuation:
    """Periodic orbits as one parameter changes. `jaxebt.plot.orbits` draws them.

    Attributes:
        parameter: Its name.
        log: Whether its scale is logarithmic.
        branches: The orbits.
        bifurcations: In order of the parameter.
        equilibria: For limit cycles, the continuation whose Hopf points they start from.
        scenario: The scenario that holds the other parameters.
    """

    parameter: str
    log: bool
    branches: tuple[OrbitBranch, ...]
    bifurcations: tuple[OrbitBifurcation, ...]
    equilibria: Continuation | None
    scenario: Scenario


def summary_at(shooting: Shooting, position: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    stepper, numbers, x = shooting.stepper, shooting.numbers(position), position[:STEPS]
    if not shooting.free_period:
        return summary(search.cleaned(stepper.advance(numbers, x)[1]), stepper.weights)
    course = []
    for _ in range(int(position[STEPS]) + 4):
        x, observed = stepper.advance(numbers, x)
        course.append(observed[:, 0])
    times = 1 + position[STEPS] * np.arange(_SAMPLES) / _SAMPLES
    return summary(CubicSpline(np.arange(len(course)), course)(times).T, np.full(_SAMPLES, 1 / _SAMPLES))


def assembled(scenario: Scenario, axis: Axis, walks: list[Walk], equilibria: Continuation | None) -> OrbitContinuation:
    branches, marks = [], []
    for number, (shooting, nodes, ends) in enumerate(walks):
        values = np.array([axis.value(node.position[COORDINATE]) for node in nodes])
        table = np.array([summary_at(shooting, node.position) for node in nodes]).T.reshape(4, -1, len(nodes))
        last, mean, low, high = (dict(zip(scenario.observables, rows, strict=True)) for rows in table)
        periods = shooting.stepper.length * np.array([node.position[STEPS] for node in nodes])
        largest = np.array([np.append(node.multipliers, 0)[0] for node in nodes], complex)
        stable = np.abs(largest) < 1
        branches.append(OrbitBranch(last | {axis.name: values}, periods, mean, low, high, largest, stable))
        marks += [
            OrbitBifurcation(node.kind, float(values[k]), number, k)
            for k, node in enumerate(with_folds(nodes))
            if node.kind
        ]
        for end, coordinate, index in ends:
            if end not in ("range", "closed"):
                marks.append(OrbitBifurcation(end, float(axis.value(coordinate)), number, index))
            if end == "lost":
                message = f"A branch of periodic orbits could not be followed beyond {axis.name} = {values[index]:.6g}."
                warnings.warn(message, AccuracyWarning, stacklevel=3)
    marks.sort(key=lambda mark: mark.value)
    return OrbitContinuation(axis.name, axis.log, tuple(branches), tuple(marks), equilibria, scenario)
