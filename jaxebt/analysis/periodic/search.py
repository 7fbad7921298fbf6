"""Finds a periodic state without a guess, and with a cycle that is short enough."""

import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.periodic.approach import approached
from jaxebt.analysis.periodic.layout import RARE
from jaxebt.analysis.periodic.shooting import STEPS, Image, Shooting
from jaxebt.analysis.periodic.stepper import Crowded, Stepper, usual_cycle
from jaxebt.errors import AccuracyWarning, ComputationError, unknown
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.scenario import Scenario, life_of
from jaxebt.scenario.solver import TOLERANCE

_SEED = 1e-9  # the newborns that start a population for which the scenario has none
_HALVINGS = 4


class Orbit(NamedTuple):
    shooting: Shooting
    image: Image
    unlimited: tuple[int, ...] = ()  # the populations that were made rare because nothing limits them
    error: float = np.nan

    def observed(self) -> Floats:
        """Each observable at the stepper's times."""
        position = self.image.position
        return cleaned(self.shooting.stepper.advance(self.shooting.numbers(position), position[:STEPS])[1])


def seeded(scenario: Scenario, absent: Iterable[str]) -> Scenario:
    """With a few newborns of each population that it lacks, and without those that are to be absent."""
    structure, names = structure_of(scenario.model), [absent] if isinstance(absent, str) else list(absent)
    amounts = [name for name in structure.environment if name not in scenario.model.signed]
    known = [*amounts, *(life.name or "population" for life in structure.lives)]
    for name in names:
        if name not in known:
            raise unknown("population or state that can be absent:", name, known)
    lives = [life for life in structure.lives if (life.name or "population") not in names]
    emptied = {name: 0.0 for name in names if name in amounts}
    if scenario.state is not None:
        state, kept = scenario.state, [life.name for life in lives]
        cohorts = {name: replaced(own, {"number": own.number * (name in kept)}) for name, own in state.cohorts.items()}
        return replaced(
            scenario, {"state": replaced(state, {"cohorts": cohorts, "environment": state.environment | emptied})}
        )
    own = [(life_of(structure, each.population), each) for each in scenario.cohorts if np.any(each.number)]
    seeds = [Cohort(_SEED, population=life.name or None) for life in lives if life not in [owner for owner, _ in own]]
    return scenario.with_initial([*(each for life, each in own if life in lives), *seeds], **emptied)


def cleaned(values: Floats) -> Floats:
    """With true zeros for what has died out."""
    return np.where(np.abs(values) < RARE**0.6, 0.0, values)


def found(scenario: Scenario, start: float, length: float) -> Orbit:
    """Compares two cycles for the error. One that is ours to choose is halved until that is small enough."""
    solver, scenario = scenario.solver, scenario.with_solver(cycle=min(usual_cycle(scenario, length), length))
    own = Stepper.starting(scenario, start, length)
    if not solver.check:
        return settled(*own)
    rough = Stepper.starting(scenario.with_solver(cycle=2 * scenario.cycle), start, length)
    # Events that come as often as cycles leave no coarser run to compare with.
    orbit = settled(*(rough if rough[0].cycles < 0.7 * own[0].cycles else own))
    for _ in range(_HALVINGS if solver.cycle is None else 1):
        if (orbit := _refined(orbit)).error <= (solver.tolerance or TOLERANCE):
            break
    for doubt in doubts(orbit.shooting.stepper.scenario, "The periodic state", orbit.error):
        warnings.warn(doubt, AccuracyWarning, stacklevel=4)
    return orbit


def error_of(orbit: Orbit) -> float:
    """NaN if the orbit is not found with half the cycle, as may happen near a fold."""
    try:
        return 4 * _refined(orbit).error
    except ComputationError:
        return np.nan


def _refined(coarse: Orbit) -> Orbit:
    before, position = coarse.shooting.stepper, coarse.image.position
    stepper, x = before, position[:STEPS]
    while stepper.cycles < 1.4 * before.cycles:
        stepper, x = stepper.refined(x, coarse.shooting.numbers(position))
    fine = settled(stepper, x, coarse)
    return fine._replace(error=_difference(coarse, fine) / ((stepper.cycles / before.cycles) ** 2 - 1))


def doubts(scenario: Scenario, what: str, error: float, leeway: float = 1.0) -> Iterator[str]:
    """A sentence if the error is unknown, or more than `leeway` times the tolerance."""
    if np.isnan(error):
        yield f"{what} was not found with a shorter cohort cycle, so its error is unknown."
    elif error > leeway * (tolerance := scenario.solver.tolerance or TOLERANCE):
        yield (
            f"{what} has a relative error of about {error:.1e} at a cohort cycle of {scenario.cycle:g}, above the "
            f"tolerance of {tolerance:g}. Give the solver a shorter 'cycle'."
        )


def decisive(scenario: Scenario) -> list[int]:
    """The observables by which an error is judged: the environment's states and each population's total."""
    structure = structure_of(scenario.model)
    names = (*structure.environment, *(life.prefixed("total") for life in structure.lives))
    return [scenario.observables.index(name) for name in names]


def _difference(coarse: Orbit, fine: Orbit) -> float:
    """At the end of the period, and on average."""
    rows = decisive(fine.shooting.stepper.scenario)
    tables = [(each.observed()[rows], each.shooting.stepper.weights) for each in (coarse, fine)]
    rough, better = (np.array([table[:, -1], table @ weights]) for table, weights in tables)
    sizes = np.maximum(np.abs(rough).max(axis=0), np.abs(better).max(axis=0))
    return float((np.abs(rough - better) / np.where(sizes > 0, sizes, 1.0)).max())


def settled(stepper: Stepper, x: Floats, like: Orbit | None = None) -> Orbit:
    """With more slots as needed. `like` is the same orbit with another cycle."""
    while True:
        try:
            return Orbit(*approached(stepper, x, like.shooting.rare if like else None, like.unlimited if like else ()))
        except Crowded:
            stepper, x = stepper.widened(x)
