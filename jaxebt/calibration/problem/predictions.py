"""What the model predicts in every treatment, as one vector, with its derivatives."""

import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxebt._types import Floats
from jaxebt.calibration.problem.free import Free, Unknown
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.calibration.problem.programs import Arguments, Program, Recipe, differentiable, programs
from jaxebt.engine.grids import Route, routes_of
from jaxebt.engine.plan import Plan, plan_of
from jaxebt.errors import InputError
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import halved
from jaxebt.simulation.individual import individual_scenario

MAX_TIMES = 10_000
MAX_DERIVATIVES = 20_000_000
_DRAWN_TIMES = 200
DERIVATIVES = ("auto", "exact", "differences")
# Of a run's program. At 4,000 lines its Jacobian compiles in seconds, and at 13,000 it takes minutes.
_MOST_LINES = 8000


class Request(NamedTuple):
    """How to solve. The first two need no program of their own."""

    grid: int = 0  # in `engine.grids.COARSENINGS`
    until: float = np.inf  # populations' predictions after this time mean nothing
    halved: bool = False  # with half the cycle and twice the slots


class Solution(NamedTuple):
    predicted: Floats
    status: int  # the worst of the treatments'
    steps: float  # of all treatments: a measure of the cost


class Series(NamedTuple):
    """Where one observable of one treatment lies in the vector."""

    times: Floats
    places: np.ndarray


@dataclasses.dataclass(frozen=True)
class _Group:
    """Treatments that differ only in numbers, and so share one program."""

    recipe: Recipe
    label: str  # of the first
    scenario: Scenario
    times: Floats
    leaves: list[jax.Array]  # of all their scenarios, stacked
    fractions: Floats  # by observable, where fixed
    unknowns: np.ndarray  # by treatment and name

    @functools.cached_property
    def halved(self) -> "_Group":
        scenario = halved(self.scenario)
        recipe = self.recipe._replace(structure=jax.tree.structure(scenario))
        return dataclasses.replace(self, recipe=recipe, scenario=scenario)

    @functools.cached_property
    def grids(self) -> tuple[Plan, list[Route]]:
        scenario = individual_scenario(self.scenario) if self.recipe.individual else self.scenario
        return routes_of(scenario, self.recipe.measured)

    @property
    def can_coarsen(self) -> bool:
        plan, routes = self.grids
        fine, coarse = (plan.intervals.commits[route.first : route.stop].sum() for route in routes[:2])
        return bool(coarse <= 0.7 * fine)

    def guarded(self, automatic: Scenario | None) -> Recipe:
        """With the cycle of an `automatic` scenario, so that a run checks its parameters against it."""
        if automatic is None or self.recipe.individual:
            return self.recipe
        scenario = replaced(self.scenario, {"solver": automatic.solver, "_resolution": automatic._resolution})
        return self.recipe._replace(structure=jax.tree.structure(scenario))

    def call(self, values: Floats, request: Request, derivatives: bool) -> tuple[Program, Arguments]:
        group = self.halved if request.halved else self
        arguments = (group.leaves, values[:, group.unknowns], group.fractions, group._route(request))
        return programs(group.recipe)[derivatives], arguments

    def solve(self, values: Floats, request: Request, derivatives: bool = False) -> tuple[Array, ...]:
        program, arguments = self.call(values, request, derivatives)
        return program(arguments)

    def _route(self, request: Request) -> Route:
        route = self.grids[1][request.grid]
        if self.recipe.individual or request.until >= self.scenario.end:
            return route
        return route.until(int(np.searchsorted(self.times, request.until)))


class Predictions:
    """Holds the times of the data, and enough between them to draw, so that one program serves fit and figures."""

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        data: Observations,
        observe: Mapping[str, Noise],
        unknowns: Sequence[Unknown],
        derivatives: str = "auto",
    ) -> None:
        self.derivatives = derivatives  # `compile` settles "auto"
        self._least = np.array([abs(each.start) / 100 or 0.01 for each in unknowns])
        self._high = np.array([each.high for each in unknowns])
        self.series: dict[tuple[str, str], Series] = {}
        self.size, self._unknowns, self._groups = 0, len(unknowns), []
        place = {(label, each.name): i for i, each in enumerate(unknowns) for label in each.treatments}
        for (individual, observables, names, *_), labels in _alike(scenarios, data, observe, unknowns).items():
            measured = np.unique(data.time[np.isin(data.treatment, labels) & np.isin(data.observable, observables)])
            times = _with_drawn_times(scenarios[labels[0]], measured)
            members = [scenarios[label].with_times(times) for label in labels]
            recipe = Recipe(individual, observables, names, tuple(measured.tolist()), jax.tree.structure(members[0]))
            fractions = [observe[name].fraction for name in observables]
            self._groups.append(
                _Group(
                    recipe,
                    labels[0],
                    members[0],
                    times,
                    jax.device_put([np.stack(each) for each in zip(*map(jax.tree.leaves, members), strict=True)]),
                    np.array([1.0 if isinstance(each, Free) else each for each in fractions], float),
                    np.array([[place[label, name] for name in names] for label in labels], int),
                )
            )
            for key in ((label, name) for label in labels for name in observables):
                self.series[key] = Series(times, self.size + np.arange(len(times)))
                self.size += len(times)
        if max(self.size, len(data)) * len(unknowns) > MAX_DERIVATIVES:
            raise InputError(
                f"{max(self.size, len(data)):,} predictions and {len(unknowns)} free parameters need more than "
                f"{MAX_DERIVATIVES:,} derivatives. Fit fewer treatments or parameters at once."
            )

    def places(self, data: Observations) -> np.ndarray:
        """Where each entry of the data lies in the vector."""
        places = np.zeros(len(data), int)
        for (label, name), series in self.series.items():
            rows = (data.treatment == label) & (data.observable == name)
            places[rows] = series.places[np.searchsorted(series.times, data.time[rows])]
        return places

    @property
    def can_coarsen(self) -> bool:
        """Whether events and schedules leave room for cycles that are twice as long."""
        return all(group.can_coarsen for group in self._groups)

    def compile(self, points: int) -> None:
        """Begin on what a search needs. XLA compiles in other threads while Python goes on."""
        values, pool = np.zeros((points, self._unknowns)), ThreadPoolExecutor()

        def prepared(derivatives: bool) -> Iterator[int]:
            for group in self._groups:
                program, arguments = group.call(values, Request(), derivatives)
                program.prepare(arguments, pool)
                yield program.lines

        lines = max(prepared(False))
        if self.derivatives == "auto":
            self.derivatives = "exact" if lines <= _MOST_LINES else "differences"
        if self.derivatives == "exact":
            list(prepared(True))
        pool.shutdown(wait=False)

    def solve(self, values: Float[np.ndarray, "points unknowns"], request: Request) -> list[Solution]:
        found = [[np.asarray(each) for each in group.solve(values, request)] for group in self._groups]
        predicted, statuses, steps = (
            np.concatenate([each.reshape(len(values), -1) for each in parts], axis=1, dtype=float)
            for parts in zip(*found, strict=True)
        )
        return [Solution(predicted[i], int(statuses[i].max()), steps[i].sum()) for i in range(len(values))]

    def differentiate(self, values: Float[np.ndarray, "points unknowns"], request: Request) -> list[Floats]:
        """The Jacobians, by the unknowns' values. They mean nothing where `solve` fails."""
        jacobians, row = np.zeros((len(values), self.size, values.shape[1])), 0
        for group in self._groups:
            if self.derivatives == "differences":
                slopes = self._differences(group, values, request)
            else:
                slopes = np.asarray(group.solve(values, request, derivatives=True)[0])
            # A treatment is differentiated only by its own unknowns, however many the others have.
            for treatment, own in enumerate(group.unknowns):
                jacobians[:, row : row + slopes.shape[2], own] = slopes[:, treatment]
                row += slopes.shape[2]
        return list(jacobians)

    def _differences(self, group: _Group, values: Floats, request: Request) -> Floats:
        """The solver's steps divide a cycle evenly, so a small nudge leaves them as they are."""
        centre = np.asarray(group.solve(values, request)[0])
        nudges = 4 * np.sqrt(np.finfo(centre.dtype).eps) * np.maximum(np.abs(values), self._least)
        nudges = np.where(values + nudges < self._high, nudges, -nudges)
        slopes = np.empty((*centre.shape, group.unknowns.shape[1]))
        for name, own in enumerate(group.unknowns.T):
            nudged = values + nudges * np.isin(np.arange(values.shape[1]), own)
            found, status, _ = map(np.asarray, group.solve(nudged, request))
            slopes[..., name] = np.where(status[..., None], np.nan, found - centre) / nudges[:, own, None]
        return slopes

    def at(
        self, values: Float[Array, " unknowns"], automatic: Mapping[str, Scenario]
    ) -> tuple[Float[Array, " size"], Int[Array, ""]]:
        """The vector and the worst status, as a pure function with both modes of derivative."""
        found = [
            differentiable(g.guarded(automatic.get(g.label)), g.leaves, values[g.unknowns], g.fractions)
            for g in self._groups
        ]
        return jnp.concatenate([vector for vector, _ in found]), jnp.stack([status for _, status in found]).max()


def _alike(
    scenarios: Mapping[str, Scenario], data: Observations, observe: Mapping[str, Noise], unknowns: Sequence[Unknown]
) -> dict[tuple[bool, tuple[str, ...], tuple[str, ...], Hashable], list[str]]:
    groups: dict[tuple[bool, tuple[str, ...], tuple[str, ...], Hashable], list[str]] = {}
    for label, scenario in scenarios.items():
        leaves, structure = jax.tree.flatten(replaced(scenario, {"end": 0.0, "_output": ()}))
        names = tuple(each.name for each in unknowns if label in each.treatments and not each.is_noise)
        measured = set(data.observable[data.treatment == label])
        for individual in (False, True):
            observables = tuple(name for name in observe if name in measured and observe[name].individual == individual)
            if observables:
                others = [f"{name}.fraction" for name in observe if name not in observables]
                own = tuple(name for name in names if name not in others)
                groups.setdefault((individual, observables, own, (structure, *map(np.shape, leaves))), []).append(label)
    return groups


def _with_drawn_times(scenario: Scenario, measured: Floats) -> Floats:
    if len(measured) > MAX_TIMES:
        raise InputError(
            f"The data have {len(measured):,} different times, and the limit is {MAX_TIMES:,}. Round them."
        )
    # Output at the end of a cycle needs no solve of its own.
    starts = np.unique(plan_of(replaced(scenario, {"end": measured[-1], "_output": (measured[-1],)})).intervals.time)
    drawn = starts[:: -(-len(starts) // _DRAWN_TIMES)]
    nearest = measured[np.rint(np.interp(drawn, measured, np.arange(len(measured)))).astype(int)]
    return np.union1d(measured, drawn[np.abs(drawn - nearest) > 1e-6 * scenario.cycle])
