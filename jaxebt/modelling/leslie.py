"""A model from a Leslie matrix."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxebt._types import Scalar
from jaxebt.errors import InputError
from jaxebt.modelling.model import Model, Values
from jaxebt.modelling.parameters import NOT_NEGATIVE, is_traced, parameter
from jaxebt.modelling.times import Every
from jaxebt.modelling.views import Environment, Individual

MAX_CLASSES = 200


def of_age_class(values: Sequence[Scalar] | ArrayLike, i: Individual) -> Scalar:
    """Look up an individual's value in a list by age class, in a model with `spawning_times`.

    Args:
        values: One for each class, from class 0 on. The last holds for all older classes too.
        i: The individual.

    Returns:
        `values[i.age_class]`.

    Example:
        >>> class Biennial(jaxebt.Model):
        ...     spawning_times = jaxebt.Every(1)
        ...     def clutch(self, i, env):
        ...         return jaxebt.of_age_class((0, 50), i)
        ...     def spawning_mortality(self, i, env):
        ...         return jaxebt.of_age_class((0.9, 1), i)
        >>> jaxebt.Scenario(Biennial(), end=10).observables
        ('total', 'birth_rate')
    """
    table = jnp.asarray(values)
    return table[jnp.clip(jnp.round(i.age_class).astype(int), 0, table.size - 1)]


def age_classes(count: int, i: Individual) -> Values:
    """Count individuals by age class, in a model with `spawning_times`.

    Args:
        count: The number of classes. The last takes in all older ones.
        i: The individual.

    Returns:
        What `observables` must give for a run to report `age_0`, `age_1` and so on.

    Example:
        >>> class Perennial(jaxebt.Model):
        ...     spawning_times = jaxebt.Every(1)
        ...     def observables(self, i, env):
        ...         return jaxebt.age_classes(2, i)
        >>> jaxebt.Scenario(Perennial(), end=10).observables
        ('total', 'age_0', 'age_1', 'birth_rate')
    """
    place = of_age_class(np.arange(count), i)
    return {f"age_{index}": jnp.where(place == index, 1.0, 0.0) for index in range(count)}


class LeslieModel(Model):
    """An age-classified population that is projected once in each unit of time.

    In one step, a member of age class j leaves fecundities[j] members of class 0, and moves on to class j + 1
    with the chance survivals[j]. Survivors of the last class stay in it.

    Attributes:
        fecundities: The matrix's first row.
        survivals: One for each class. End with 0 if nobody outlives the last.

    Raises:
        InputError: The lists differ in length.

    Example:
        >>> model = jaxebt.LeslieModel(fecundities=(0, 1, 5), survivals=(0.3, 0.5, 0))
        >>> jaxebt.Scenario(model, end=20, cohorts=jaxebt.Cohort(100)).observables
        ('total', 'age_0', 'age_1', 'age_2', 'birth_rate')
    """

    fecundities: Any = parameter((0.0, 1.0, 5.0), "", "The matrix's first row", at_least=0)
    survivals: Any = parameter((0.3, 0.5, 0.0), "", "The chance to survive each class", at_least=0, at_most=1)

    time_unit = "step"
    cycle = 1.0
    lifespan = 1000.0  # survivors of the last class can be of any age
    spawning_times = Every(1.0)

    def __check_init__(self) -> None:
        shapes = [NOT_NEGATIVE.checked(name, getattr(self, name)).shape for name in ("fecundities", "survivals")]
        if shapes[0] != shapes[1] or len(shapes[0]) != 1 or not 1 <= shapes[0][0] <= MAX_CLASSES:
            raise InputError(
                f"'fecundities' and 'survivals' must each list one number for each of 1 to {MAX_CLASSES} age classes. "
                "End 'survivals' with 0 if nobody outlives the last class."
            )

    @classmethod
    def from_matrix(cls, matrix: Any) -> Self:
        """`matrix` has fecundities in its first row and survivals below its diagonal, and perhaps in its corner."""
        entries = NOT_NEGATIVE.checked("matrix", matrix)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
            raise InputError(f"A Leslie matrix must be square, but this one has shape {entries.shape}.")
        allowed = np.eye(len(entries), k=-1, dtype=bool)
        allowed[0] = allowed[-1, -1] = True
        for row, column in () if is_traced(entries) else np.argwhere((np.asarray(entries) != 0) & ~allowed):
            raise InputError(
                f"The matrix has an entry at [{row}, {column}], where a Leslie matrix has 0. "
                "For stages of varying duration, write a jaxebt.StageModel."
            )
        last = entries[-1, -1] if len(entries) > 1 else 0.0
        return cls(entries[0], jnp.append(jnp.diagonal(entries, -1), last))

    def clutch(self, i: Individual, env: Environment) -> Scalar:
        return of_age_class(self.fecundities, i)

    def spawning_mortality(self, i: Individual, env: Environment) -> Scalar:
        return 1 - of_age_class(self.survivals, i)

    def observables(self, i: Individual, env: Environment) -> Values:
        return age_classes(len(self.survivals), i)
