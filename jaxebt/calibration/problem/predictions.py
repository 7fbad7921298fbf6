"""The model's course in every treatment, as one vector, with its derivatives."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.calibration.problem.free import Free, Unknown
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.engine.run import run
from jaxebt.errors import InputError
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.individual import individual_scenario

MAX_TIMES = 10_000
MAX_DERIVATIVES = 20_000_000
_DRAWN_TIMES = 200


class _Recipe(NamedTuple):
    """What a compiled program depends on, beside the scenario's structure."""

    individual: bool
    observables: tuple[str, ...]
    names: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class _Batch:
    """Treatments that differ only in numbers, and so share one program."""

    recipe: _Recipe
    scenarios: Scenario  # stacked
    fractions: np.ndarray  # by observable, where fixed
    unknowns: np.ndarray  # by treatment and name


class Span(NamedTuple):
    """Where one observable of one treatment lies in the vector."""

    times: np.ndarray
    places: np.ndarray


class Curves:
    """Holds the times of the data, and enough between them to draw, so that one program serves fit and figures."""

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        data: Observations,
        observe: Mapping[str, Noise],
        unknowns: Sequence[Unknown],
    ) -> None:
        self.spans: dict[tuple[str, str], Span] = {}
        self.size, self._batches = 0, []
        place = {(label, each.name): i for i, each in enumerate(unknowns) for label in each.treatments}
        for (recipe, *_), labels in _alike(scenarios, data, observe, unknowns).items():
            rows = np.isin(data.treatment, labels) & np.isin(data.observable, recipe.observables)
            times = _with_drawn_times(scenarios[labels[0]], data.time[rows])
            members = [scenarios[label].with_times(times) for label in labels]
            fractions = [observe[name].fraction for name in recipe.observables]
            self._batches.append(
                _Batch(
                    recipe,
                    jax.tree.map(lambda *leaves: jax.device_put(np.stack(leaves)), *members),
                    np.array([1.0 if isinstance(each, Free) else each for each in fractions], float),
                    np.array([[place[label, name] for name in recipe.names] for label in labels], int),
                )
            )
            for key in ((label, name) for label in labels for name in recipe.observables):
                self.spans[key] = Span(times, self.size + np.arange(len(times)))
                self.size += len(times)
        if max(self.size, len(data)) * len(unknowns) > MAX_DERIVATIVES:
            raise InputError(
                f"{max(self.size, len(data)):,} predictions and {len(unknowns)} free parameters need more than "
                f"{MAX_DERIVATIVES:,} derivatives. Fit fewer treatments or parameters at once."
            )

    def places(self, data: Observations) -> np.ndarray:
        """Where each entry of the data lies in the vector."""
        places = np.zeros(len(data), int)
        for (label, name), span in self.spans.items():
            rows = (data.treatment == label) & (data.observable == name)
            places[rows] = span.places[np.searchsorted(span.times, data.time[rows])]
        return places

    def at(self, values: Any, *, refine: int = 1) -> tuple[Any, Any]:
        """The curves and the worst status. Pure. `refine` divides the cohort cycle."""
        curves, statuses = [], []
        for batch in self._batches:
            scenarios = batch.scenarios if refine == 1 else _refined(batch.scenarios, refine)
            found, status = _courses(batch.recipe, False, scenarios, values[batch.unknowns], batch.fractions)
            curves.append(found.ravel())
            statuses.append(status)
        return jnp.concatenate(curves), jnp.concatenate(statuses).max()

    def with_derivatives(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The curves, their Jacobian and the worst status."""
        curves, jacobian, worst, row = np.empty(self.size), np.zeros((self.size, len(values))), 0, 0
        for batch in self._batches:
            slopes, (found, status) = jax.device_get(
                _courses(batch.recipe, True, batch.scenarios, values[batch.unknowns], batch.fractions)
            )
            worst = max(worst, int(status.max()))
            # A treatment is differentiated only by its own unknowns, however many the others have.
            for own, course, slope in zip(batch.unknowns, found, slopes, strict=True):
                curves[row : row + len(course)], jacobian[row : row + len(course), own] = course, slope
                row += len(course)
        return curves, jacobian, worst


def _alike(
    scenarios: Mapping[str, Scenario], data: Observations, observe: Mapping[str, Noise], unknowns: Sequence[Unknown]
) -> dict[tuple[Any, ...], list[str]]:
    groups: dict[tuple[Any, ...], list[str]] = {}
    for label, scenario in scenarios.items():
        leaves, structure = jax.tree.flatten(replaced(scenario, {"end": 0.0, "_output": ()}))
        names = tuple(each.name for each in unknowns if label in each.treatments and not each.is_noise)
        measured = set(data.observable[data.treatment == label])
        for individual in (False, True):
            observables = tuple(name for name in observe if name in measured and observe[name].individual == individual)
            if observables:
                others = [f"{name}.fraction" for name in observe if name not in observables]
                recipe = _Recipe(individual, observables, tuple(name for name in names if name not in others))
                groups.setdefault((recipe, structure, *map(np.shape, leaves)), []).append(label)
    return groups


def _with_drawn_times(scenario: Scenario, measured: np.ndarray) -> np.ndarray:
    measured = np.unique(measured)
    if len(measured) > MAX_TIMES:
        raise InputError(
            f"The data have {len(measured):,} different times, and the limit is {MAX_TIMES:,}. Round them."
        )
    # Output at the end of a cycle needs no solve of its own.
    step = scenario.cycle * max(np.ceil((measured[-1] - scenario.start) / scenario.cycle / _DRAWN_TIMES), 1)
    drawn = np.arange(scenario.start, measured[-1], step)
    return np.union1d(measured, drawn[drawn < measured[-1]])


def _refined(scenarios: Scenario, factor: int) -> Scenario:
    slots = scenarios.solver.slots
    return scenarios.with_solver(cycle=scenarios.cycle / factor, slots=slots and slots * factor)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _courses(recipe: _Recipe, differentiate: bool, scenarios: Scenario, values: Any, fractions: Any) -> Any:
    def course(own: Any, scenario: Scenario) -> tuple[Any, Any]:
        named = dict(zip(recipe.names, own, strict=True))
        shares = [
            named.pop(f"{name}.fraction", fixed) for name, fixed in zip(recipe.observables, fractions, strict=True)
        ]
        scenario = scenario.with_parameters(**named)
        result = run(individual_scenario(scenario) if recipe.individual else scenario)
        found = [share * result.observables[name] for name, share in zip(recipe.observables, shares, strict=True)]
        return jnp.concatenate(found), result.status

    def with_copy(own: Any, scenario: Scenario) -> Any:
        found = course(own, scenario)
        return found[0], found

    one = jax.jacfwd(with_copy, has_aux=True) if differentiate else course
    if jax.default_backend() == "cpu":  # where a loop beats vectorising, as each solve takes only its own steps
        return jax.lax.map(lambda pair: one(*pair), (values, scenarios))
    return jax.vmap(one)(values, scenarios)
