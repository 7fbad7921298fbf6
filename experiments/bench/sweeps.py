"""How sweeps scale with cores and runs, and the memory of a large one. Run it on a quiet machine.

python experiments/bench/sweeps.py [RUNS]
"""

import functools
import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
from timing import ROOT, cores, load, seconds_in_turn, whole_process

import jaxebt

NAME, DEATH_RATES = "prey_escape", (0.05, 0.3)
SOLVER = {"cycle": 0.25, "check": False}  # so that a sweep and a loop do the same work


def sweep(runs: int) -> None:
    jaxebt.sweep(load(NAME).with_solver(**SOLVER), {"death_rate": np.linspace(*DEATH_RATES, runs)}, progress=False)


@functools.cache
def one_run() -> Callable[[float], jax.Array]:
    scenario = load(NAME).with_solver(**SOLVER)
    return jax.jit(lambda rate: jaxebt.simulate(scenario.with_parameters(death_rate=rate))["total"])


def loop(runs: int) -> None:
    for rate in np.linspace(*DEATH_RATES, runs):
        one_run()(rate).block_until_ready()


def process_on(*places: int) -> ProcessPoolExecutor:
    """One process that can use these cores alone."""
    with cores(*places):
        process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        process.submit(sweep, 2).result()
    return process


def scaling(runs: int) -> None:
    """Cores of a shared machine differ and change in speed, so each is timed alone, and all rounds count."""

    def task(process: ProcessPoolExecutor, work: Callable[[int], None], *sizes: int) -> Callable[[], object]:
        return lambda: list(process.map(work, sizes))

    with process_on(0) as first, process_on(1) as second, process_on(0, 1) as both:
        alone = [task(process, work, runs) for work in (loop, sweep) for process in (first, second)]
        *seconds, together = seconds_in_turn([*alone, task(both, sweep, 2 * runs)], rounds=15, average=np.mean)
        plain, single = (runs / np.array(seconds)).reshape(2, 2).mean(axis=1)
        double = 2 * runs / together
        print(f"== One core: {single:.0f} runs a second, and {plain:.0f} in a plain loop")
        print(f"== Two cores: {double:.0f} runs a second, or {double / max(plain, single):.2f} times the better")
        tasks = [task(both, sweep, *[runs] * 10), task(both, sweep, 10 * runs)]
        small, large = seconds_in_turn(tasks, rounds=5, average=np.mean)
        print(f"== {10 * runs:,} runs take {10 * large / small:.1f} times as long as {runs:,}")


def command(runs: int) -> None:
    """With compiling, checkpoints, result files and the figure."""
    axes = {
        "death_rate": f"{{ from = {DEATH_RATES[0]}, to = {DEATH_RATES[1]}, count = {runs // 100} }}",
        "max_food": "{ from = 2e5, to = 1e6, count = 100, log = true }",
    }
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "jaxebt", "sweep", ROOT / "configs" / f"{NAME}.toml", "--out", folder]
        arguments += [f"--set=sweep.grid.{name}={values}" for name, values in axes.items()]
        arguments += [f"--set=solver.{key}={str(value).lower()}" for key, value in SOLVER.items()]
        seconds, peak = whole_process(arguments, JAX_ENABLE_COMPILATION_CACHE="false")
    print(f"== jaxebt sweep, {runs:,} runs: {seconds:.0f} s, {peak:.0f} MB at the peak")


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    scaling(most // 500)
    command(most // 10)
    command(most)
