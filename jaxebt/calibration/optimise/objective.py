"""Minus the log of likelihood and priors at a point of the search, with its gradient and curvature.

One forward-mode Jacobian of the curves gives all three. The noise's scales need no solve, so every
evaluation sets them to their best values, and the search moves only the other unknowns.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.calibration.problem.free import Coordinates
from jaxebt.calibration.problem.likelihood import Likelihood
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.status import Status

Box = tuple[np.ndarray, np.ndarray]
_BISECTIONS = 48


class Point(NamedTuple):
    position: np.ndarray
    loss: float  # infinite if the solve failed
    gradient: np.ndarray
    data_root: np.ndarray  # R'R is the data's Fisher information
    prior_root: np.ndarray  # likewise, the diagonal for the priors
    curves: np.ndarray
    jacobian: np.ndarray  # of the curves, by position
    status: int
    bends: Any = 0.0  # curvature that the information lacks, as learnt by a polish

    @property
    def information(self) -> np.ndarray:
        return self.data_root.T @ self.data_root + np.diag(self.prior_root**2)

    def light(self) -> "Point":
        """Without the large arrays."""
        return self._replace(data_root=np.empty(0), curves=np.empty(0), jacobian=np.empty(0))


class Objective:
    """Remembers the best point that it has seen, so that an interrupted search loses nothing."""

    def __init__(self, problem: FitProblem) -> None:
        self.problem, self.box = problem, problem.coordinates.box
        self.best: Point | None = None
        self.solves = 0
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def __call__(self, position: np.ndarray, rows: np.ndarray | None = None, box: Box | None = None) -> Point:
        """The point at `position`, judged by `rows` of the data. `box` bounds the noise's scales."""
        if self._stopped.is_set():
            raise CancelledError
        axes = self.problem.coordinates
        curves, jacobian, status = self.problem.curves.with_derivatives(axes.values(position))
        blank = np.zeros(len(position))
        solved = Point(position, np.inf, blank, blank, blank, curves, jacobian * axes.slopes(position), status)
        whole = self.judged(solved, None, box)
        with self._lock:
            self.solves += 1
            if whole.loss < (np.inf if self.best is None else self.best.loss):
                self.best = whole
        return whole if rows is None else self.judged(solved, rows, box)

    def judged(self, point: Point, rows: np.ndarray | None = None, box: Box | None = None) -> Point:
        """The same solve, against other rows of the data."""
        if point.status:
            return point
        problem = self.problem
        rows = problem.used if rows is None else rows
        position, loss, gradient, data_root, prior_root = jax.device_get(
            _judge(
                problem.likelihood,
                problem.coordinates,
                point.position,
                point.curves,
                point.jacobian,
                rows,
                box or self.box,
            )
        )
        if not all(np.isfinite(each).all() for each in (loss, gradient, data_root, prior_root)):
            return point._replace(loss=np.inf, status=int(Status.NOT_FINITE))
        return Point(position, float(loss), gradient, data_root, prior_root, point.curves, point.jacobian, point.status)

    def traced_loss(self, position: Any, rows: Any) -> Any:
        """The loss as a pure function, for optimisers that search along a line."""
        likelihood, axes = self.problem.likelihood, self.problem.coordinates
        position = jnp.clip(position, *self.box)
        curves, status = self.problem.curves.at(axes.values(position, jnp))
        means = likelihood.means(curves)
        scales = _best_scales(likelihood, axes, *jax.lax.stop_gradient((position, means)), rows, self.box)
        loss = _loss(likelihood, axes, jnp.where(axes.is_noise, scales, position), means, rows)
        return jnp.where(status == 0, loss, jnp.inf)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Spread work over the cores. JAX releases the interpreter while it solves."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(cores) as pool:
            try:
                return list(pool.map(function, items))
            except BaseException:
                self._stopped.set()  # or leaving the pool would wait for every search to finish
                raise


def _misfit(likelihood: Likelihood, axes: Coordinates, position: Any, means: Any, rows: Any) -> Any:
    return -jnp.sum(jnp.where(rows, likelihood.log_probabilities(means, axes.unbounded(position, jnp)), 0))


def _loss(likelihood: Likelihood, axes: Coordinates, position: Any, means: Any, rows: Any) -> Any:
    scores = axes.prior_scores(axes.unbounded(position, jnp))
    return _misfit(likelihood, axes, position, means, rows) + jnp.sum(scores**2) / 2


def _best_scales(likelihood: Likelihood, axes: Coordinates, position: Any, means: Any, rows: Any, box: Box) -> Any:
    """No entry has two scales, so all are bisected at once."""

    def halve(_: Any, ends: Any) -> Any:
        middle = (ends[0] + ends[1]) / 2
        rising = jax.grad(_loss, 2)(likelihood, axes, middle, means, rows) > 0
        return jnp.where(rising, ends[0], middle), jnp.where(rising, middle, ends[1])

    ends = tuple(jnp.where(axes.is_noise, end, position) for end in box)
    return jax.lax.fori_loop(0, _BISECTIONS, halve, ends)[0]


@jax.jit
def _judge(
    likelihood: Likelihood, axes: Coordinates, position: Any, curves: Any, jacobian: Any, rows: Any, box: Box
) -> Any:
    means, linear = jax.linearize(likelihood.means, curves)
    slopes = jax.vmap(linear, 1, 1)(jacobian)
    position, ones = _best_scales(likelihood, axes, position, means, rows, box), jnp.ones_like(position)
    loss, (direct, by_mean) = jax.value_and_grad(_loss, (2, 3))(likelihood, axes, position, means, rows)
    weighted = jnp.where(rows, likelihood.weights(means, axes.unbounded(position, jnp)), 0)[:, None] * slopes
    # On average the data tell about a scale independently of everything else.
    _, on_scales = jax.jvp(lambda at: jax.grad(_misfit, 2)(likelihood, axes, at, means, rows), (position,), (ones,))
    data_root = jnp.concatenate([weighted, jnp.diag(jnp.sqrt(jnp.maximum(on_scales, 0)))])
    _, prior_root = jax.jvp(lambda at: axes.prior_scores(axes.unbounded(at, jnp)), (position,), (ones,))
    return position, loss, direct + by_mean @ slopes, data_root, prior_root
