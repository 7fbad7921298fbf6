"""Runs replicates outside `jit`: on all cores, and again in larger arrays if they outgrow theirs."""

import concurrent.futures
import math
import os
from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Array

from jaxebt.engine.numerics.compiling import called
from jaxebt.engine.run import run
from jaxebt.engine.status import Status, message
from jaxebt.errors import ComputationError
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.stochastic.replicates import replicated
from jaxebt.stochastic.run import Replicate

MAX_CAPACITY = 4_194_304
MAX_INTERACTING = 4_096
_LEAST = 64
_CHUNK = 32  # replicates in one call on a CPU
_DEVICE_SLOTS = 2**24  # in one call on an accelerator


def capacity_limit(scenario: Scenario) -> int:
    return MAX_INTERACTING if any(life.interactions for life in structure_of(scenario.model).lives) else MAX_CAPACITY


def capacity_for(scenario: Scenario, individuals: float) -> int:
    """Room for so many and their scatter. Few sizes occur, because each is compiled anew."""
    needed = min(max(1.05 * individuals + 8 * math.sqrt(individuals), _LEAST), capacity_limit(scenario))
    power = 2 ** math.ceil(math.log2(needed))
    return power * 3 // 4 if needed <= power * 3 // 4 else power


def peak_density(scenario: Scenario) -> float:
    """Of the most abundant population in the deterministic run; 0 if that fails."""
    observables = called(run, scenario, None).observables
    totals = [observables[life.prefixed("total")] for life in structure_of(scenario.model).lives]
    return float(np.max(totals)) if np.isfinite(totals).all() else 0.0


def first_capacity(scenario: Scenario, volume: float) -> int:
    peak, limit = peak_density(scenario) * volume, capacity_limit(scenario)
    if peak > 10 * limit:
        raise ComputationError(
            f"The population reaches about {peak:.3g} individuals, and the limit is {limit:,}. "
            "Lower 'volume', shorten the run, or use the deterministic run, which suits such numbers."
        )
    return capacity_for(scenario, peak)


def completed(
    scenario: Scenario,
    volume: float,
    seed: int,
    replicates: int,
    capacity: int,
    edges: Mapping[str, Array],
    quiet: bool = False,
) -> tuple[Replicate, int]:
    """All replicates, and the largest capacity that they took. A failure raises."""
    numbers, found = np.arange(replicates), None
    while True:
        latest = _computed(scenario, volume, seed, numbers, capacity, edges, quiet)
        found = found or latest
        for every, own in zip(jax.tree.leaves(found), jax.tree.leaves(latest), strict=True):
            every[numbers] = own
        for number in np.flatnonzero(~np.isin(found.status, (Status.OK, Status.CAPACITY))):
            raise ComputationError(
                f"Replicate {number} failed by time {found.reached[number]:g}. {message(int(found.status[number]))}"
            )
        # A replicate does not depend on its capacity, so repeating only the large ones selects nothing.
        numbers = np.flatnonzero(found.status == Status.CAPACITY)
        if not numbers.size:
            return found, capacity
        if capacity >= capacity_limit(scenario):
            raise ComputationError(
                f"Replicate {numbers[0]} outgrew the limit of {capacity:,} individuals in one population by time "
                f"{found.reached[numbers[0]]:g}. Lower 'volume' or shorten the run."
            )
        capacity = min(capacity * (2 if numbers.size > replicates // 10 > 0 else 4), capacity_limit(scenario))


def _computed(
    scenario: Scenario,
    volume: float,
    seed: int,
    numbers: np.ndarray,
    capacity: int,
    edges: Mapping[str, Array],
    quiet: bool,
) -> Replicate:
    together, double = jax.default_backend() != "cpu", jax.config.values["jax_enable_x64"]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    length = min(numbers.size, max(_DEVICE_SLOTS // capacity, 1)) if together else _CHUNK
    used = length if together else min(length, math.ceil(numbers.size / (4 * cores)))

    def compute(part: np.ndarray) -> Replicate:
        padded = np.pad(part, (0, length - part.size), constant_values=-1).astype(np.int32)
        with jax.enable_x64(double):  # the caller may have chosen it for its own thread only
            values = called(replicated, scenario, volume, np.uint32(seed), padded, edges, quiet, capacity=capacity)
            return jax.tree.map(lambda each: np.asarray(each)[: part.size], values)

    if not together:
        compute(numbers[:0])  # compiles before the threads start
    pool = concurrent.futures.ThreadPoolExecutor(1 if together else cores, "jaxebt-replicates")
    try:
        parts = list(pool.map(compute, np.split(numbers, range(used, numbers.size, used))))
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)
