"""`simulate` and its result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np

import jaxebt
from jaxebt._types import Numbers
from jaxebt.engine.status import Status, message
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import ANY, is_traced
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.state import State
from jaxebt.simulation.accuracy import solution_of
from jaxebt.simulation.comparison import ErrorEstimate
from jaxebt.simulation.individual import individual_scenario

if TYPE_CHECKING:
    import matplotlib.figure
    import xarray


class Result(eqx.Module):
    """One run, or under `jax.vmap` a batch of them. `result["total"]` is an observable at the output `times`.

    Attributes:
        scenario: What was run, with the cycle that it was run at.
        observables: All of them, by name.
        final_state: Where the run ended.
        edges: Those of the bins of each distribution.
        error_estimate: None under `jit`, `grad` and `vmap`, and if the solver's check is off.

    Example:
        >>> result = jaxebt.simulate(jaxebt.example("prey_escape"))
        >>> result["total"].shape, bool(result.ok)
        ((201,), True)
    """

    scenario: Scenario
    observables: dict[str, jax.Array]
    status: jax.Array
    """A `Status`. Unless it is `Status.OK`, every value is NaN."""
    final_state: State
    distributions: dict[str, jax.Array]
    """By state, the number of individuals in each bin, with time as the first axis."""
    edges: dict[str, jax.Array]
    error_estimate: ErrorEstimate | None = None

    def __getitem__(self, name: str) -> jax.Array:
        if name not in self.observables:
            raise unknown("observable", name, self.observables)
        return self.observables[name]

    def __repr__(self) -> str:
        times = self.times
        return f"Result({len(times)} times from {times[0]:g} to {times[-1]:g}: {', '.join(self.scenario.observables)})"

    @property
    def times(self) -> np.ndarray:
        """The output times."""
        return self.scenario.times

    @property
    def ok(self) -> jax.Array:
        """Whether the run succeeded."""
        return self.status == Status.OK

    @property
    def message(self) -> str:
        """What went wrong, and the remedy. For a batch, each distinct failure."""
        codes = np.unique(self.status)
        return " ".join(map(message, codes[codes != Status.OK] if codes.any() else codes))

    def to_xarray(self) -> "xarray.Dataset":
        """The observables and distributions, with units and provenance."""
        return jaxebt.to_xarray(self)

    def plot(self, *, observables: Sequence[str] | None = None, log: bool = False) -> "matplotlib.figure.Figure":
        """A figure of the observables, or of those named, and of the distributions."""
        return jaxebt.plot.series(self, observables=observables, log=log)


def simulate(scenario: Scenario, *, distributions: Mapping[str, Numbers] | None = None) -> Result:
    """Run a scenario. `jax.jit`, `vmap`, `grad` and `jacfwd` work through it.

    Outside those, it checks its own error. It then refines a cycle that it chose, or gives an `AccuracyWarning`.

    Args:
        scenario: What to run.
        distributions: By state, the edges of bins in which to count the animals: `{"length": [0.5, 1, 2, 4]}`.

    Returns:
        The observables at the scenario's output times.

    Raises:
        InputError: A state is unknown, or its edges do not increase.
        ComputationError: The run failed. Under JAX's transformations it gives a `status` and NaN instead.

    Example:
        >>> result = jaxebt.simulate(jaxebt.example("prey_escape"))
        >>> print(f"{result['total'][0]:.3f} animals per mL at first")
        0.001 animals per mL at first
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give a Scenario, not a {type(scenario).__name__}. Build one, or use jaxebt.load(config).")
    edges = {name: checked_edges(name, given) for name, given in (distributions or {}).items()}
    scenario, run, estimate = solution_of(scenario, edges)
    return Result(scenario, run.observables, run.status, run.final_state, run.distributions, edges, estimate)


def simulate_individual(scenario: Scenario) -> Result:
    """Follow one individual, whose young are removed.

    Args:
        scenario: The individual is one of its first cohort. That cohort's `number` is the density at which it acts on
            the environment, so one over the volume of its vessel.

    Returns:
        Its `survival`, and the states and cumulative `offspring` of a survivor.

    Raises:
        InputError: The scenario has no cohort.
        ComputationError: The run failed, as for `simulate`.

    Example:
        >>> fly = jaxebt.simulate_individual(jaxebt.example("medfly"))
        >>> print(f"{fly['survival'][-1]:.2f}")
        0.60
    """
    return simulate(individual_scenario(scenario))


def checked_edges(name: str, given: Numbers) -> jax.Array:
    edges = ANY.checked(name, given)
    if edges.ndim != 1 or edges.size < 2 or (not is_traced(edges) and np.any(np.diff(edges) <= 0)):
        raise InputError(f"The edges of the '{name}' bins must be two or more increasing numbers.")
    return edges
