"""The search from many starts: optax in one batch, then least squares, on coarse cycles and a growing horizon.

A cycling model that is slightly off drifts out of phase with the data, and every whole cycle of drift is a false
optimum. Over a short horizon it has no time to drift, and that fit then starts the next, longer one.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Array

from jaxebt._types import Floats, Scalar
from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.optimise.polish import CONVERGED, FINISHED, corrected, polish
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.engine.grids import COARSENINGS

if TYPE_CHECKING:
    from optax import GradientTransformation, OptState

BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
_FEWEST_TIMES = 6  # in a shortened series
_STEPS_A_HORIZON = 8
_REACH = 0.7  # a factor of two on each horizon: what few data leave open would otherwise drift far
_ON_A_HORIZON, _NEARLY = 0.5, 10 * FINISHED  # in log-likelihood
_CRUDE, _CLOSE = 0.2, 0.1  # a coarse grid's error over the misfit: on the way to all the data, and on those
_COARSE_COST = 0.6  # of the finest grid's steps. Stiff food needs as many on any grid


@dataclasses.dataclass
class Start:
    """One start's search."""

    first: Floats
    position: Floats  # where it goes on from
    best: Candidate | None = None  # on all the data
    trace: list[float] = dataclasses.field(default_factory=list)  # the loss on all the data, step by step
    grid: int = 0  # the coarse one that served it on all the data
    finished: bool = False

    def note(self, candidate: Candidate) -> None:
        if self.best is None or candidate.loss < self.best.loss:
            self.best = candidate
        self.trace.append(candidate.loss)


def draw_starts(problem: FitProblem, count: int, spread: float, seed: int) -> list[Start]:
    """The user's start, and a Latin hypercube within a factor `spread` of it."""
    centre = np.clip(problem.coordinates.position(np.array([*problem.start.values()])), *problem.box)
    positions = [centre]
    if count > 1:
        from scipy.stats import qmc

        low, high = np.clip([centre - np.log(spread), centre + np.log(spread)], *problem.box)
        positions += list(low + qmc.LatinHypercube(len(centre), rng=seed).random(count - 1) * (high - low))
    return [Start(first, first) for first in positions]


def horizons_of(problem: FitProblem, count: int) -> list[np.ndarray]:
    """Up to `count` sets of rows, each with twice the times of the last. An individual's data are always whole."""
    data, horizons = problem.data, [problem.used]
    for halvings in range(1, count):
        rows = problem.used.copy()
        for label, name in problem.predictions.series:
            own = problem.used & (data.treatment == label) & (data.observable == name)
            times = np.unique(data.time[own])
            kept = max(len(times) >> halvings, _FEWEST_TIMES)
            if kept < len(times) and not problem.observe[name].individual:
                rows[own] = data.time[own] < times[kept]
        if 3 * len(problem.unknowns) <= rows.sum() < horizons[0].sum():
            horizons.insert(0, rows)
    return horizons


def search(
    objective: Objective,
    starts: list[Start],
    optimiser: "GradientTransformation | None",
    steps: int,
    horizons: int,
    polish_steps: int,
    tick: Callable[[int], object],
) -> None:
    """Take every start to its end."""
    stages, crude = horizons_of(objective.problem, horizons), objective
    if steps or len(stages) > 1:
        crude = coarsened(objective, objective.without_jacobian(starts[0].first), _CRUDE)
    descend(crude.on_horizon(stages[0]), starts, optimiser, steps, functools.partial(tick, 1))

    def complete(start: Start) -> None:
        _lengthen(crude, start, stages[:-1])
        _finish(objective, start, polish_steps)
        tick(2)

    objective.workers.map(complete, starts)
    # Of the starts that have met at the best optimum, one is enough.
    ends = sorted((each.best.loss, i) for i, each in enumerate(starts) if each.best and not each.best.status)
    distinct = [starts[i] for rank, (loss, i) in enumerate(ends) if not rank or loss > ends[0][0] + CONVERGED]
    objective.workers.map(lambda start: settle(objective, start, polish_steps), [s for s in distinct if s.grid])


def coarsened(objective: Objective, fine: Candidate, allowed: float) -> Objective:
    """On the coarsest grid that saves enough, and whose error at `fine` is within a share of the misfit there."""
    limit = allowed * np.sqrt(objective.rows.sum())
    for grid in () if fine.status else range(len(COARSENINGS) - 1, 0, -1):
        coarse = objective.on_grids(grid, grid).without_jacobian(fine.position)
        saves = not coarse.status and coarse.steps <= _COARSE_COST * fine.steps
        if saves and objective.separation(fine, coarse.predicted) < limit:
            return objective.on_grids(grid, grid)
    return objective


def descend(
    objective: Objective,
    starts: list[Start],
    optimiser: "GradientTransformation | None",
    steps: int,
    tick: Callable[[], object],
) -> None:
    """Move all starts together with an optax optimiser, and leave each at the best position that it met."""
    if not steps:
        return
    begin, update = _adam(steps) if optimiser is None else _batched(optimiser, objective.traced_loss)
    found = objective.workers.map(objective.at, [start.position for start in starts])
    starts, current = [start for start, each in zip(starts, found, strict=True) if not each.status], _solved(found)
    if not starts:
        return
    best, state = current, begin(np.array([each.position for each in current]))
    for step in range(steps):
        positions = np.array([each.position for each in current])
        losses, gradients = np.array([each.loss for each in current]), np.array([each.gradient for each in current])
        changes, state = update(positions, losses, gradients, state)
        # A line search that found nothing gives NaN: that start stays where it is.
        positions = np.clip(positions + np.nan_to_num(np.asarray(changes), posinf=0, neginf=0), *objective.box)
        found = objective.workers.map(objective.at if step < steps - 1 else objective.without_jacobian, list(positions))
        best = [min(pair, key=lambda each: each.loss) for pair in zip(best, found, strict=True)]
        # A start whose solve has just failed goes on from its best position.
        current = [old if new.status else new for old, new in zip(best, found, strict=True)]
        for start, each in zip(starts, best, strict=True):
            start.position = each.position
            if objective.rows is objective.problem.used:
                start.note(each)
        tick()


def settle(objective: Objective, start: Start, steps: int) -> None:
    """Polish a start that is nearly at its optimum, with exact Jacobians."""
    assert start.best is not None
    exact = objective.refreshed(start.best)
    if not exact.status:
        start.best = _polished(objective, start, exact, steps, 2 * FINISHED)
    start.position, start.finished = start.best.position, True


def _lengthen(objective: Objective, start: Start, horizons: list[np.ndarray]) -> None:
    for rows in horizons:
        stage = objective.on_horizon(rows).around(start.position, _REACH)
        found = polish(stage, stage.at(start.position), _STEPS_A_HORIZON, lambda _: _ON_A_HORIZON)[-1]
        if not found.status:
            start.position = found.position
            start.note(objective.without_jacobian(found.position))


def _finish(objective: Objective, start: Start, steps: int) -> None:
    """Polish on all the data. If a later stage has spoilt an earlier one's fit, also from that."""
    passed, found = start.best, _on_all_data(objective, start, start.position, steps)
    if passed is not None and passed.loss < found.loss - CONVERGED and (passed.position != start.position).any():
        found = min(found, _on_all_data(objective, start, passed.position, steps), key=lambda each: each.loss)
    if found.status and (start.first != start.position).any():
        found = _on_all_data(objective, start, start.first, steps)
    start.best, start.position, start.finished = found, found.position, True


def _on_all_data(objective: Objective, start: Start, position: Floats, steps: int) -> Candidate:
    """On a coarse grid if one will do, and then a step or two on the finest, which `settle` goes on from."""
    fine = objective.without_jacobian(position)
    coarse = coarsened(objective, fine, _CLOSE)
    if coarse.grid and not (found := _polished(coarse, start, coarse.at(position), steps, _NEARLY)).status:
        exact, start.grid = objective.near(found, found.position), coarse.grid
        if not exact.status:
            return corrected(objective, exact, exact, _NEARLY) if steps else exact
    return _polished(objective, start, objective.with_jacobian(fine), steps, FINISHED)


def _polished(objective: Objective, start: Start, candidate: Candidate, steps: int, tolerance: float) -> Candidate:
    path = polish(objective, candidate, steps, lambda _: tolerance)
    start.trace += [each.loss for each in path]
    return path[-1]


def _solved(candidates: list[Candidate]) -> list[Candidate]:
    return [each for each in candidates if not each.status]


Steps = tuple[Callable[[Floats], "OptState"], Callable[..., tuple[Array, "OptState"]]]


@functools.cache
def _adam(steps: int) -> Steps:
    """Kept, so that a second fit compiles nothing."""
    import optax

    return _batched(optax.adam(optax.cosine_decay_schedule(0.1, steps, 0.2), b1=0.7, b2=0.9), None)


def _batched(optimiser: "GradientTransformation", loss_at: Callable[[Array], Scalar] | None) -> Steps:
    import optax

    extended = optax.with_extra_args_support(optimiser)

    def update(position: Array, loss: Array, gradient: Array, state: "OptState") -> tuple[Array, "OptState"]:
        return extended.update(gradient, state, position, value=loss, grad=gradient, value_fn=loss_at)

    return jax.jit(jax.vmap(extended.init)), jax.jit(jax.vmap(update))
