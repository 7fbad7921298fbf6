"""Refuses the features of a model or scenario that an analysis does not cover."""

from collections.abc import Iterator

from jaxebt.analysis.periodic.forcing import is_driven
from jaxebt.errors import InputError
from jaxebt.modelling.rates import Life, overrides
from jaxebt.modelling.structure import structure_of
from jaxebt.modelling.times import Every
from jaxebt.scenario.scenario import Scenario


def require_constant(scenario: Scenario, what: str, life: Life) -> None:
    """The life of `life` must be one fixed course for each kind of newborn."""
    features, times = [*_changing(scenario), *_varied(scenario, life)], life.population(scenario.model).spawning_times
    if times is not None and (not isinstance(times, Every) or times.last is not None):
        features.append("spawning_times that do not repeat for ever (use jaxebt.Every)")
    if times is not None and overrides(life.population(scenario.model), "fecundity"):
        features.append("continuous reproduction beside pulses")
    _refuse(scenario, what, features)


def require_steady(scenario: Scenario, what: str, *, delays: bool = True) -> None:
    """The whole model must be able to rest, with births at a constant rate."""
    structure = structure_of(scenario.model)
    features = list(_changing(scenario))
    if scenario.events:
        features.append("events (feeding, renewal, harvest or stocking at given times)")
    for life in structure.lives:
        features += _varied(scenario, life)
        if life.population(scenario.model).spawning_times is not None:
            features.append("pulsed reproduction (spawning_times)")
    periodic = ", use periodic_continuation (jaxebt orbits)" if what == "Continuation" and is_driven(scenario) else ""
    _refuse(scenario, what, features, periodic)


def _changing(scenario: Scenario) -> Iterator[str]:
    if scenario.schedules:
        yield "parameters that follow a schedule"
    if structure_of(scenario.model).reads_time:
        yield "rates that depend on env.time"


def _varied(scenario: Scenario, life: Life) -> Iterator[str]:
    if life.population(scenario.model).moult_ages is not None:
        yield "moults (moult_ages)"
    if life.interactions:
        yield "pairwise interaction"


def _refuse(scenario: Scenario, what: str, features: list[str], instead: str = "") -> None:
    if features:
        raise InputError(
            f"{what} does not cover {' or '.join(dict.fromkeys(features))}, which this "
            f"{type(scenario.model).__name__} scenario has. Remove that{instead}, or study the model with simulate."
        )
