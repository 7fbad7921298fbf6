"""The time and memory of a run and a command, and how they grow with the days."""

import sys
import tempfile
import time
from collections.abc import Callable

import jax
from timing import ROOT, cores, load, seconds_in_turn, whole_process

import jaxebt

NAMES = (
    *("death_rate", "maturation_length", "max_fecundity", "max_ingestion", "growth_constant"),
    *("max_length", "half_saturation", "regrowth_rate", "birth_length"),
)


def task(name: str, days: float, count: int = 0) -> Callable[[], object]:
    """The mean of the total, with its gradient to `count` parameters."""
    scenario = load(name).with_times(end=days).with_solver(cycle=0.25)

    def mean(values: dict[str, jax.Array], scenario: jaxebt.Scenario) -> jax.Array:
        return jaxebt.simulate(scenario.with_parameters(**values))["total"].mean()

    compiled = jax.jit(jax.value_and_grad(mean) if count else mean)
    values = {key: scenario.parameters[key] for key in NAMES[:count]}
    return lambda: compiled(values, scenario)


def main() -> None:
    tasks = {
        "The mean total": task("generation_cycles", 200),
        "Ten times the days": task("generation_cycles", 2000),
    }
    for label, work in tasks.items():
        start = time.perf_counter()
        jax.block_until_ready(work())
        print(f"{label}: {time.perf_counter() - start:.1f} s with compiling")
    warm = seconds_in_turn(list(tasks.values()), rounds=40)
    for label, seconds in zip(tasks, warm, strict=True):
        print(f"== {label}: {1e3 * seconds:.1f} ms warm, or {seconds / warm[0]:.1f} runs")


def commands() -> None:
    """First, because a child process inherits its parent's peak memory."""
    for name, days, count in (("pulex_cycles", 1_000, 0), ("pulex_cycles", 10_000, 0), ("pulex_cycles", 10_000, 9)):
        _, peak = whole_process([sys.executable, __file__, name, days, count])
        print(f"== {name}, {days:,} days, {count} derivatives: {peak:.0f} MB at the peak")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxebt", "simulate", ROOT / "configs" / "generation_cycles.toml"]
        for call in range(1, 7):
            seconds, peak = whole_process([*command, "--out", f"{folder}/{call}"], XDG_CACHE_HOME=folder)
            print(f"== jaxebt simulate, call {call}: {seconds:.1f} s, {peak:.0f} MB at the peak")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        jax.block_until_ready(task(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))())
    else:
        commands()
        with cores(0):
            main()
