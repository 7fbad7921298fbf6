"""What the benchmarks share: the reference runs, a stopwatch, and fresh processes on one core."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

import jaxebt

ROOT = Path(__file__).resolve().parents[2]


def load(name: str) -> jaxebt.Scenario:
    return jaxebt.load(ROOT / "configs" / f"{name}.toml")


def error(name: str, total: np.ndarray) -> float:
    """As tests/reference/README.md defines it."""
    exact = np.genfromtxt(ROOT / "tests" / "reference" / f"{name}.csv", delimiter=",", names=True)["total"]
    return float(np.sqrt(np.mean(np.delete(np.asarray(total) / exact - 1, [0, 70]) ** 2)))


def seconds_in_turn(
    tasks: Sequence[Callable[[], object]], rounds: int = 15, budget: float = 0.05, average: Callable = np.median
) -> list[float]:
    """The times of warm calls. The tasks take turns, so that a machine's changing speed affects them all alike."""
    found: list[list[float]] = [[] for _ in tasks]
    for task in tasks:
        jax.block_until_ready(task())
    for _ in range(rounds):
        for task, own in zip(tasks, found, strict=True):
            calls: list[float] = []
            while sum(calls) < budget:
                start = time.perf_counter()
                jax.block_until_ready(task())
                calls.append(time.perf_counter() - start)
            own.append(float(np.median(calls)))
    return [float(average(own)) for own in found]


@contextlib.contextmanager
def cores(*places: int) -> Iterator[None]:
    """Threads and processes that start in this block can use only these cores, counted from 0. Needs Linux."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [sorted(allowed)[place] for place in places])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def whole_process(command: Sequence[object], **environment: str) -> tuple[float, float]:
    """Its seconds, and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), env=os.environ | environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise subprocess.CalledProcessError(status, process.args)
    return time.perf_counter() - start, usage.ru_maxrss / 1024
