"""A singular strategy as one parameter changes."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxebt._types import Floats
from jaxebt.analysis.bifurcation.axes import Columns, freed
from jaxebt.analysis.bifurcation.paths import both_ways
from jaxebt.analysis.evolution.canonical import Mutations, covariance_of
from jaxebt.analysis.evolution.search import Singularity, singular_values
from jaxebt.analysis.evolution.selection import Selection
from jaxebt.analysis.evolution.singular import Curvature
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.analysis.steady_state.newton import CurvePoint, Lost
from jaxebt.errors import AccuracyWarning, ComputationError, InputError, as_count
from jaxebt.scenario.scenario import Scenario

_STEP = 0.05  # of the range
_NEAR = 1e-3  # how near a branch ends to what stops it, relative to the trait or to the most births on the branch


@dataclasses.dataclass(frozen=True)
class StrategyChange:
    """A place where a singular strategy changes its kind, or ends.

    Attributes:
        kind: "invadability" or "convergence" where that property changes, "limit" where a trait reaches the end of
            its range, "extinction" where the residents vanish, and "lost" where it cannot be followed otherwise.
        value: The parameter's value there.
        traits: The strategy there.
    """

    kind: str
    value: float
    traits: dict[str, float]


@dataclasses.dataclass(frozen=True)
class StrategyContinuation(Columns):
    """A branch of singular strategies. `self["q"]` is a trait, the parameter or an observable along it.

    Attributes:
        parameter: The name of the parameter that changes.
        log: Whether its scale is logarithmic.
        traits: The names of the traits.
        convergence_stable: At each point, whether evolution leads to the strategy.
        invadable: At each point, whether nearby mutants can invade it.
        changes: Where those change or the branch ends, in order of the parameter.
        scenario: The scenario that it started from.

    Example:
        >>> consumer = jaxebt.example("indeterminate_growth")
        >>> branch = jaxebt.strategy_continuation(consumer, "q", "death_rate", (0.0099, 0.0101), points=2)
        >>> branch.traits, bool(branch.invadable.any())
        (('q',), False)
    """

    parameter: str
    log: bool
    traits: tuple[str, ...]
    convergence_stable: NDArray[np.bool_]
    invadable: NDArray[np.bool_]
    changes: tuple[StrategyChange, ...]
    scenario: Scenario


def strategy_continuation(
    residents: Scenario | Equilibrium,
    traits: str | Iterable[str],
    /,
    parameter: str,
    between: Sequence[float],
    *,
    log: bool = False,
    points: int = 50,
    mutations: Mutations = None,
    absent: Iterable[str] = (),
) -> StrategyContinuation:
    """Follows the scenario's singular strategy as a parameter changes, around folds, and classifies it throughout.

    Args:
        residents: The equilibrium to start from, or a scenario whose equilibrium is meant.
        traits: The name of a parameter of individuals, or several.
        parameter: The name of the parameter to change.
        between: Its two end values, which must enclose the scenario's own.
        log: Whether to space it logarithmically.
        points: The least number of points on the branch.
        mutations: As for `singular_strategy`.
        absent: The populations or predators to keep out, as for `equilibrium`.

    Returns:
        The traits and observables along the branch, the kind of strategy, and where that `changes`.

    Raises:
        InputError: If a trait cannot evolve, or the range does not hold the scenario's value.
        ComputationError: If there is no singular strategy to start from.

    Example:
        >>> consumer = jaxebt.example("indeterminate_growth")
        >>> branch = jaxebt.strategy_continuation(consumer, "q", "death_rate", (0.008, 0.012), points=5)
        >>> bool(branch.convergence_stable.all()), branch.changes
        (True, ())
    """
    points = as_count("points", points, 2, 10_000)
    selection = Selection(residents, traits, absent)
    (axis,) = freed(selection.scenario, {parameter: between}, [parameter] if log else []).axes
    if axis.place in selection.places:
        raise InputError(f"'{parameter}' is a trait, which selection sets. Choose another parameter to change.")
    if not axis.low <= (own := selection.numbers[axis.place]) <= axis.high:
        raise InputError(f"The scenario's own '{parameter}', {own:g}, lies outside the range. Widen the range.")
    covariance, equations = covariance_of(selection, mutations), Singularity(selection, axis)
    seed = equations.at(equations.position(singular_values(selection)[0]))
    try:
        path = both_ways(equations.curve(), seed, _STEP)
    except Lost:
        raise ComputationError(
            f"The strategy {selection.described(seed.position[: equations.size])} is not isolated."
        ) from None

    def classified(point: CurvePoint) -> tuple[CurvePoint, Curvature] | None:
        values = equations.move_to(point.position)
        found = selection.residents(values)
        curvature = found and Curvature.at(selection, values, found, covariance)
        return (found, curvature) if found and curvature else None

    def change(kind: str, point: CurvePoint) -> StrategyChange:
        values = dict(zip(selection.names, point.position.tolist(), strict=False))
        return StrategyChange(kind, float(axis.value(point.position[equations.size])), values)

    # The last points before an end can lie too near it to have second derivatives.
    rows = [(point, *found) for _, point in path.filled(points) if (found := classified(point))]
    if len(rows) < 2:
        raise ComputationError(f"The singular strategy could not be followed from {parameter} = {own:g}.")
    changes = []
    for (before, _, first), (after, _, second) in itertools.pairwise(rows):
        for kind, measure in (("invadability", "disruptiveness"), ("convergence", "attractiveness")):
            if (getattr(first, measure) > 0) != (getattr(second, measure) > 0):

                def test(point: CurvePoint, measure: str = measure) -> float:
                    found = classified(point)
                    return np.nan if found is None else getattr(found[1], measure)

                try:
                    changes.append(change(kind, path.curve.between((before, after), test, 1e-6)))
                except Lost:  # a jump, as where a predator joins
                    changes.append(change(kind, after))
    births = np.array([found.position[selection.births] for _, found, _ in rows])
    for end in path.lost:
        last = births[0 if np.array_equal(end.position, path.points[0].position) else -1]
        changes.append(change(_end(selection, end.position[: equations.size], last / births.max(axis=0)), end))
        if changes[-1].kind == "lost":
            message = f"The singular strategy could not be followed beyond {parameter} = {changes[-1].value:.6g}."
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    positions = np.array([point.position for point, _, _ in rows])
    columns = selection.columns(positions[:, : equations.size], [found for _, found, _ in rows])
    return StrategyContinuation(
        {parameter: np.array([axis.value(each) for each in positions[:, equations.size]])} | columns,
        parameter,
        bool(log),
        selection.names,
        convergence_stable=np.array([curvature.attractiveness > 0 for *_, curvature in rows]),
        invadable=np.array([curvature.disruptiveness > 0 for *_, curvature in rows]),
        changes=tuple(sorted(changes, key=lambda each: each.value)),
        scenario=selection.scenario,
    )


def _end(selection: Selection, values: Floats, births: Floats) -> str:
    if (np.minimum(values - selection.low, selection.high - values) < _NEAR * selection.scale(values)).any():
        return "limit"
    return "extinction" if births.min() < 10 * _NEAR else "lost"
