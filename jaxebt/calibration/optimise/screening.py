"""Starts for a problem that knows only ranges for its unknowns: the best of many random points in them."""

import numpy as np

from jaxebt.calibration.optimise.objective import Objective
from jaxebt.calibration.optimise.search import Start

_TRIED = 32  # points for each start


def screened_starts(objective: Objective, count: int, spread: float, seed: int) -> list[Start]:
    """Each start is the best of its own sample, so that they do not all lie around one optimum."""
    problem, random = objective.problem, np.random.default_rng(seed)
    usual = [(each.start, each.start) for each in problem.unknowns]
    ranged = np.array([each.name in problem.start_ranges for each in problem.unknowns])
    ends = np.array(
        [problem.start_ranges.get(each.name, own) for each, own in zip(problem.unknowns, usual, strict=True)]
    )
    low, high = (problem.coordinates.position(end) for end in ends.T)
    starts = []
    for number in range(count):
        reach = np.log(spread) * ~ranged * (number > 0)  # the first keeps the starts that were given
        near, far = np.clip([low - reach, high + reach], *problem.box)
        points = list(near + random.random((_TRIED, len(low))) * (far - near))
        losses = objective.workers.map(lambda point: objective.without_jacobian(point).loss, points)
        starts.append(Start(best := points[int(np.argmin(losses))], best))
    return starts
