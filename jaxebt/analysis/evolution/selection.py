"""Residents at equilibrium for any values of their traits, and the selection on rare mutants among them.

A mutant is an individual with other parameters in the residents' environment. The conditions for an equilibrium already
hold its R0, and the derivatives of R0 at a fixed environment.
"""

import contextlib
import copy
from collections.abc import Iterable, Sequence

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.evolution.traits import traits_in
from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import concrete
from jaxebt.analysis.life_history.trajectory import Trajectory
from jaxebt.analysis.steady_state import search
from jaxebt.analysis.steady_state.conditions import DIRECTIONS
from jaxebt.analysis.steady_state.equilibrium import Equilibrium, cleaned, equilibrium, excluded_in, from_values, solved
from jaxebt.analysis.steady_state.newton import CurvePoint, Lost
from jaxebt.analysis.steady_state.system import System
from jaxebt.errors import ComputationError, InputError
from jaxebt.modelling.parameters import parameters_of
from jaxebt.scenario.scenario import Scenario

_HALVINGS = 3  # of the way from the last residents, before the next are sought afresh
_INVADES = 1e-7  # the least fitness with which an absent population or predator joins


class Selection:
    """Remembers the last residents and goes on from them, so that it keeps to one of several equilibria."""

    def __init__(self, of: Scenario | Equilibrium, names: str | Iterable[str], absent: Iterable[str] = ()) -> None:
        self.scenario = of.scenario if isinstance(of, Equilibrium) else of
        self.packing, self.numbers = concrete(self.scenario, "Evolution")
        require_steady(self.scenario, "Evolution")
        self.traits = traits_in(self.packing, self.numbers, names)
        self.names = tuple(trait.name for trait in self.traits)
        self.places = [trait.place for trait in self.traits]
        self.low, self.high = np.array([(trait.low, trait.high) for trait in self.traits]).T
        self.start = self.numbers[self.places]
        self.system, self.last = solved(of if isinstance(of, Equilibrium) else equilibrium(of, absent=absent))
        self.first, self.excluded = self.last, excluded_in(self.system, absent)
        conditions = self.system.conditions
        self.lives = [conditions.structure.lives[trait.population] for trait in self.traits]
        self._rows = [conditions.keys.index(("net_reproduction", life.name)) for life in self.lives]
        self.births = [self.system.births[trait.population] for trait in self.traits]
        for life, row, births in zip(self.lives, self._rows, self.births, strict=True):
            name = conditions.name(births)
            if conditions.group(self.last.values, "immigration")[life.name] > 0:
                raise InputError(f"Evolution does not cover immigration, which the {name} has. Set it to zero.")
            if births in self.system.absent(self.last.position):
                raise ComputationError(
                    f"There are no residents: with {self.described(self.start)} the {name} has no equilibrium, and a "
                    f"newborn would leave {self.last.values[row]:.4g} offspring. Start from values at which it lasts."
                )

    def described(self, values: Floats) -> str:
        return ", ".join(f"{trait.name} = {value:.6g}" for trait, value in zip(self.traits, values, strict=True))

    def scale(self, values: Floats) -> Floats:
        """The size in which a change of each trait is measured."""
        sizes = np.maximum(np.abs(values), [trait.typical for trait in self.traits])
        return np.minimum(sizes, self.high - self.low)

    def admits(self, values: Floats) -> bool:
        return bool(((self.low <= values) & (values <= self.high)).all())

    def with_traits(self, values: Floats) -> Floats:
        numbers = self.numbers.copy()
        numbers[self.places] = values
        return numbers

    def residents(self, values: Floats) -> CurvePoint | None:
        """The equilibrium with these traits. None if an evolving population is absent from it, or none is found."""
        if not self.admits(values):
            return None
        numbers = self.with_traits(values)
        found = self._continued(self.last, numbers, _HALVINGS)
        if found is None:
            with contextlib.suppress(ComputationError):
                found = search.assemble(self._system(numbers), self.excluded)[0]
        if found is None or set(self.births) & set(self.system.absent(found.position)):
            return None
        self.last = found
        return found

    def _system(self, numbers: Floats) -> System:
        system = copy.copy(self.system)
        system.numbers = numbers
        return system

    def _continued(self, known: CurvePoint, numbers: Floats, halvings: int) -> CurvePoint | None:
        """The same community, on the same side of any fold."""
        system = self._system(numbers)
        present, absent = system.present(known.position), system.absent(known.position)
        with contextlib.suppress(Lost):
            found = search.polish(system, known.position)
            signs = [np.linalg.slogdet(each.jacobian[np.ix_(present, present)])[0] for each in (known, found)]
            if signs[0] == signs[1] and (found.position[[*system.amounts, *system.births]] >= 0).all():
                waiting = [index for index in absent if index not in self.excluded]
                return None if (found.residual[waiting] > _INVADES).any() else found
        middle = self._continued(known, (known.numbers + numbers) / 2, halvings - 1) if halvings else None
        return middle and self._continued(middle, numbers, halvings - 1)

    def mutant_gradient(self, mutant: Floats, residents: CurvePoint) -> Floats:
        """The derivatives of a mutant's R0 to its own traits."""
        size, count = self.system.size, len(self.traits)
        gradient = np.full(count, np.nan)
        if not self.admits(mutant):
            return gradient
        numbers = residents.numbers.copy()
        numbers[self.places] = mutant
        for first in range(0, count, DIRECTIONS):
            own = range(first, min(first + DIRECTIONS, count))
            directions = np.zeros((DIRECTIONS, len(numbers)))
            directions[range(len(own)), self.places[first : own.stop]] = 1.0
            table = self.system.conditions.evaluate(numbers, residents.position[:size], directions)
            if not table[-len(self.system.births) :, 0][[self.traits[index].population for index in own]].any():
                gradient[own] = [table[self._rows[index], 1 + size + index - first] for index in own]
        return gradient

    def gradient(self, values: Floats) -> Floats:
        """The selection gradient. NaN where there are no residents."""
        residents = self.residents(values)
        return np.full(len(values), np.nan) if residents is None else self.mutant_gradient(values, residents)

    def speeds(self, residents: CurvePoint) -> Floats:
        """For each trait, its population's birth rate over the variance in the offspring of one life."""
        trajectories = self.system.trajectories(residents)
        variances = {index: _offspring_variance(trajectories[index]) for index in {t.population for t in self.traits}}
        return residents.position[self.births] / np.array([variances[trait.population] for trait in self.traits])

    def columns(self, values: Floats, residents: Sequence[CurvePoint | None]) -> dict[str, Floats]:
        """The traits and the observables, with one entry for each row of `values`."""
        conditions, missing = self.system.conditions, np.full(len(self.first.values), np.nan)
        table = cleaned(np.array([missing if each is None else each.values for each in residents]).T)
        observed = conditions.group(table, "observable") | conditions.group(table, "environment")
        own = dict(zip(self.names, values.T, strict=True))
        return own | {name: column for name, column in observed.items() if name not in own}

    def equilibrium(self, residents: CurvePoint) -> Equilibrium:
        values = parameters_of(self.packing.unpack(residents.numbers).model)
        return from_values(self.system.conditions, residents.values, self.scenario.with_parameters(**values))


def _offspring_variance(trajectories: list[Trajectory]) -> float:
    """With births as a Poisson process and R0 = 1, this is the mean square of the fecundity summed up to death.

    Several kinds of newborn count by their share of births, and their offspring by reproductive value.
    """
    kinds, nodes = len(trajectories), np.polynomial.legendre.leggauss(5)[0]
    # From the values at a step's nodes, their integral up to each node, in units of the step.
    powers = np.arange(1, len(nodes) + 1)
    shares = (1 + nodes[:, None]) / 2
    partial = shares**powers / powers @ np.linalg.inv(shares ** (powers - 1))
    generation, squares = np.zeros((kinds, kinds)), np.zeros((kinds, kinds, kinds))
    for kind, trajectory in enumerate(trajectories):
        ages, weights, _ = trajectory.quadrature(trajectory.ages[[0, -1]])
        sample, lengths = trajectory.at(ages), weights.sum(axis=1)
        births = sample.feedback[..., :kinds]
        own = births / np.where(sample.unharmed > 0, sample.unharmed, 1.0)[..., None]
        whole = np.einsum("sn,snk->sk", weights, own)
        so_far = (np.cumsum(whole, axis=0) - whole)[:, None] + np.einsum("s,mn,snk->smk", lengths, partial, own)
        expected = (weights * np.exp(-sample.hazard))[..., None] * births
        generation[:, kind], squares[kind] = expected.sum(axis=(0, 1)), 2 * np.einsum("snk,snl->kl", expected, so_far)
    left, _, right = np.linalg.svd(generation - np.eye(kinds))
    mix = right[-1] / right[-1].sum()
    worth = left[:, -1] / (left[:, -1] @ mix)
    return float(np.einsum("j,jkl,k,l", mix, squares, worth, worth))
