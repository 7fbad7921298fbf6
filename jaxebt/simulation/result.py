"""`simulate` and its result."""

import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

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
    """One run, or under `jax.vmap` a batch of them. `result["total"]` is an observable at the output `times`."""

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
        return self.scenario.times

    @property
    def ok(self) -> jax.Array:
        return self.status == Status.OK

    @property
    def message(self) -> str:
        """What went wrong, and the remedy. For a batch, each distinct failure."""
        codes = np.unique(self.status)
        return " ".join(map(message, codes[codes != Status.OK] if codes.any() else codes))

    def to_xarray(self) -> "xarray.Dataset":
        """The observables and distributions, with units and provenance."""
        # Files and figures build on results, and are slow to import.
        return importlib.import_module("jaxebt.io.results.simulations").to_xarray(self)

    def plot(self, *, observables: Sequence[str] | None = None, log: bool = False) -> "matplotlib.figure.Figure":
        """A figure of the observables, or of those named, and of the distributions."""
        return importlib.import_module("jaxebt.plot").series(self, observables=observables, log=log)


def simulate(scenario: Scenario, *, distributions: Mapping[str, Any] | None = None) -> Result:
    """Run a scenario. `jax.jit`, `vmap`, `grad` and `jacfwd` work through it.

    `distributions` gives the edges of bins by state: `{"length": np.linspace(0.5, 4, 36)}`.
    A failure raises `ComputationError`. Under those transformations it gives a `status` and NaN instead.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give a Scenario, not a {type(scenario).__name__}. Build one, or use jaxebt.load(config).")
    edges = {name: checked_edges(name, given) for name, given in (distributions or {}).items()}
    scenario, run, estimate = solution_of(scenario, edges)
    return Result(scenario, *run, edges, estimate)


def simulate_individual(scenario: Scenario) -> Result:
    """Follow one individual of the first cohort: its states, its cumulative `offspring` and its `survival`.

    States and offspring are those of a survivor, and its young are removed. The cohort's `number` is the density
    at which it acts on the environment, so one over the volume of its vessel.
    """
    return simulate(individual_scenario(scenario))


def checked_edges(name: str, given: Any) -> jax.Array:
    edges = ANY.checked(name, given)
    if edges.ndim != 1 or edges.size < 2 or (not is_traced(edges) and np.any(np.diff(edges) <= 0)):
        raise InputError(f"The edges of the '{name}' bins must be two or more increasing numbers.")
    return edges
