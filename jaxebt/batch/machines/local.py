"""Run chunks on this machine: one thread for each core or device. A compiled program releases Python's lock."""

import concurrent.futures
import contextlib
import itertools
import os
import queue
from collections.abc import Generator, Iterator

import jax
import numpy as np

from jaxebt.batch.program import Program
from jaxebt.engine.numerics.compiling import options

Chunk = tuple[np.ndarray, np.ndarray]
"""The numbers of some runs, with their parameter sets going in or their rows coming out."""

_ASSUMED_MEMORY = 4_000_000_000
_KEPT = 16
_compiled: dict[tuple[str, jax.Device], jax.stages.Compiled] = {}


class Local:
    def __init__(self, workers: int | None = None) -> None:
        devices = jax.local_devices()
        self.platform, self.memory = describe_device()
        self.workers = workers or max(len(devices), _cores() if self.platform == "cpu" else 1)
        self._lanes = list(itertools.islice(itertools.cycle(devices), self.workers))

    def map(self, program: Program, leaves: list[jax.Array], chunks: Iterator[Chunk]) -> Generator[Chunk]:
        """The chunks' rows, as they finish."""
        free: queue.SimpleQueue = queue.SimpleQueue()
        for device in self._lanes:
            free.put((_compile(program, device), jax.device_put(leaves, device)))
        double = jax.config.values["jax_enable_x64"]

        def compute(runs: np.ndarray, points: np.ndarray, count: np.ndarray) -> Chunk:
            compiled, constants = lane = free.get()
            try:
                with jax.enable_x64(double):  # the caller may have chosen it for its own thread only
                    return runs, np.asarray(compiled(constants, points, count))[:count]
            finally:
                free.put(lane)

        pool = concurrent.futures.ThreadPoolExecutor(self.workers, "jaxebt-sweep")
        try:
            running: set[concurrent.futures.Future] = set()
            while True:
                for runs, points in itertools.islice(chunks, 2 * self.workers - len(running)):
                    running.add(pool.submit(compute, runs, *program.padded(points)))
                if not running:
                    return
                finished, running = concurrent.futures.wait(running, return_when="FIRST_COMPLETED")
                yield from (future.result() for future in finished)
        finally:
            pool.shutdown(cancel_futures=True)


def describe_device() -> tuple[str, int]:
    """The platform of this process's devices, and the bytes of memory in one."""
    statistics = None
    with contextlib.suppress(RuntimeError):
        statistics = jax.local_devices()[0].memory_stats()
    return jax.export.default_export_platform(), (statistics or {}).get("bytes_limit", _ASSUMED_MEMORY)


def _cores() -> int:
    """Those that this process may use, which under SLURM or taskset are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _compile(program: Program, device: jax.Device) -> jax.stages.Compiled:
    lowered, digest = program.lower(device)
    if (digest, device) not in _compiled:
        if len(_compiled) >= _KEPT * jax.local_device_count():
            del _compiled[next(iter(_compiled))]
        _compiled[digest, device] = lowered.compile(options())
    return _compiled[digest, device]
