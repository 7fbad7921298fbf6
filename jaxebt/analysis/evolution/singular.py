"""Singular strategies, at which selection vanishes, and their kinds."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from jaxebt._types import Floats
from jaxebt.analysis.evolution.canonical import Mutations, covariance_of
from jaxebt.analysis.evolution.differences import jacobian
from jaxebt.analysis.evolution.search import singular_values
from jaxebt.analysis.evolution.selection import Selection
from jaxebt.analysis.spectrum.stability import stability
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.analysis.steady_state.newton import CurvePoint
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.scenario.scenario import Scenario

_FLAT = 1e-8  # a curvature of R0 that rounding could give, with the traits in units of their own size
_KINDS = {
    (True, False): ("continuously stable", "Evolution leads to it, and no nearby mutant can invade it."),
    (True, True): ("branching point", "Evolution leads to it, and there selection is disruptive."),
    (False, False): ("Garden of Eden", "No nearby mutant can invade it, but evolution leads away from it."),
    (False, True): ("repeller", "Evolution leads away from it, and nearby mutants can invade it."),
}


def kind_of(convergence_stable: bool, invadable: bool) -> str:
    return _KINDS[convergence_stable, invadable][0]


@dataclasses.dataclass(frozen=True)
class Curvature:
    """The second derivatives of a mutant's R0. Each `*ness` is above 0 if so, by more than the error."""

    hessian: Floats
    jacobian: Floats
    disruptiveness: float
    flat: bool
    attractiveness: float
    robustness: float  # attracts whatever the covariance of mutations
    isolated: bool

    @classmethod
    def at(cls, selection: Selection, values: Floats, residents: CurvePoint, covariance: Floats) -> "Curvature | None":
        """None if there is no room for differences around `values`."""
        scale = selection.scale(values)
        units = np.outer(scale, scale)
        hessian, own_error = jacobian(lambda mutant: selection.mutant_gradient(mutant, residents), values, scale)
        whole, error = jacobian(selection.gradient, values, scale)
        selection.last = residents
        if not np.isfinite(own_error + error):
            return None
        hessian, own_error, error = (hessian + hessian.T) / 2, 3 * own_error + _FLAT, 3 * error + _FLAT
        peak = np.linalg.eigvalsh(hessian * units)[-1]
        several = len({trait.population for trait in selection.traits}) > 1
        mobility = (selection.speeds(residents)[:, None] if several else 1.0) * covariance / units
        growth = np.linalg.eigvals(mobility / np.linalg.norm(mobility, 2) @ (whole * units)).real.max()
        return cls(
            hessian,
            whole,
            disruptiveness=float(peak - own_error),
            flat=bool(abs(peak) <= own_error),
            attractiveness=float(-growth),
            robustness=float(-np.linalg.eigvalsh((whole + whole.T) / 2 * units)[-1] - error),
            isolated=bool(np.linalg.svd(whole * units, compute_uv=False)[-1] > error),
        )


@dataclasses.dataclass(frozen=True)
class SingularStrategy:
    """Values of the traits at which selection vanishes. `self["q"]` is a trait, or an observable of the residents.

    Attributes:
        traits: The values by name.
        convergence_stable: Whether evolution leads to it from nearby, with the mutations that were given.
        strongly_convergence_stable: Whether it does so whatever their covariance. For one trait the two agree.
        invadable: Whether some nearby mutant can invade it.
        neutral: Whether the best nearby mutants do as well as the residents, to second order.
        hessian: The second derivatives of a mutant's R0 to its own traits.
        jacobian: The derivatives of the selection gradient (rows) to the residents' traits (columns).
        equilibrium: The residents.

    Example:
        >>> jaxebt.singular_strategy(jaxebt.example("indeterminate_growth"), "q").kind
        'continuously stable'
    """

    traits: dict[str, float]
    convergence_stable: bool
    strongly_convergence_stable: bool
    invadable: bool
    neutral: bool
    hessian: Floats
    jacobian: Floats
    equilibrium: Equilibrium = dataclasses.field(repr=False)

    def __getitem__(self, name: str) -> float:
        known = self.equilibrium.environment | self.equilibrium.observables | self.traits
        if name not in known:
            raise unknown("trait or observable", name, known)
        return float(known[name])

    @property
    def scenario(self) -> Scenario:
        """The scenario with these traits."""
        return self.equilibrium.scenario

    @property
    def kind(self) -> str:
        """One of "continuously stable", "branching point", "Garden of Eden" and "repeller"."""
        return kind_of(self.convergence_stable, self.invadable)

    @functools.cached_property
    def residents_stable(self) -> bool | None:
        """Whether the residents return to their equilibrium, as the theory assumes. None if that cannot be told."""
        with contextlib.suppress(InputError, ComputationError):
            return stability(self.equilibrium, count=1).stable
        return None

    @property
    def message(self) -> str:
        """The strategy and what it means, in a few sentences."""
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.traits.items())
        text = f"The singular strategy is {values} ({self.kind}). {_KINDS[self.convergence_stable, self.invadable][1]}"
        if self.neutral:
            text += " But some mutants do as well as the residents, to second order."
        if self.convergence_stable and not self.strongly_convergence_stable:
            text += " With other mutations, evolution might lead away from it."
        if self.residents_stable is None:
            return f"{text} It assumes that the residents' equilibrium is stable, which could not be checked."
        if not self.residents_stable:
            return f"{text} But the residents' equilibrium is unstable, and selection away from it may differ."
        return text


def singular_strategy(
    residents: Scenario | Equilibrium,
    traits: str | Iterable[str],
    /,
    *,
    mutations: Mutations = None,
    absent: Iterable[str] = (),
) -> SingularStrategy:
    """The values of the traits at which selection vanishes, nearest to the scenario's own.

    Args:
        residents: The equilibrium to start from, or a scenario whose equilibrium is meant.
        traits: The name of a parameter of individuals, or several. Those of several populations evolve together.
        mutations: As for `canonical_equation`. It matters only to the convergence stability of several traits.
        absent: The populations or predators to keep out, as for `equilibrium`.

    Returns:
        The strategy, with whether it is `convergence_stable` and `invadable`.

    Raises:
        InputError: If no individual's fate depends on a trait, or equilibria do not cover the model.
        ComputationError: If there is no singular strategy. The message says where selection leads instead.

    Example:
        >>> strategy = jaxebt.singular_strategy(jaxebt.example("indeterminate_growth"), "q")
        >>> round(strategy["q"], 4), strategy.convergence_stable, strategy.invadable
        (0.9383, True, False)
    """
    selection = Selection(residents, traits, absent)
    covariance = covariance_of(selection, mutations)
    values, point = singular_values(selection)
    curvature = Curvature.at(selection, values, point, covariance)
    if curvature is None:
        raise ComputationError(
            f"Selection vanishes at {selection.described(values)}, but that is too near the end of a trait's "
            "range, or of the residents' existence, to be classified."
        )
    if not curvature.isolated:
        raise ComputationError(
            f"No single strategy is singular: around {selection.described(values)}, some change of the traits does "
            "not alter selection. Leave out a trait that has no effect there, or that another can make up for."
        )
    return SingularStrategy(
        dict(zip(selection.names, values.tolist(), strict=True)),
        convergence_stable=curvature.attractiveness > 0,
        strongly_convergence_stable=curvature.robustness > 0,
        invadable=curvature.disruptiveness > 0,
        neutral=curvature.flat,
        hessian=curvature.hessian,
        jacobian=curvature.jacobian,
        equilibrium=selection.equilibrium(point),
    )
