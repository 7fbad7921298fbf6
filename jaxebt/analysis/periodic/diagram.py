"""What a continuation of periodic orbits gives."""

import dataclasses
import warnings
from collections.abc import Iterator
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
_LEEWAY = 3  # a whole branch keeps one cohort cycle, so its error may pass the tolerance by this factor


class Walk(NamedTuple):
    shooting: Shooting
    nodes: list[Node]
    ends: list[tuple[str, float, int]]  # why it ends, the coordinate there, and the index of the last node
    errors: tuple[tuple[float, float], ...] = ()  # coordinates, with the relative error there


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
        error: The largest relative error of the orbits that were checked. NaN if none was.
        gaps: A sentence for each thing that could not be followed, located or checked.

    Example:
        >>> diagram = jaxebt.periodic_continuation(jaxebt.example("coho_nursery"), "eggs", (100, 3000), points=5)
        >>> len(diagram.branches), diagram.gaps
        (1, ())
    """

    parameter: str
    log: bool
    branches: tuple[OrbitBranch, ...]
    bifurcations: tuple[OrbitBifurcation, ...]
    equilibria: Continuation | None
    scenario: Scenario
    error: float
    gaps: tuple[str, ...]


def summary_at(shooting: Shooting, position: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    stepper, numbers, x = shooting.stepper, shooting.numbers(position), position[:STEPS]
    if not shooting.free_period:
        return summary(search.cleaned(stepper.advance(numbers, x)[1]), stepper.weights)
    series = []
    for _ in range(int(position[STEPS]) + 4):
        x, observed = stepper.advance(numbers, x)
        series.append(observed[:, 0])
    times = 1 + position[STEPS] * np.arange(_SAMPLES) / _SAMPLES
    return summary(CubicSpline(np.arange(len(series)), series)(times).T, np.full(_SAMPLES, 1 / _SAMPLES))


def assembled(scenario: Scenario, axis: Axis, walks: list[Walk], equilibria: Continuation | None) -> OrbitContinuation:
    branches, marks = [], []
    for number, (shooting, nodes, ends, _) in enumerate(walks):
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
    marks.sort(key=lambda mark: mark.value)
    gaps = [gap for walk in walks for gap in _gaps(walk, axis)]
    for gap in gaps:
        warnings.warn(gap, AccuracyWarning, stacklevel=3)
    gaps += equilibria.gaps if equilibria else ()
    error = float(np.fmax.reduce([error for walk in walks for _, error in walk.errors], initial=np.nan))
    return OrbitContinuation(axis.name, axis.log, tuple(branches), tuple(marks), equilibria, scenario, error, (*gaps,))


def _gaps(walk: Walk, axis: Axis) -> Iterator[str]:
    def place(coordinate: float) -> str:
        return f"{axis.name} = {axis.value(coordinate):.6g}"

    for end, coordinate, _ in walk.ends:
        if end == "lost":
            yield f"A branch of periodic orbits could not be followed beyond {place(coordinate)}."
    for node in walk.nodes:
        if not node.located:
            yield (
                f"The bifurcation near {place(node.position[COORDINATE])} could not be located, and is given at the "
                "orbit beside it. Try a narrow range around it."
            )
    for coordinate, error in walk.errors:
        yield from search.doubts(walk.shooting.stepper.scenario, f"The orbit at {place(coordinate)}", error, _LEEWAY)
