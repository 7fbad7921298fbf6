"""Warm timings of an equilibrium, a branch and a stability diagram. Run it on a quiet machine.

python experiments/bench/analysis.py
"""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

import jaxebt

CONFIGS = Path(__file__).parents[2] / "configs"
FIGURE_2A = {"death_rate": (0.01, 0.35), "max_food": (8e4, 1e7)}


def warm_seconds(task: Callable[[], object], repeats: int) -> float:
    """The median after one call that compiles."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def measure() -> dict[str, float]:
    """Seconds by task."""
    daphnia, chain = (jaxebt.load(CONFIGS / f"{name}.toml") for name in ("stability_map", "food_chain"))

    def predator_branch(stability: bool) -> object:
        return jaxebt.continuation(chain, "max_resource", (1e-6, 4e-4), points=400, switch=False, stability=stability)

    return {
        "equilibrium": warm_seconds(lambda: jaxebt.equilibrium(daphnia), 21),
        "equilibrium_food_chain": warm_seconds(lambda: jaxebt.equilibrium(chain), 21),
        "demography": warm_seconds(lambda: jaxebt.demography(daphnia), 21),
        "stability": warm_seconds(lambda: jaxebt.stability(daphnia), 5),
        "predator_branch": warm_seconds(lambda: predator_branch(False), 5),
        "predator_branch_with_stability": warm_seconds(lambda: predator_branch(True), 3),
        "figure_2a": warm_seconds(lambda: jaxebt.boundaries(daphnia, FIGURE_2A, log=["max_food"]), 1),
    }


if __name__ == "__main__":
    for name, seconds in measure().items():
        print(f"{name:<32}{1000 * seconds:>10.1f} ms")
