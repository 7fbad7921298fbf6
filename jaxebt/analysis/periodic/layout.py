"""A simulation's state as one vector, and what each of its entries means."""

import dataclasses
from collections.abc import Iterable

import jax
import numpy as np
from numpy.typing import NDArray

from jaxebt._types import Floats
from jaxebt.analysis.life_history.inputs import Flattening, Tree
from jaxebt.engine.cohorts.thresholds.lasting import mark
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.state import Cohorts, State

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]

RARE = 1e-80  # the size at which a population that has died out is kept, to see whether it could return
_FLAG = 1e15  # a hidden state this large only marks a threshold as passed
_LEAST_SHARE, _REMNANT = 1e-12, 0.01


def flattened(tree: Tree) -> tuple[Flattening[Tree], Floats]:
    leaves, shape = jax.tree.flatten(tree)
    numbers = np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in leaves)])
    return Flattening(shape, tuple(np.shape(leaf) for leaf in leaves)), numbers


@dataclasses.dataclass(frozen=True)
class StateLayout:
    """Where each number of a `State` lies in the vector."""

    packing: Flattening[State]
    places: State
    names: tuple[str, ...]  # of the populations
    populations: tuple[Cohorts, ...]  # of places
    states: tuple[tuple[str, ...], ...]  # by population, the individuals' own states
    environment: Places
    amounts: Places  # the states of the environment that cannot be negative
    counters: Places  # with the marks
    marks: Places  # the shares that have been past irreversible thresholds
    widths: Places  # of the ramps that stand for jumps with the environment
    founders: Places  # the numbers and living shares of cohorts that were not born in the run

    @classmethod
    def of(cls, scenario: Scenario, packing: Flattening[State]) -> "StateLayout":
        places, structure = jax.tree.map(np.asarray, packing.places()), structure_of(scenario.model)
        populations = tuple(places.cohorts[life.name] for life in structure.lives)
        later = [slice(sum(trains), None) for trains in places.trains]
        return cls(
            packing,
            places,
            tuple(life.name for life in structure.lives),
            populations,
            tuple(life.states for life in structure.lives),
            environment=_joined(places.environment[name] for name in structure.environment),
            amounts=_joined(own for name, own in places.environment.items() if name not in scenario.model.signed),
            counters=_joined(own.mean[name] for own in populations for name in own.mean if name not in own.spread),
            marks=_joined(
                own.mean[mark(name)]
                for own, life in zip(populations, structure.lives, strict=True)
                for name in life.irreversible
            ),
            widths=_joined(own for name, own in places.previous.items() if name not in places.environment),
            founders=_joined(
                part[rest] for own, rest in zip(populations, later, strict=True) for part in (own.number, own.alive)
            ),
        )

    def totals(self, x: Floats) -> Floats:
        return np.array([x[own.number] @ x[own.alive] for own in self.populations])

    def levels(self, x: Floats) -> Floats:
        """Each population's total, and then the environment's amounts."""
        return np.concatenate([self.totals(x), x[self.amounts]])

    def made_rare(self, x: Floats, rare: Iterable[int]) -> Floats:
        x, totals = x.copy(), self.totals(x)
        for index in rare:
            x[self.populations[index].number] *= RARE / (totals[index] or RARE)
        return x

    def weights(self, x: Floats) -> Floats:
        """For averages of states: an individual's entries count by how many have them."""
        weights = np.ones(len(x))
        for own in self.populations:
            weights[_individual(own)], weights[own.alive] = x[own.number] * x[own.alive], x[own.number]
        return weights

    def averaged(self, weighted: Floats, weights: Floats, last: Floats) -> Floats:
        """From the sums over several states of their `weights` times themselves, and of the weights alone."""
        mean = np.divide(weighted, weights, out=last.copy(), where=weights > 0)
        mean[self.counters] = np.round(mean[self.counters])
        return mean

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        """Two states as one, with this `share` of the second."""
        weights = (1 - share) * self.weights(first), share * self.weights(second)
        return self.averaged(weights[0] * first + weights[1] * second, weights[0] + weights[1], second)

    def smooth(self, *states: Floats) -> Mask:
        """The entries that are quantities in all these states: not counters, flags or parts of empty slots."""
        smooth = np.all([np.abs(x) < _FLAG for x in states], axis=0)
        smooth[self.counters] = smooth[self.widths] = False
        for own in self.populations:
            filled = np.ones(len(own.number), bool)
            for x in states:  # the last few before a lethal threshold come and go with the least change
                living = x[own.number] * x[own.alive]
                filled &= (living > 0) & ((x[own.alive] > _REMNANT) | (living > _REMNANT**2 * living.sum()))
            smooth[np.vstack([own.number, own.alive, _individual(own)])] &= filled
        return smooth

    def scale(self, x: Floats, environment: Floats) -> Floats:
        """Units in which a vector's length is about the relative change of the average individual's lot.

        `environment` is the size of its states over a period, as they may be zero at its start.
        """
        scale = np.ones(len(x))
        scale[self.environment] = np.where(environment > 0, environment, 1.0)
        for name, place in self.places.environment.items():
            scale[self.places.previous[name]] = 10 * scale[place]
        for places in self.places.history.values():
            sizes = np.abs(x[places]).max(axis=-1, keepdims=True)
            scale[places] = np.where(sizes > 0, sizes, 1.0) * np.sqrt(places.size)
        for own, total in zip(self.populations, self.totals(x), strict=True):
            shares = x[own.number] * x[own.alive] / (total or 1.0)
            roots = np.sqrt(np.maximum(shares, _LEAST_SHARE))
            alive = np.maximum(x[own.alive], _REMNANT)
            scale[own.number], scale[own.alive] = (total or 1.0) * roots / alive, np.sqrt(alive) / roots
            sizes = {
                name: np.sqrt(shares @ np.where(np.abs(x[places]) < _FLAG, x[places], 0) ** 2) or 1.0
                for name, places in own.mean.items()
            }
            widest = max(sizes.values())
            for name in own.spread:
                scale[own.mean[name]] = scale[own.spread[name]] = (widest if name[0] == "_" else sizes[name]) / roots
        return scale

    def entries(self, population: int | np.integer) -> Places:
        own = self.populations[population]
        return _joined([own.number, own.alive, _individual(own)])

    def moved(self, x: Floats, change: Floats) -> Floats:
        """`x + change` to first order, with numbers, amounts and shares kept in their ranges."""
        new = x + change
        for places in (self.amounts, _joined(own.number for own in self.populations)):
            falling = places[(change[places] < -0.5 * x[places])]
            new[falling] = 0.25 * x[falling] ** 2 / -change[falling]
        for own in self.populations:
            new[own.alive] = np.clip(new[own.alive], 0, 1)
        return new

    def repaired(self, x: Floats, before: Floats, after: Floats, share: float) -> Floats:
        """`x` is interpolated at this `share` of a step. This gives it valid numbers, living shares and marks."""
        x = x.copy()
        for own in self.populations:
            x[own.alive], x[own.number] = np.clip(x[own.alive], 0, 1), np.maximum(x[own.number], 0)
        first, second = before[self.marks], after[self.marks]
        between = (1 - share) * np.clip(first, 0, 1) + share * np.clip(second, 0, 1)
        x[self.marks] = np.where(first == second, first, between)
        return x

    def disturbance(self, x: Floats, scale: Floats) -> Floats:
        """A change of the numbers, the individuals' states and the environment that favours no direction."""
        change, noise = np.zeros(len(x)), np.random.default_rng(0).normal(size=len(x))
        change[self.environment] = scale[self.environment]
        for own, states in zip(self.populations, self.states, strict=True):
            places = _joined([own.number, *(own.mean[name] for name in states)])
            change[places] = x[places]
        return change * noise


def _individual(own: Cohorts) -> Places:
    return np.array([*own.mean.values(), *own.spread.values()])


def _joined(parts: Iterable[jax.typing.ArrayLike]) -> Places:
    return np.concatenate([np.zeros(0, int), *map(np.ravel, parts)])
