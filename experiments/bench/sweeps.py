"""How sweeps scale with cores and runs, and the memory of a large one. Run it on a quiet machine.

python experiments/bench/sweeps.py [RUNS]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxebt

CONFIG = Path(__file__).parents[2] / "configs" / "prey_escape.toml"
REPEATS = 3


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def warm_rates(runs: int, cores: int) -> dict[str, float]:
    """Runs a second after compiling: of a sweep, of one ten times as large, and of a plain loop over `simulate`."""
    scenario, rates = jaxebt.load(CONFIG), np.linspace(0.05, 0.3, runs)
    simulate = jax.jit(lambda rate: jaxebt.simulate(scenario.with_parameters(death_rate=rate))["total"])

    def sweep(count: int) -> None:
        jaxebt.sweep(scenario, {"death_rate": np.linspace(0.05, 0.3, count)}, progress=False)

    def rate(task: Callable[[], object]) -> float:
        return runs / float(np.median([seconds(task) for _ in range(REPEATS)]))

    sweep(2)
    found = {"sweep": rate(lambda: sweep(runs))}
    if cores == 1:
        simulate(rates[0]).block_until_ready()
        return found | {"loop": rate(lambda: [simulate(value).block_until_ready() for value in rates])}
    return found | {"tenfold": 10 * runs / seconds(lambda: sweep(10 * runs))}


def on_cores(cores: int, runs: int) -> dict[str, float]:
    """`warm_rates` in a process that can use no more than this many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])  # the child inherits it
    try:
        command = [sys.executable, __file__, "--warm", str(runs), str(cores)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    finally:
        os.sched_setaffinity(0, allowed)


def whole_command(runs: int) -> tuple[float, float]:
    """The seconds and peak megabytes of `jaxebt sweep`, with compiling, checkpoints, result files and the figure."""
    with tempfile.TemporaryDirectory() as folder:
        axes = {
            "death_rate": f"{{ from = 0.05, to = 0.3, count = {runs // 100} }}",
            "max_food": "{ from = 2e5, to = 1e6, count = 100, log = true }",
        }
        command = [sys.executable, "-m", "jaxebt", "sweep", str(CONFIG), "--out", folder]
        command += [f"--set=sweep.grid.{name}={values}" for name, values in axes.items()]
        start = time.perf_counter()
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError("The sweep failed.")
        return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def measure(runs: int = 100_000) -> dict[str, float]:
    """The largest sweep has `runs` runs, and the warm ones a hundredth and a tenth of that. Needs Linux."""
    one, two = (on_cores(cores, runs // 100) for cores in (1, 2))
    (_, small_memory), (duration, memory) = whole_command(runs // 10), whole_command(runs)
    return {
        "runs": runs,
        "loop_runs_per_second_one_core": one["loop"],
        "sweep_runs_per_second_one_core": one["sweep"],
        "sweep_runs_per_second_two_cores": two["sweep"],
        "two_cores_over_one": two["sweep"] / max(one.values()),
        "time_for_ten_times_the_runs": 10 * two["sweep"] / two["tenfold"],
        "command_seconds": duration,
        "command_peak_megabytes": memory,
        "command_peak_megabytes_for_a_tenth": small_memory,
    }


if __name__ == "__main__":
    if sys.argv[1:2] == ["--warm"]:
        print(json.dumps(warm_rates(*map(int, sys.argv[2:]))))
    else:
        targets = {"two_cores_over_one": ">= 1.7", "time_for_ten_times_the_runs": "<= 11"}
        targets["command_peak_megabytes"] = "< 2,000"
        for name, value in measure(*map(int, sys.argv[1:])).items():
            print(f"{name.replace('_', ' '):<38}{value:>12,.2f}  {targets.get(name, '')}")
