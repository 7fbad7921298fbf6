"""The fitness of a rare mutant, and its slope."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxebt._types import Numbers
from jaxebt.analysis.evolution.selection import Selection
from jaxebt.analysis.evolution.traits import traits_in
from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.demography import Demography, demography
from jaxebt.analysis.life_history.inputs import packed, structure_in
from jaxebt.analysis.steady_state.equilibrium import Equilibrium, equilibrium
from jaxebt.errors import InputError, unknown
from jaxebt.scenario.scenario import Scenario


def invasion_fitness(residents: Scenario | Equilibrium, mutant: Mapping[str, Numbers], /) -> Demography:
    """How a rare mutant fares in the environment that the residents set. Differentiable in the traits of both.

    Args:
        residents: An equilibrium, or a scenario whose equilibrium is meant.
        mutant: The parameters in which the mutant differs, all of one population.

    Returns:
        The mutant's demography. Its `growth_rate` is the invasion fitness: the mutant can invade if that is above 0,
        or equally if its `net_reproduction` is above 1.

    Raises:
        InputError: If no individual's fate depends on a parameter, or equilibria do not cover the model.
        ComputationError: If no equilibrium is found, or the mutant's life cannot be followed.

    Example:
        >>> residents = jaxebt.example("indeterminate_growth")
        >>> bool(jaxebt.invasion_fitness(residents, {"q": 0.95}).growth_rate > 0)
        True
    """
    scenario = residents.scenario if isinstance(residents, Equilibrium) else residents
    packing, _ = packed(scenario)
    require_steady(scenario, "Evolution")
    if not isinstance(mutant, Mapping):
        raise InputError("Give the mutant's traits by name, as in {'q': 0.9}.")
    for name in mutant:
        if name not in scenario.parameters:
            raise unknown("trait", name, scenario.parameters)
    owners = {trait.population for trait in traits_in(packing, np.ones(packing.size), mutant)}
    if len(owners) > 1:
        raise InputError("These traits belong to several populations, and a mutant to one. Give one population's.")
    changed = scenario.with_parameters(**mutant)
    found = residents if isinstance(residents, Equilibrium) else equilibrium(scenario)
    population = structure_in(packing).lives[owners.pop()].name or None
    return demography(changed, environment=found.environment, population=population)


def selection_gradient(
    residents: Scenario | Equilibrium, traits: str | Iterable[str], /, *, absent: Iterable[str] = ()
) -> dict[str, float]:
    """The derivative of a mutant's R0 to each of its traits, where it is like the residents.

    Args:
        residents: An equilibrium, or a scenario whose equilibrium is meant.
        traits: The name of a parameter of individuals, or several.
        absent: The populations or predators to keep out, as for `equilibrium`.

    Returns:
        The gradient by trait. Selection raises a trait whose gradient is positive.

    Raises:
        InputError: If no individual's fate depends on a trait, or equilibria do not cover the model.
        ComputationError: If the residents have no equilibrium.

    Example:
        >>> gradient = jaxebt.selection_gradient(jaxebt.example("indeterminate_growth"), "q")
        >>> round(gradient["q"], 2)
        -41.45
    """
    selection = Selection(residents, traits, absent)
    gradient = selection.mutant_gradient(selection.start, selection.first)
    return {trait.name: float(slope) for trait, slope in zip(selection.traits, gradient, strict=True)}
