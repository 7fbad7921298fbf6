"""Which of a model's populations a cohort, a size class or a saved state belongs to, and whether it fits."""

from collections.abc import Iterable, Mapping

from jaxebt.errors import InputError, unknown
from jaxebt.modelling.rates import Life
from jaxebt.modelling.structure import Structure
from jaxebt.scenario.events import SizeClass
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.state import State


def life_of(structure: Structure, population: str | None) -> Life:
    names = [life.name for life in structure.lives if life.name]
    if population is None and len(structure.lives) > 1:
        raise InputError(f"The model has several populations. Give 'population' as one of: {', '.join(names)}.")
    if population is not None and population not in names:
        raise unknown("population", population, names)
    return structure.lives[names.index(population) if population else 0]


def lives_in(structure: Structure, size_class: SizeClass) -> list[Life]:
    """The populations that a size class covers."""
    named = size_class.population is not None
    lives = [life_of(structure, size_class.population)] if named else structure.lives
    found = [life for life in lives if size_class.state in ("age", *life.states)]
    if not found:
        raise unknown("state", size_class.state, ["age", *(name for life in lives for name in life.states)])
    return found


def check_cohort(structure: Structure, cohort: Cohort) -> None:
    if not isinstance(cohort, Cohort):
        raise InputError(f"{cohort!r} is not a cohort. Write jaxebt.Cohort(number, ...).")
    life = life_of(structure, cohort.population)
    known = ("age", *life.states, *life.counters, *life.irreversible)
    for name in (*cohort.state, *cohort.spread):
        if name not in known:
            raise unknown("state of a cohort", name, known)
    if cohort.kind is not None and cohort.kind not in life.kinds:
        raise unknown("kind of newborn", cohort.kind, life.kinds)


def check_state(structure: Structure, state: State) -> None:
    def names(environment: Iterable[str], states: Mapping[str, Iterable[str]]) -> list[str]:
        own = [f"{member}.{name}".lstrip(".") for member in states for name in states[member] if name[0] != "_"]
        return sorted([*environment, *own])

    saved = names(state.environment, {name: cohorts.mean for name, cohorts in state.cohorts.items()})
    needed = names(
        structure.environment, {life.name: ("age", *life.states, *life.counters) for life in structure.lives}
    )
    if saved != needed:
        raise InputError(
            f"The saved state has {', '.join(saved)}, but this model has {', '.join(needed)}. "
            "Continue with the model that made it."
        )
