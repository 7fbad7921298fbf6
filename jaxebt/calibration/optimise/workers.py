"""Searches side by side: one on each core of a CPU, or all in one batch on an accelerator."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.problem.predictions import Predictions, Request, Solution

Item = TypeVar("Item")
Found = TypeVar("Found")
Batched = Callable[[Floats, Request], list]
BATCH = 32  # of points, on an accelerator


def batch_size() -> int:
    """The points of one call. On a CPU a loop beats vectorising, as each solve takes only its own steps."""
    return 1 if next(iter(jax.device_put(0).devices())).platform == "cpu" else BATCH


class Workers:
    """Each search is a thread. In a batch, a solve waits until every other search has asked for one too."""

    def __init__(self, predictions: Predictions) -> None:
        self.predictions, self.size, self.solves = predictions, batch_size(), 0
        self._lock, self._stopped = threading.Lock(), False
        self._waiting: list[tuple[Floats, tuple[Batched, Request], Future]] = []
        self._unfinished = 1

    def map(self, function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
        """JAX releases the interpreter while it solves."""
        if len(items) < 2:
            return [function(item) for item in items]

        double, device = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]

        def search(item: Item) -> Found:
            try:
                with jax.enable_x64(double), jax.default_device(device):  # a new thread would forget them
                    return function(item)
            finally:
                with self._lock:
                    self._unfinished -= 1
                    self._solve_if_all_wait()

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._unfinished = len(items)
        try:
            with ThreadPoolExecutor(cores if self.size == 1 else self.size) as pool:
                try:
                    return list(pool.map(search, items))
                except BaseException:
                    self._stop()  # or leaving the pool would wait for every search to finish
                    raise
        finally:
            self._unfinished, self._stopped = 1, False

    def solve(self, values: Floats, request: Request) -> Solution:
        return self._answer(self.predictions.solve, values, request)

    def differentiate(self, values: Floats, request: Request) -> Floats:
        return self._answer(self.predictions.differentiate, values, request)

    def _answer(self, function: Callable[[Floats, Request], list[Found]], values: Floats, request: Request) -> Found:
        answer: Future[Found] = Future()
        with self._lock:
            if self._stopped:
                raise CancelledError
            self.solves += 1
            if self.size > 1:
                self._waiting.append((values, (function, request), answer))
                self._solve_if_all_wait()
        return answer.result() if self.size > 1 else function(values[None], request)[0]

    def _solve_if_all_wait(self) -> None:
        if len(self._waiting) < min(self._unfinished, self.size):
            return
        waiting, self._waiting = self._waiting, []
        try:
            for function, request in dict.fromkeys(task for _, task, _ in waiting):
                values, _, answers = zip(*(each for each in waiting if each[1] == (function, request)), strict=True)
                # Always as many, so that the batch compiles once.
                solutions = function(np.resize(values, (self.size, len(values[0]))), request)
                for answer, solution in zip(answers, solutions, strict=False):
                    answer.set_result(solution)
        except BaseException as error:
            for answer in (answer for *_, answer in waiting if not answer.done()):
                answer.set_exception(error)

    def _stop(self) -> None:
        with self._lock:
            self._stopped = True
            while self._waiting:
                self._waiting.pop()[2].cancel()
