"""Animals that a run starts with, or that are added to it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Floats, Numbers
from jaxebt.errors import InputError, as_count
from jaxebt.modelling.parameters import ANY, NOT_NEGATIVE, is_traced

MAX_COHORTS = 100_000


class Cohort(eqx.Module):
    """Animals that are all alike, to start a run with or to stock it.

    Args:
        number: How many, in the model's unit of density. A list gives several cohorts at once.
        population: Theirs, if the model has several.
        kind: Their kind of newborn, if there are several. In a `StageModel`, the stage that they have just entered.
        spread: By state, how far they are spread evenly to either side of their mean.
        **state: Their states, such as `length` or `age`. Those left out are a newborn's.

    Raises:
        InputError: A number is negative, or the lists differ in length.

    Example:
        >>> founders = [jaxebt.Cohort(0.01), jaxebt.Cohort(0.002, length=3.0, age=10)]
        >>> mixed = jaxebt.example("prey_escape").with_initial(founders)
    """

    number: jax.Array
    state: dict[str, jax.Array]
    spread: dict[str, jax.Array]
    population: str | None = eqx.field(static=True)
    kind: str | None = eqx.field(static=True)

    def __init__(
        self,
        number: Numbers,
        *,
        population: str | None = None,
        kind: str | None = None,
        spread: Mapping[str, Numbers] | None = None,
        **state: Numbers,
    ) -> None:
        self.number = NOT_NEGATIVE.checked("number", number)
        self.state = {k: (NOT_NEGATIVE if k == "age" else ANY).checked(k, v) for k, v in state.items()}
        self.spread = {name: ANY.checked(name, value) for name, value in (spread or {}).items()}
        self.population, self.kind = population, kind
        if self.number.ndim > 1 or self.number.size > MAX_COHORTS:
            raise InputError(f"A cohort's 'number' must be one number or a list of at most {MAX_COHORTS:,}.")
        for name, value in (*self.state.items(), *self.spread.items()):
            if value.shape not in ((), self.number.shape):
                raise InputError(f"A cohort's '{name}' must be one number, or one for each 'number'.")


def density(
    state: str,
    at: Sequence[float],
    values: Sequence[float] | Callable[[Floats], Numbers],
    *,
    count: int = 100,
    **others: Any,
) -> Cohort:
    """Cut a continuous distribution of animals into cohorts.

    Args:
        state: The state that they are distributed over.
        at: Increasing values of it. The distribution runs from the first to the last.
        values: The animals per unit of the state at each of `at`, joined by straight lines. Or a function of the state.
        count: How many cohorts to make.
        **others: Further arguments of `Cohort`, such as other states.

    Returns:
        The cohorts, as one `Cohort`.

    Raises:
        InputError: `at` does not increase, or the values are negative or do not match it.

    Example:
        >>> animals = jaxebt.density("length", at=[1, 2, 3], values=[0, 5, 0])
        >>> print(f"{animals.number.sum():.1f}")
        5.0
    """
    points = np.asarray(ANY.checked("at", at), float)
    if points.ndim != 1 or len(points) < 2 or np.any(np.diff(points) <= 0):
        raise InputError("A density's 'at' must be two or more increasing numbers.")
    count = as_count("count", count, 1, MAX_COHORTS)
    edges = np.linspace(points[0], points[-1], count + 1)
    # Two Gauss nodes between neighbouring edges and knots integrate straight lines and their moments exactly.
    cuts = np.union1d(edges, points)
    half = np.diff(cuts)[:, None] / 2
    nodes = cuts[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))
    if callable(values):
        heights = NOT_NEGATIVE.checked("density", values(nodes))
    else:
        heights = NOT_NEGATIVE.checked("values", values)
        if heights.shape != points.shape:
            raise InputError(f"A density has {len(points)} points in 'at' but {heights.size} 'values'.")
        heights = jnp.interp(nodes, points, heights) if is_traced(heights) else np.interp(nodes, points, heights)
    owner = np.searchsorted(edges, cuts[:-1], side="right") - 1
    centre = (edges[:-1] + edges[1:]) / 2

    def binned(weights: Floats | float) -> jax.Array:
        return jax.ops.segment_sum((weights * heights * half).sum(axis=1), owner, count)

    number = binned(1.0)
    mean = centre + binned(nodes - centre[owner, None]) / jnp.where(number > 0, number, 1)
    return Cohort(number, spread={state: np.diff(edges) / 2}, **{state: mean}, **others)
