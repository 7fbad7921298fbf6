"""The search from many starts: optax in one batch, then least squares, both on a growing horizon.

A cycling model that is slightly off drifts out of phase with the data, and every whole cycle of drift is a false
optimum. Over a short horizon it has no time to drift, and that fit then starts the next, longer one.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxebt.calibration.optimise.objective import Objective, Point
from jaxebt.calibration.optimise.polish import polish
from jaxebt.calibration.problem.problem import FitProblem

BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
_FEWEST_TIMES = 6  # in a shortened series
_STEPS_A_HORIZON = 8


@dataclasses.dataclass
class Start:
    """One start's search. `trace` is the loss on all the data after each step."""

    first: np.ndarray
    point: Point | None = None
    trace: list[float] = dataclasses.field(default_factory=list)


def draw_starts(problem: FitProblem, count: int, spread: float, seed: int) -> list[Start]:
    """The user's start, and a Latin hypercube within a factor `spread` of it."""
    axes, random = problem.coordinates, np.random.default_rng(seed)
    centre = axes.position(np.array([*problem.start.values()]))
    low, high = np.maximum(axes.box[0], centre - np.log(spread)), np.minimum(axes.box[1], centre + np.log(spread))
    strata = random.permuted(np.tile(np.arange(count - 1), (len(centre), 1)), axis=1).T
    shares = (strata + random.random(strata.shape)) / max(count - 1, 1)
    return [Start(first) for first in (np.clip(centre, *axes.box), *(low + shares * (high - low)))]


def horizons_of(problem: FitProblem, count: int) -> list[np.ndarray]:
    """Up to `count` sets of rows, each with twice the times of the last. An individual's data are always whole."""
    data, horizons = problem.data, [problem.used]
    for halvings in range(1, count):
        rows = problem.used.copy()
        for label, name in problem.curves.spans:
            own = problem.used & (data.treatment == label) & (data.observable == name)
            times = np.unique(data.time[own])
            kept = max(len(times) >> halvings, _FEWEST_TIMES)
            if kept < len(times) and not problem.observe[name].individual:
                rows[own] = data.time[own] < times[kept]
        if 3 * len(problem.unknowns) <= rows.sum() < horizons[0].sum():
            horizons.insert(0, rows)
    return horizons


def descend(
    objective: Objective, starts: list[Start], optimiser: Any, steps: int, rows: np.ndarray, tick: Callable[[], Any]
) -> None:
    """Move all starts together with an optax optimiser, and leave each at the best point that it met."""
    import optax

    if optimiser is None:
        optimiser = optax.adam(optax.cosine_decay_schedule(0.1, max(steps, 1), 0.2), b1=0.7, b2=0.9)
    optimiser = optax.with_extra_args_support(optimiser)

    @jax.jit
    @jax.vmap
    def update(position: Any, loss: Any, gradient: Any, state: Any) -> Any:
        extras = {"value": loss, "grad": gradient, "value_fn": lambda at: objective.traced_loss(at, rows)}
        return optimiser.update(gradient, state, position, **extras)

    def visit(start: Start, position: np.ndarray) -> Point:
        point = objective(position, rows)
        if start.point is None or point.loss < start.point.loss:
            start.point = point
        start.trace.append(objective.judged(start.point).loss)
        return point

    # The first is alone, so that the model compiles once.
    points = [visit(starts[0], starts[0].first), *objective.map(lambda start: visit(start, start.first), starts[1:])]
    alive = [(start, point) for start, point in zip(starts, points, strict=True) if not point.status]
    if not (alive and steps):
        return
    starts, points = (list(each) for each in zip(*alive, strict=True))
    state = jax.vmap(optimiser.init)(np.array([point.position for point in points]))
    for _ in range(steps):
        # A start whose solve has just failed goes on from its best point.
        points = [start.point if point.status else point for start, point in zip(starts, points, strict=True)]
        positions, losses, gradients = (np.array(each) for each in zip(*(point[:3] for point in points), strict=True))
        changes, state = update(positions, losses, gradients * ~objective.problem.coordinates.is_noise, state)
        positions = np.clip(positions + np.nan_to_num(np.asarray(changes), posinf=0, neginf=0), *objective.box)
        points = objective.map(lambda pair: visit(*pair), zip(starts, positions, strict=True))
        tick()


def finish(objective: Objective, start: Start, horizons: list[np.ndarray], steps: int) -> None:
    """Polish a start on each horizon in turn, and to the end on the last."""
    assert start.point is not None
    point = start.point
    for rows in horizons[:-1]:
        point = polish(objective, objective.judged(point, rows), rows=rows, steps=_STEPS_A_HORIZON, tolerance=0.5)[-1]
        start.trace.append(objective.judged(point).loss)
    path = polish(objective, objective.judged(point), steps=steps)
    start.point = path[-1]
    start.trace += [each.loss for each in path[1:]]
