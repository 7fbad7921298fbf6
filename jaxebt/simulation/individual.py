"""One individual's life, from the same model as the population's."""

import jax
import jax.numpy as jnp

from jaxebt.engine.alone import needs_no_cycles
from jaxebt.errors import InputError
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.events import Feed, Renew
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.scenario import Scenario, life_of


def individual_scenario(scenario: Scenario) -> Scenario:
    """Follows the first cohort alone, given that it survives. Its young are counted and removed.

    The cohort's `number` is the density at which it acts on the environment: one over the vessel's volume.
    """
    if scenario.state is not None:
        raise InputError("One individual cannot go on from a population's state. Give it a cohort with with_initial.")
    cohort = scenario.cohorts[0] if scenario.cohorts else Cohort(1.0)
    if cohort.number.size != 1:
        raise InputError("The first cohort is a list or a density. To follow one individual, give it one 'number'.")
    life = life_of(structure_of(scenario.model), cohort.population)
    for name in {"offspring", "survival"} & {*life.states, *life.observed}:
        raise InputError(f"An individual's results include '{name}', and so does the model. Rename it there.")
    events = tuple(event for event in scenario.events if isinstance(event, Feed | Renew))
    kind = cohort.kind or (life.kinds[0] if life.population(scenario.model)._variants > 1 else None)  # the median
    cohort = jax.tree.map(jnp.squeeze, replaced(cohort, {"spread": {}, "kind": kind}))
    alone = scenario._with(cohorts=(cohort,), events=events, size_classes={}, _alone=True)
    # Choosing a cycle would compile a program, and such a run uses none.
    return (
        alone.with_solver(cycle=(alone.end or 1) / 8) if alone.cycle_is_automatic and needs_no_cycles(alone) else alone
    )
