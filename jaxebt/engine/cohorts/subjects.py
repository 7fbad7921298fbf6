"""What a run follows: a population's cohorts, or one individual given that it survives."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.cohorts.thresholds.lasting import CohortRates
from jaxebt.engine.numerics.arithmetic import Tree, larger, ramp, root, rounded, smaller
from jaxebt.modelling.rates import Scalars, SurvivorRates
from jaxebt.modelling.rewriting.programs import Switching


class Hold(NamedTuple):
    """The share past a threshold while its jump holds the environment there."""

    weight: Array  # against the usual ramp
    level: Array  # at the threshold
    slope: Array

    def share(self, distance: Scalar, usual: Scalar) -> Array:
        return usual + self.weight * (smaller(larger(self.level + self.slope * distance, 0), 1) - usual)


@dataclasses.dataclass(frozen=True)
class Subject(CohortRates):
    """A population. Deaths thin its cohorts, and its young form new ones."""

    progress: Scalar = 0.0  # from -1 to 1 during a solve
    switching: Switching | None = None
    ramp_widths: ClassVar[int] = 1  # over which `share_past` rises

    def share_past(self, distance: Scalar, width: Scalar, corner: float) -> Array:
        return ramp(distance, width, corner)

    def place_of(self, share: Scalar) -> Scalar:
        """The distance, in widths, at which `share_past` is this."""
        return 2 * share - 1

    def removed(self, deaths: Tree) -> Tree:
        """What the deaths take from the cohorts."""
        return deaths

    def tallied(self, tally: Scalars, offspring: Callable[[], Scalar], survival: Callable[[], Scalar]) -> Scalars:
        """The run's tally, after more births and deaths. A population has none, and so does not work them out."""
        return tally

    def is_occupied(self, alive: Elementwise) -> Bool[Array, "..."] | bool:
        """Whether a slot's states still matter."""
        return alive > 0

    @staticmethod
    def weights(number: Array, alive: Array) -> Array:
        """How much each cohort counts in a check."""
        return number * alive


@dataclasses.dataclass(frozen=True)
class Survivor(SurvivorRates, Subject):
    """One individual, in the first slot. Its births and its chance of death are only counted.

    Its `number` is the density at which it acts on the environment, and may be zero.
    """

    ramp_widths: ClassVar[int] = 2

    def share_past(self, distance: Scalar, width: Scalar, corner: float) -> Array:
        """It has no neighbours to make up for a misjudged corner: its gradients would be off at any cycle."""
        return rounded(distance, width)

    def place_of(self, share: Scalar) -> Scalar:
        return jnp.where(share < 0.5, 2, -2) * (root(2 * smaller(share, 1 - share)) - 1)

    def removed(self, deaths: Tree) -> Tree:
        return jax.tree.map(jnp.zeros_like, deaths)

    def tallied(self, tally: Scalars, offspring: Callable[[], Scalar], survival: Callable[[], Scalar]) -> Scalars:
        return {"offspring": tally["offspring"] + offspring(), "survival": tally["survival"] * survival()}

    def is_occupied(self, alive: Elementwise) -> bool:
        return True

    @staticmethod
    def weights(number: Array, alive: Array) -> Array:
        return alive
