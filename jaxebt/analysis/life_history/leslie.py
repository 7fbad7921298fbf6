"""The Leslie matrix of a pulsed model without density dependence (de Roos, Diekmann & Metz 1988, eqs. 7, 11)."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxebt.analysis.life_history.coverage import require_constant
from jaxebt.engine.numerics.arithmetic import ratio
from jaxebt.errors import InputError, as_count
from jaxebt.modelling.leslie import MAX_CLASSES
from jaxebt.modelling.rates import environment_rates
from jaxebt.modelling.structure import observe_environment, structure_of
from jaxebt.modelling.times import Every
from jaxebt.scenario.events import Harvest, SizeClass
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.result import simulate


def leslie_matrix(scenario: Scenario, classes: int) -> jax.Array:
    """The matrix that projects the numbers in age classes from just after one spawning to the next.

    It comes from a run of one newborn with the scenario's `solver`. `jax.grad`, `jit` and `vmap` work through it.

    Args:
        scenario: A model with regular `spawning_times` and no density dependence.
        classes: The number of age classes. Class 0 is the newborns. Survivors of the last class stay in it, so its
            corner is 0 only if nobody gets older.

    Returns:
        The square matrix, with the fecundities in its first row.

    Raises:
        InputError: If the scenario has no Leslie matrix. The message says why.

    Example:
        >>> model = jaxebt.LeslieModel(fecundities=[0.1, 1.0, 5.0], survivals=[0.3, 0.5, 0.2])
        >>> print(np.round(jaxebt.leslie_matrix(jaxebt.Scenario(model, end=1), 3), 3))
        [[0.1 1.  5. ]
         [0.3 0.  0. ]
         [0.  0.5 0.2]]
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give a Scenario, not a {type(scenario).__name__}. Build one, or use jaxebt.load(config).")
    classes = as_count("classes", classes, 1, MAX_CLASSES)
    for reason in _obstacles(scenario):
        raise InputError(f"This scenario has no Leslie matrix: {reason}. Study it with simulate.")
    life = structure_of(scenario.model).lives[0]
    require_constant(scenario, "A Leslie matrix", life)
    pulses = life.population(scenario.model).spawning_times
    if not isinstance(pulses, Every) or pulses.origin != pulses.interval:
        raise InputError("A Leslie matrix needs time 0 to be just after a spawning. Leave 'first' out of the Every.")

    # One newborn is followed. Its young are counted at each pulse, and removed before the next.
    step = pulses.interval
    founder = Scenario(
        scenario.model,
        end=classes * step,
        every=step,
        environment=scenario.environment if scenario.state is None else scenario.state.environment,
        cohorts=Cohort(1.0, kind=(life.spawned or life.kinds)[0]),
        events=[Harvest(Every(step, first=1.5 * step), 1.0, state="age", below=step)],
        size_classes={"its young": SizeClass("age", below=step / 2), "itself": SizeClass("age", above=step / 2)},
        solver=scenario.solver,
    )
    counts = simulate(founder).observables
    alive = counts["itself"].at[0].set(1.0)
    fecundities, survivals = ratio(counts["its young"][1:], alive[:-1]), ratio(alive[1:], alive[:-1])
    return jnp.diag(survivals[:-1], -1).at[0].set(fecundities).at[-1, -1].add(survivals[-1])


def _obstacles(scenario: Scenario) -> Iterator[str]:
    model, structure = scenario.model, structure_of(scenario.model)
    life = structure.lives[0]
    if len(structure.lives) > 1 or len(life.spawned) > 1:
        yield "it has several populations or kinds of newborn"
    if life.population(model).spawning_times is None or life.born:
        yield "its newborns do not all arrive at spawning_times"
    if scenario.events:
        yield "it has events"
    if structure.sums:
        yield "its rates depend on population sums"
    some = jnp.ones(())
    env = observe_environment(model, some, dict.fromkeys(structure.environment, some))
    for name, rate in environment_rates(
        model, structure.environment, env, dict.fromkeys(structure.impacts, some)
    ).items():
        if not (isinstance(rate, float) and rate == 0):
            yield f"'{name}' changes (`environment` must return a plain 0 for it, as with food = \"constant\")"
