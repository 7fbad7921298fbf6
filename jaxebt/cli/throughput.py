"""jaxebt throughput"""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxebt
from jaxebt.errors import as_count
from jaxebt.io.cache import use_compilation_cache
from jaxebt.io.config import located, read_config

_LONGEST = 1.5  # seconds for a batch, after which no larger one is tried
_TIMED = 0.3  # seconds for which a batch is repeated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file; 'jaxebt examples' lists some")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="NAME=VALUE",
        help="change a parameter, an option or a dotted key such as solver.steps; may be repeated",
    )
    parser.add_argument("--gradient", action="store_true", help="time each run with its gradient to all parameters")
    parser.add_argument("--largest", type=int, default=16384, metavar="N", help="the largest batch (default: 16384)")


def run(args: argparse.Namespace) -> None:
    largest = as_count("--largest", args.largest, 1)
    use_compilation_cache()
    scenario = read_config(args.config, args.settings).scenario
    with located(str(args.config)):
        scenario = jaxebt.simulate(scenario).scenario  # which settles the cycle, or says why the run fails

    def mean(values: dict[str, jax.Array], scenario: jaxebt.Scenario) -> jax.Array:
        return jaxebt.simulate(scenario.with_parameters(**values))[scenario.observables[0]].mean()

    one = jax.value_and_grad(mean) if args.gradient else mean
    steps = f"{scenario.solver.steps} fixed" if scenario.solver.steps else "adaptive"
    print(f"Device: {jax.devices()[0].device_kind}. Precision: {jnp.result_type(float)}. Steps in a cycle: {steps}.")
    print(f"{'batch':>8}{'first call (s)':>16}{'later calls (s)':>17}{'runs a second':>15}")
    for size in sorted({min(4**power, largest) for power in range(math.ceil(math.log(largest, 4)) + 1)}):
        batch = jax.jit(jax.vmap(one, (0, None), axis_size=size))
        values = {name: jnp.full(size, value) for name, value in scenario.parameters.items()}
        try:
            first, later = _seconds(lambda batch=batch, values=values: batch(values, scenario))  # type: ignore[misc]
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            print(f"A batch of {size} does not fit in the device's memory.")
            return
        print(f"{size:>8}{first:>16.1f}{later:>17.4f}{size / later:>15,.0f}", flush=True)
        if later > _LONGEST:
            return


def _seconds(task: Callable[[], object]) -> tuple[float, float]:
    """Of the first call, which compiles, and the median of later ones."""
    calls: list[float] = []
    while len(calls) < 3 or sum(calls[1:]) < _TIMED:
        start = time.perf_counter()
        jax.block_until_ready(task())
        calls.append(time.perf_counter() - start)
    return calls[0], float(np.median(calls[1:]))
