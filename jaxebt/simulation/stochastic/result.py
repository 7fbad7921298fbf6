"""The result of `simulate_stochastic`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

import jaxebt
from jaxebt._types import Floats, Numbers, Scalar
from jaxebt.engine.status import Status, message
from jaxebt.errors import unknown
from jaxebt.modelling.parameters import FRACTION
from jaxebt.scenario.scenario import Scenario

if TYPE_CHECKING:
    import matplotlib.figure
    import xarray

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


class StochasticResult(eqx.Module):
    """The replicates of a run with whole individuals. `result["total"]` is a density, by replicate and time.

    Attributes:
        scenario: The scenario as it was run. Its `cycle` is the longest time step.
        volume: That of one replicate. A density times the volume is a number of individuals.
        seed: The seed of the random numbers.
        observables: By name, each replicate's values at the output `times`.
        distributions: By state, the density in each bin, by replicate, time and bin.
        edges: By state, the edges of those bins.
        extinction_times: When each replicate first lost its last individual, or infinity if it did not. They go
            by `"total"`, and with several populations also by each one's name.
        status: Each replicate's `Status`. Unless it is `Status.OK`, all of that replicate's values are NaN.
        capacity: The individuals of one population that the largest array had room for.

    Example:
        >>> jar = jaxebt.Scenario(jaxebt.models.DaphniaPulex(), end=20, cohorts=jaxebt.Cohort(5))
        >>> result = jaxebt.simulate_stochastic(jar, replicates=50, capacity=128)
        >>> result.quantiles("total", [0.025, 0.975]).shape
        (2, 21)
    """

    scenario: Scenario
    volume: Scalar
    seed: Int[Array, ""] | int
    observables: dict[str, Float[Array, "replicates times"]]
    distributions: dict[str, Float[Array, "replicates times bins"]]
    edges: dict[str, Float[Array, " edges"]]
    extinction_times: dict[str, Float[Array, " replicates"]]
    status: Int[Array, " replicates"]
    capacity: int = eqx.field(static=True)

    def __getitem__(self, name: str) -> Float[Array, "replicates times"]:
        if name not in self.observables:
            raise unknown("observable", name, self.observables)
        return self.observables[name]

    def __repr__(self) -> str:
        times, names = self.times, ", ".join(self.scenario.observables)
        return (
            f"StochasticResult({self.replicates} replicates, {len(times)} times from {times[0]:g} to {times[-1]:g}: "
            f"{names})"
        )

    @property
    def times(self) -> Floats:
        """The output times."""
        return self.scenario.times

    @property
    def replicates(self) -> int:
        """How many there are."""
        return self.status.shape[-1]

    @property
    def ok(self) -> Bool[Array, " replicates"]:
        """Whether each replicate succeeded."""
        return self.status == Status.OK

    @property
    def message(self) -> str:
        """Each distinct failure, and its remedy."""
        codes = np.unique(self.status)
        return " ".join(map(message, codes[codes != Status.OK] if codes.any() else codes))

    def mean(self, name: str = "total") -> Float[Array, " times"]:
        """An observable's mean over the replicates, the extinct ones included."""
        return jnp.mean(self[name], axis=-2)

    def quantiles(self, name: str = "total", levels: Numbers = QUANTILES) -> Float[Array, "*levels times"]:
        """An observable's quantiles over the replicates, by level and time. Levels are from 0 to 1."""
        return jnp.quantile(self[name], FRACTION.checked("levels", levels), axis=-2)

    def extinction_time(self, population: str = "total") -> Float[Array, " replicates"]:
        """When each replicate first lost its last individual, or the last of one `population`; else infinity."""
        if population not in self.extinction_times:
            raise unknown("population", population, self.extinction_times)
        return self.extinction_times[population]

    def extinction_probability(self, population: str = "total") -> Float[Array, " times"]:
        """The share of the replicates that have died out by each output time, even if they were restocked since."""
        when = self.extinction_time(population)[..., None]
        slack = 16 * jnp.finfo(when.dtype).eps * abs(self.times)  # a harvest counts at its own time
        return jnp.mean(jnp.where(jnp.isnan(when), when, when <= self.times + slack), axis=-2)

    def to_xarray(self) -> "xarray.Dataset":
        """All replicates, with their quantiles and extinctions, units and provenance."""
        return jaxebt.to_xarray(self)

    def plot(self, *, observables: Sequence[str] | None = None, log: bool = False) -> "matplotlib.figure.Figure":
        """A fan of quantiles for each observable, or for those named, and the chance of extinction."""
        return jaxebt.plot.fan(self, observables=observables, log=log)
