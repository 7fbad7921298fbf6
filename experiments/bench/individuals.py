"""Whole individuals: a jar's replicates against plain NumPy, and the cost at ten times the size."""

import time
from collections.abc import Callable

import numpy as np
from timing import load

import jaxebt
from jaxebt.simulation.stochastic.simulate import with_step

VOLUME, REPLICATES = 200.0, 1000


def numpy_jar(scenario: jaxebt.Scenario, generator: np.random.Generator) -> list[int]:
    """The daily counts of one jar, with the same steps and control of their error, for this model alone.

    Births and deaths fall at the ends of steps, which is less accurate and less work.
    """
    p = {name: float(value) for name, value in scenario.parameters.items()}
    step, ration = with_step(scenario).cycle, float(scenario.events[0].amounts["food"])
    count = round(float(scenario.cohorts[0].number) * VOLUME)
    length, food, stride, counts = np.full(count, p["birth_length"]), float(scenario.environment["food"]), step, [count]

    def rates(food: float, length: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        f, area = food / (p["half_saturation"] + food), length**2
        deficit = np.maximum(1 - p["max_length"] * f / p["kappa"] / length, 0)
        spare = np.clip((f - p["kappa"] / p["max_length"] * length) / (1 - p["kappa"]), 0, f)
        return (
            -p["max_ingestion"] * f * area.sum() / VOLUME,
            p["growth_constant"] * np.maximum(p["max_length"] * f - length, 0),
            p["death_rate"] + p["starvation_rate"] * deficit,
            p["max_fecundity"] * area * spare * (length > p["maturation_length"]),
        )

    for _ in range(round(scenario.end)):
        for _ in range(round(1 / step)):
            left, hazard, births = step, np.zeros_like(length), np.zeros_like(length)
            while left > 1e-12:
                h = left / np.ceil(left / stride - 1e-9)
                k = [rates(food, length)]
                for part in (h / 2, h / 2, h):
                    k.append(rates(food + part * k[-1][0], length + part * k[-1][1]))
                excess = abs(h / 6 * (k[0][0] - 2 * k[2][0] + k[3][0])) / max(food, 1e-3 * ration) / 1e-3
                stride = h * min(max(0.85 / (excess + 1e-12) ** 0.25, 0.2), 4)
                if excess <= 1:
                    parts = zip((food, length, hazard, births), *k, strict=True)
                    food, length, hazard, births = (y + h / 6 * (a + 2 * (b + c) + d) for y, a, b, c, d in parts)
                    left -= h
            young = np.full(generator.poisson(max(births.sum(), 0)), p["birth_length"])
            length = np.concatenate([length[generator.exponential(size=length.size) > hazard], young])
        food += ration
        counts.append(length.size)
    return counts


def timed(task: Callable[[], object]) -> np.ndarray:
    """Seconds on the clock, and seconds of all cores together."""
    start = np.array([time.perf_counter(), time.process_time()])
    task()
    return np.array([time.perf_counter(), time.process_time()]) - start


def warm(scenario: jaxebt.Scenario, volume: float, replicates: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The seconds, the counts, and the capacity."""
    result = jaxebt.simulate_stochastic(scenario, volume, replicates)
    seconds = timed(lambda: jaxebt.simulate_stochastic(scenario, volume, replicates))
    return seconds, np.asarray(result["total"]) * volume, result.capacity


jar = load("jar")
seconds, counts, capacity = warm(jar, VOLUME, REPLICATES)
plain, generator = [], np.random.default_rng(0)
theirs = timed(lambda: plain.extend(numpy_jar(jar, generator) for _ in range(20))) * REPLICATES / 20
print(
    f"{REPLICATES} replicates of a jar of up to {counts.max():.0f} animals, in up to {capacity} slots, take "
    f"{seconds[0]:.1f} s, or {seconds[1]:.1f} s of CPU. "
    f"NumPy takes {theirs[0] / seconds[0]:.0f} times as long, or {theirs[1] / seconds[1]:.0f} times the CPU. "
    f"Median final counts: {np.median(counts[:, -1]):.0f} and {np.median(np.array(plain)[:, -1]):.0f}.",
    flush=True,
)
few = warm(jar, VOLUME, REPLICATES // 10)[0]
large, _, slots = warm(jar, 10 * VOLUME, REPLICATES // 10)
print(f"Ten times the replicates take {seconds[1] / few[1]:.1f} times the CPU.")
print(f"Ten times the volume, in {slots} slots, takes {large[1] / few[1]:.1f} times.")
