"""A model, data and unknowns, checked against each other."""

import copy
import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Floats, Scalar
from jaxebt.calibration.problem.free import Coordinates, Free, Vector
from jaxebt.calibration.problem.likelihood import Likelihood, Measured
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations, check_values, earlier_counts
from jaxebt.calibration.problem.predictions import DERIVATIVES, Predictions
from jaxebt.calibration.problem.schedules import on_common_times
from jaxebt.calibration.problem.unknowns import unknowns_of
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import as_array, as_float
from jaxebt.scenario.amounts import with_values
from jaxebt.scenario.resolution import with_automatic_cycle
from jaxebt.scenario.scenario import Scenario, unit_of
from jaxebt.simulation.individual import individual_scenario

MAX_CYCLES = 100_000
_TOLERANCE = 1e-3
_FLOOR = 0.01  # of an observable's root mean square: smaller values count by their absolute difference


class FitProblem:
    """What `jaxebt.fit` solves. Make one with `jaxebt.fit_problem` or `jaxebt.load_fit_problem`.

    Attributes:
        scenarios: By treatment ("" if there are none), with the cohort cycle that the fit begins with.
        data: The observations.
        observe: By observable, its noise.
        used: For each observation, whether it is fitted.
        held_out: For each observation, whether it is only predicted.
        controls: The treatments that are fitted first.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free={"death_rate": 0.1})
        >>> problem.start["death_rate"], problem.until(3).held_out.tolist()
        (0.1, [False, False, False, False, True])
    """

    def __init__(
        self,
        scenarios: dict[str, Scenario],
        data: Observations,
        observe: dict[str, Noise],
        free: Mapping[str, Free | float],
        derivatives: str = "auto",
        controls: Sequence[str] = (),
    ) -> None:
        if derivatives not in DERIVATIVES:
            raise unknown("kind of 'derivatives'", str(derivatives), DERIVATIVES)
        for label in (label for label in controls if label not in scenarios):
            raise unknown("treatment in 'controls'", label, scenarios)
        self._derivatives, self.controls = derivatives, tuple(controls)
        self.data = data
        self.start_ranges: dict[str, tuple[float, float]] = {}  # by name, where to look for starts; else near `start`
        self.observe = {name: _settled(name, noise, scenarios, data) for name, noise in observe.items()}
        self.scenarios = {label: covering(scenario, data, label) for label, scenario in scenarios.items()}
        survivors = [name for name, noise in observe.items() if noise.kind == "binomial"]
        before, self.first_count = earlier_counts(data, survivors)
        self._count_before = before
        # A first count of survivors only says how many there were, and after the last death nothing is left to learn.
        given = (before == np.arange(len(data))) | (data.value[before] == 0)
        self.used = self._informative = ~(np.isin(data.observable, survivors) & given)
        self.held_out = np.zeros(len(data), bool)
        self.unknowns = unknowns_of(self.scenarios, data, self.observe, free)
        self.held = np.zeros(len(self.unknowns), bool)  # the unknowns that one part of a fit leaves as they are
        self._require_enough()
        self.coordinates = Coordinates(self.unknowns)
        self.box = self.coordinates.box
        solvers = [scenario.solver for scenario in scenarios.values()]
        self.tolerance = min(solver.tolerance or _TOLERANCE for solver in solvers)
        self.checks_accuracy = any(solver.check for solver in solvers)
        # The scenarios whose cycle is left open, with the values for which it was chosen.
        self._automatic = {label: each for label, each in self.scenarios.items() if each.solver.cycle is None}
        self._set_cycles(self._automatic_at([*self.start.values()]), np.inf)

    def __repr__(self) -> str:
        return f"FitProblem({self.used.sum()} observations of {', '.join(self.observe)}; free: {', '.join(self.start)})"

    @property
    def start(self) -> dict[str, float]:
        """The starting value of everything that is estimated, by name."""
        return {each.label: each.start for each in self.unknowns}

    def until(self, time: float) -> Self:
        """A copy that fits the data up to and including `time`, and only predicts the rest."""
        problem, later = copy.copy(self), self.data.time > as_float("until", time)
        problem.used, problem.held_out = self.used & ~later, self.held_out | (self.used & later)
        problem._require_enough()
        return problem

    def only(self, treatments: Sequence[str]) -> Self:
        """A copy that fits only those treatments' data."""
        problem = copy.copy(self)
        problem.used = self.used & np.isin(self.data.treatment, treatments)
        return problem

    def holding(self, held: np.ndarray, position: Floats) -> Self:
        """A copy whose search keeps the `held` unknowns where `position` has them."""
        problem = copy.copy(self)
        low, high = (np.where(held, np.clip(position, *self.box), end) for end in self.box)
        problem.held, problem.box = held, (low, high)
        problem._require_enough()
        return problem

    def whole(self) -> Self:
        """A copy that undoes `only` and `holding`."""
        problem = copy.copy(self)
        problem.used, problem.box = self._informative & ~self.held_out, self.coordinates.box
        problem.held = np.zeros_like(self.held)
        return problem

    def scenario_at(self, label: str, values: Sequence[Scalar]) -> Scenario:
        """One treatment's, with a value for each of the `unknowns`."""
        return with_values(self.scenarios[label], self._named(label, values))

    def _named(self, label: str, values: Sequence[Scalar]) -> dict[str, Scalar]:
        noise = [f"{name}.{part}" for name in self.observe for part in ("scale", "fraction")]
        pairs = zip(self.unknowns, values, strict=True)
        return {each.name: value for each, value in pairs if label in each.treatments and each.name not in noise}

    def log_likelihood(self, values: Mapping[str, Scalar]) -> Scalar:
        """Of the data, given a value for each name in `start`. Pure; minus infinity where the solve fails.

        As in `simulate`, it fails where the values make life too fast for a cohort cycle that jaxebt chose.
        """
        vector = self._vector(values)
        predicted, status = self.predictions.at(vector, self._automatic)
        return jnp.where(status == 0, self.log_likelihood_of(predicted, vector), -jnp.inf)

    def log_density(self, values: Mapping[str, Scalar]) -> Scalar:
        """The log-likelihood plus the log of the priors, up to a constant. Pure; minus infinity beyond the bounds.

        Without a prior a parameter is uniform between its bounds, and a noise's scale is uniform on the log scale.
        """
        vector, axes = self._vector(values), self.coordinates
        inside = (vector >= axes.low) & (vector <= axes.high)
        vector = jnp.where(inside, vector, np.array([*self.start.values()]))
        on_log_scale = axes.prior_logged | (axes.is_noise & (axes.prior_weight == 0))
        prior = -jnp.sum(axes.prior_scores(vector) ** 2 / 2 + jnp.log(jnp.where(on_log_scale, vector, 1)))
        return jnp.where(
            inside.all(), self.log_likelihood(dict(zip(self.start, vector, strict=True))) + prior, -jnp.inf
        )

    def log_likelihood_of(self, predicted: Vector, values: Vector) -> Vector:
        """Given a vector of predictions, and the values of the `unknowns` for the noise's scales."""
        terms = self.likelihood.log_probabilities(self.likelihood.means(predicted), values)
        return terms[np.flatnonzero(self.used)].sum()

    def differences(self, predicted: Floats, better: Floats) -> dict[str, float]:
        """By observable, the root mean square relative difference of two vectors of predictions, at the data."""
        found = {}
        for name, part in zip(self.observe, self.likelihood.parts, strict=True):
            rough, exact = predicted[part.place], better[part.place]
            scale = np.maximum(np.abs(exact), _FLOOR * np.sqrt(np.mean(exact**2)))
            relative = np.divide(rough - exact, scale, out=(rough != exact) * 1.0, where=scale > 0)
            found[name] = float(np.sqrt(np.mean(relative**2)))
        return found

    def refined(self, values: Sequence[float], halvings: int) -> Self | None:
        """A copy in which a cycle that the user left open is halved so often, and suits those values.

        None if that changes nothing, or leaves too many cycles.
        """
        if not self._automatic:
            return None
        populations = not all(noise.individual for noise in self.observe.values())
        automatic = self._automatic_at(values) if populations else self._automatic
        present = self.scenarios[next(iter(automatic))].cycle
        cycle = min(present / 2**halvings, *(scenario.cycle for scenario in automatic.values()))
        if cycle == present or np.ptp(self.data.time) > MAX_CYCLES * cycle:
            return None
        problem = copy.copy(self)
        problem._set_cycles(automatic, cycle)
        return problem

    def with_fixed_cycles(self) -> Self:
        """A copy that keeps its cycles whatever the values."""
        problem = copy.copy(self)
        problem._automatic = {}
        return problem

    def _automatic_at(self, values: Sequence[float]) -> dict[str, Scenario]:
        return {label: with_values(each, self._named(label, values)) for label, each in self._automatic.items()}

    def _set_cycles(self, automatic: Mapping[str, Scenario], most: float) -> None:
        """A search keeps its cycle throughout, so that the likelihood is smooth and treatments share a program."""
        cycle = min([most, *(scenario.cycle for scenario in automatic.values())])
        self._automatic = {label: with_automatic_cycle(each, cycle) for label, each in automatic.items()}
        self.scenarios = self.scenarios | {label: self.scenarios[label].with_solver(cycle=cycle) for label in automatic}
        alike = on_common_times(self.scenarios, [each.name for each in self.unknowns])
        self.predictions = Predictions(alike, self.data, self.observe, self.unknowns, self._derivatives)
        self.places = self.predictions.places(self.data)
        self.likelihood = Likelihood(tuple(map(self._measured, self.observe)))
        self.proportional = np.zeros(self.predictions.size, bool)  # the predictions whose noise grows with them
        for part in self.likelihood.parts:
            self.proportional[part.place] = part.kind not in ("normal", "binomial")

    def _vector(self, values: Mapping[str, Scalar]) -> jax.Array:
        for name in values:
            if name not in self.start:
                raise unknown("free parameter", name, self.start)
        if missing := [name for name in self.start if name not in values]:
            raise InputError(f"There is no value for {', '.join(missing)}. Give one for each name in problem.start.")
        arrays = [as_array(name, values[name]) for name in self.start]
        if any(array.ndim for array in arrays):
            raise InputError("Give one number for each name. For many, use jax.vmap.")
        return jnp.stack(arrays)

    def _require_enough(self) -> None:
        names = [name for name, held in zip(self.start, self.held, strict=True) if not held]
        if self.used.sum() <= len(names):
            raise InputError(
                f"{self.used.sum()} observations are too few for {len(names)} unknowns "
                f"({', '.join(names)}). Give more data, or free fewer parameters."
            )

    def _measured(self, name: str) -> Measured:
        before = self._count_before
        data, noise, rows = self.data, self.observe[name], np.flatnonzero(self.data.observable == name)
        scale_place = np.full(len(rows), -1)
        for index, each in enumerate(self.unknowns):
            if each.is_noise and each.name == f"{name}.scale":
                scale_place[np.isin(data.treatment[rows], each.treatments)] = index
        return Measured(
            kind=noise.kind,
            rows=rows,
            observed=data.value[rows] + noise.offset,
            offset=float(noise.offset),
            place=self.places[rows],
            place_before=self.places[before[rows]],
            trials=data.value[before[rows]],
            scale_place=scale_place,
            fixed_scale=float(noise.scale) if isinstance(noise.scale, numbers.Real) else 1.0,
            weight=np.ones(len(rows)) if data.weight is None else data.weight[rows],
        )


def is_individual(name: str, noise: Noise, scenario: Scenario) -> bool:
    """Whether an observable is an individual's. Raises if the scenario has none of that name."""
    if name in scenario.observables and not noise.individual:
        return False
    known = [] if noise.individual else list(scenario.observables)
    if noise.individual is not False:
        try:
            known += individual_scenario(scenario).observables
        except InputError:  # not every model has one individual to follow
            if noise.individual:
                raise
    if name not in known:
        raise unknown("observable", name, dict.fromkeys(known))
    return True


def _settled(name: str, noise: Noise, scenarios: Mapping[str, Scenario], data: Observations) -> Noise:
    check_values(data, name, noise)
    labels = dict.fromkeys(data.treatment[data.observable == name])
    individual = [is_individual(name, noise, scenarios[label]) for label in labels]
    first = scenarios[next(iter(labels))]
    unit = unit_of(first.model, "total" if name in first.size_classes else name) if noise.fraction == 1 else ""
    return dataclasses.replace(noise, individual=individual[0], unit=unit if noise.unit is None else noise.unit)


def covering(scenario: Scenario, data: Observations, label: str) -> Scenario:
    """The scenario, lengthened if it ends before its data do."""
    own = data.treatment == label
    data.refuse(
        own & (data.time < scenario.start),
        f"the time {{time:g}} is before the run's start, {scenario.start:g}. Count time from there, or remove the row.",
    )
    last = float(data.time[own].max())
    scenario = scenario if scenario.end >= last else scenario.with_times(end=last, every=_interval(scenario, last))
    data.refuse(
        own & (data.time > scenario.start + MAX_CYCLES * scenario.cycle),
        f"the time {{time:g}} needs too many cohort cycles: a fit's limit is {MAX_CYCLES:,}. Count time from the "
        "run's start and in the model's unit, or lengthen the solver's 'cycle'.",
    )
    if last == scenario.start:
        data.refuse(own, "every time of this treatment is the run's start. A fit needs later observations too.")
    return scenario


def _interval(scenario: Scenario, end: float) -> float | None:
    """Its own, unless that gives too many outputs by then."""
    times = scenario.times
    return None if len(times) > 1 and end < MAX_CYCLES * (times[-1] - times[-2]) else (end - scenario.start) / 100
