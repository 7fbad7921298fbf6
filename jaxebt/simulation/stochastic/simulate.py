"""`simulate_stochastic`."""

import warnings
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxebt._types import Numbers, Scalar
from jaxebt.engine.numerics.compiling import is_tracing
from jaxebt.errors import InputError, as_count
from jaxebt.modelling.parameters import POSITIVE, as_float, is_traced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.result import checked_edges
from jaxebt.simulation.stochastic.capacity import capacity_limit, completed, first_capacity
from jaxebt.simulation.stochastic.result import StochasticResult
from jaxebt.stochastic.replicates import replicated

MAX_REPLICATES = 1_000_000
MAX_VALUES = 200_000_000
TRACED_CAPACITY = 1024


def simulate_stochastic(
    scenario: Scenario,
    volume: Scalar = 1.0,
    replicates: int = 100,
    seed: Int[Array, ""] | int = 0,
    *,
    capacity: int | None = None,
    distributions: Mapping[str, Numbers] | None = None,
) -> StochasticResult:
    """Run a scenario as whole individuals, which grow as in `simulate` but are born and die at random.

    `jax.jit` and `jax.vmap` work through it. It has no gradients: take those of `simulate`.

    Args:
        scenario: Any scenario. Its numbers are densities, so `Cohort(25)` in a volume of 0.2 is five individuals.
        volume: That of one replicate, in the unit that the model's densities are per.
        replicates: How many independent runs to make.
        seed: A whole number. With the same seed, replicate `k` is the same however many others are run.
        capacity: The individuals of one population to make room for. It does not change the result. A replicate
            that needs more is repeated with more. Under `jit` or `vmap` it gets `Status.CAPACITY` and NaN
            instead, and the default is 1,024.
        distributions: The edges of bins by state, as for `simulate`.

    Returns:
        Each replicate's observables, with their quantiles and the chance of extinction.

    Raises:
        InputError: If an argument is wrong, or a gradient is asked for.
        ComputationError: If a replicate fails, or outgrows 4,194,304 individuals (4,096 with `interaction`).

    Example:
        >>> from jaxebt.models import DaphniaPulex
        >>> jar = jaxebt.Scenario(DaphniaPulex(), end=20, cohorts=jaxebt.Cohort(5))
        >>> result = jaxebt.simulate_stochastic(jar, volume=1.0, replicates=50, capacity=128)
        >>> result["total"].shape
        (50, 21)
        >>> risk = result.extinction_probability()[-1]
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give a Scenario, not a {type(scenario).__name__}. Build one, or use jaxebt.load(config).")
    replicates = as_count("replicates", replicates, 1, MAX_REPLICATES)
    capacity = None if capacity is None else as_count("capacity", capacity, 1, capacity_limit(scenario))
    edges = {name: checked_edges(name, given) for name, given in (distributions or {}).items()}
    volume = volume if is_traced(volume) else as_float("volume", volume, POSITIVE)
    seed = seed if is_traced(seed) else as_count("seed", np.asarray(seed)[()], 0, 2**32 - 1)
    width = len(scenario.observables) + sum(bounds.size - 1 for bounds in edges.values())
    if replicates * len(scenario.times) * width > MAX_VALUES:
        raise InputError(
            f"The result would hold more than {MAX_VALUES:,} values. Ask for fewer replicates, output times or bins."
        )
    scenario = with_step(scenario)
    if is_tracing((scenario, volume, seed, edges)):
        capacity, numbers = capacity or TRACED_CAPACITY, jnp.arange(replicates, dtype=jnp.int32)
        found = replicated(scenario, volume, jnp.uint32(seed), numbers, edges, capacity=capacity)
    else:
        _warn_if_nearly_empty(scenario, float(volume))
        capacity = capacity or first_capacity(scenario, float(volume))
        found, capacity = completed(scenario, float(volume), int(seed), replicates, capacity, edges)
        found = jax.tree.map(jnp.asarray, found)
    members = [life.name for life in structure_of(scenario.model).lives if life.name]
    times = {"total": found.extinct_at[:, -1]} | {name: found.extinct_at[:, i] for i, name in enumerate(members)}
    observables = {name: found.observables[name] for name in scenario.observables}
    return StochasticResult(
        scenario, volume, seed, observables, found.distributions, edges, times, found.status, capacity
    )


def with_step(scenario: Scenario) -> Scenario:
    """The scenario with the longest time step as its cycle."""
    return scenario.with_solver(cycle=scenario.cycle)


def _warn_if_nearly_empty(scenario: Scenario, volume: float) -> None:
    founders = volume * sum(float(np.sum(cohort.number)) for cohort in scenario.cohorts)
    if 0 < founders < 1 - 1e-6:
        warnings.warn(
            f"A volume of {volume:g} holds only {founders:.3g} founders, so some replicates start empty. "
            f"A cohort's 'number' is a density: one founder needs a volume of {volume / founders:.6g}.",
            stacklevel=3,
        )
