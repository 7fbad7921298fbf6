"""Which mutants can invade which residents, over a range of one trait."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxebt._types import Floats
from jaxebt.analysis.evolution.selection import Selection
from jaxebt.analysis.evolution.traits import axis_of
from jaxebt.analysis.life_history.compiled import fused
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.analysis.steady_state.conditions import balance
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.errors import InputError, as_count
from jaxebt.scenario.scenario import Scenario

MAX_POINTS = 1000
_LEVEL = 1e-8  # an R0 this near to 1 cannot be told from it


@dataclasses.dataclass(frozen=True)
class PairwiseInvasibility:
    """The R0 of every mutant among every kind of resident.

    Attributes:
        trait: The trait's name.
        values: Its values, for residents and mutants alike.
        log: Whether they are spaced logarithmically.
        net_reproduction: A mutant's R0, by resident (row) and mutant (column). NaN where there are no residents, or
            the mutant's life cannot be followed.
        viable: For each value, whether an equilibrium with such residents was found.
        scenario: The scenario that holds the other parameters.

    Example:
        >>> consumer = jaxebt.example("indeterminate_growth")
        >>> pairs = jaxebt.pairwise_invasibility(consumer, "q", (0.9, 1.0), points=5)
        >>> pairs.invades.shape
        (5, 5)
    """

    trait: str
    values: Floats
    log: bool
    net_reproduction: Floats
    viable: NDArray[np.bool_]
    scenario: Scenario

    @property
    def invades(self) -> NDArray[np.bool_]:
        """By resident and mutant, whether the mutant increases when rare."""
        return self.net_reproduction > 1 + _LEVEL

    @property
    def coexist(self) -> NDArray[np.bool_]:
        """Whether each of the two can invade the other."""
        return self.invades & self.invades.T


def pairwise_invasibility(
    residents: Scenario | Equilibrium,
    trait: str,
    /,
    between: Sequence[float],
    *,
    points: int = 100,
    log: bool = False,
    absent: Iterable[str] = (),
) -> PairwiseInvasibility:
    """The numbers behind a pairwise invasibility plot. All the mutants' lives are computed in one batch.

    Args:
        residents: An equilibrium, or a scenario whose equilibrium is meant. The others are followed from it.
        trait: The name of a parameter of individuals.
        between: Its lowest and highest value.
        points: How many values to take, up to 1,000.
        log: Whether to space them logarithmically.
        absent: The populations or predators to keep out, as for `equilibrium`.

    Returns:
        Each mutant's R0 among each kind of resident. `jaxebt.plot.pairwise_invasibility` draws it.

    Raises:
        InputError: If no individual's fate depends on the trait, or equilibria do not cover the model.
        ComputationError: If the scenario's own residents have no equilibrium.

    Example:
        >>> pairs = jaxebt.pairwise_invasibility(jaxebt.example("indeterminate_growth"), "q", (0.85, 1.05))
        >>> pairs.net_reproduction.shape, bool(pairs.coexist.any())
        ((100, 100), False)
    """
    points = as_count("points", points, 2, MAX_POINTS)
    selection = Selection(residents, trait, absent)
    if len(selection.traits) > 1:
        raise InputError(f"A pairwise invasibility plot takes one trait. Choose from: {', '.join(selection.names)}.")
    (own,), start = selection.traits, selection.start[0]
    axis = axis_of(own.name, own.place, own.declared, between, log)
    values = np.clip([axis.value(each) for each in np.linspace(0, 1, points)], axis.low, axis.high)
    unknowns = np.full((points, selection.system.size), np.nan)  # NaN ends a life at once
    for side in (np.flatnonzero(values >= start), np.flatnonzero(values < start)[::-1]):
        selection.last = selection.first
        for index in side:
            if (found := selection.residents(values[[index]])) is not None:
                unknowns[index] = found.position[: selection.system.size]
    viable = ~np.isnan(unknowns[:, 0])
    table = _mutants(selection.packing, selection.lives[0].name)(selection.numbers, own.place, unknowns, values)
    net_reproduction = np.where(viable[:, None], table, np.nan)
    return PairwiseInvasibility(own.name, values, bool(log), net_reproduction, viable, selection.scenario)


@functools.lru_cache(maxsize=32)
def _mutants(packing: Packing, population: str) -> Callable[[Floats, int, Floats, Floats], jax.Array]:
    def table(numbers: jax.Array, place: jax.Array, residents: jax.Array, values: jax.Array) -> jax.Array:
        def pair(index: jax.Array) -> jax.Array:
            setting = packing.unpack(numbers.at[place].set(values[index % len(values)]))
            found = balance(setting, structure_in(packing), residents[index // len(values)])[0]
            return jnp.where(found["outcome", population] == 0, found["net_reproduction", population], jnp.nan)

        # In turn, since under vmap every life would take as many steps as the longest.
        return jax.lax.map(pair, jnp.arange(len(residents) * len(values))).reshape(len(residents), len(values))

    return fused(table)
