"""Whether the cohort cycle is short enough at the estimate, judged on what was measured."""

import math
from typing import NamedTuple

import numpy as np

from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.problem.predictions import Request
from jaxebt.simulation.accuracy import SAFETY, ErrorEstimate

_HARMLESS = 0.2  # standard errors


class SolverError(NamedTuple):
    """What a solve with half the cycle shows. All is infinite if that solve fails."""

    estimate: ErrorEstimate
    tolerance: float
    effect: float  # on the log-likelihood
    shift: float  # the most standard errors by which the error could move an estimate

    @property
    def matters(self) -> bool:
        return self.estimate.error > self.tolerance and self.shift > _HARMLESS

    @property
    def halvings(self) -> int:
        """As many as make it harmless, at second order."""
        excess = min(self.estimate.error / self.tolerance, self.shift / _HARMLESS, 64)
        return max(math.ceil(math.log(excess, 4)), 1)


def solver_error(objective: Objective, best: Candidate) -> SolverError:
    problem, values = objective.problem, objective.problem.coordinates.values(best.position)
    predicted, status, _ = objective.workers.solve(values, Request(halved=True))
    finer = Objective.of(problem).judged(best._replace(predicted=predicted, status=status, loss=np.inf))
    errors, shift = dict.fromkeys(problem.observe, np.inf), np.inf
    if not finer.status:
        errors = {name: SAFETY * each for name, each in problem.differences(best.predicted, predicted).items()}
        shift = SAFETY * objective.separation(best, predicted)
    cycle = max(scenario.cycle for scenario in problem.scenarios.values())
    estimate = ErrorEstimate(cycle, errors, max(errors.values()))
    return SolverError(estimate, problem.tolerance, best.loss - finer.loss, shift)
