"""Whether the cohort cycle is short enough at the estimate, judged on what was measured."""

import math
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.optimise.objective import Candidate, Objective
from jaxebt.calibration.problem.predictions import Request
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.simulation.accuracy import SAFETY, ErrorEstimate

MATERIAL = 1.0  # in log-likelihood
_FAR = math.log(2)
_HARMLESS = 0.2  # standard errors


class SolverError(NamedTuple):
    """What halving the cycle does. All is infinite if the solve then fails."""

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
        return math.ceil(math.log(excess, 4)) if self.matters else 0


def solver_error(objective: Objective, best: Candidate) -> SolverError:
    """Twice the cycle needs no compiling, and mostly shows that all is well. If not, half the cycle decides."""
    error = _from_doubling(objective, best)
    if error is not None and not error.matters and abs(error.effect) < MATERIAL / 2:
        return error
    return _from_halving(objective, best)


def coarse_at(objective: Objective, optimum: Candidate, error: SolverError | None, position: Floats) -> bool:
    """Whether the solver's error distorts the likelihood at a position far from the optimum, which has that `error`."""
    moved = np.abs(position - optimum.position)[~objective.problem.coordinates.is_noise].max()
    if error is None or moved < _FAR or (there := objective.without_jacobian(position)).status:
        return False
    rough = _from_doubling(objective, there)
    if rough is not None and abs(rough.effect - error.effect) < MATERIAL / 2:
        return False
    return abs(_from_halving(objective, there).effect - error.effect) > MATERIAL


def _from_doubling(objective: Objective, at: Candidate) -> SolverError | None:
    """None if that tells nothing. At second order, halving changes a quarter as much as doubling."""
    problem = objective.problem
    if not problem.predictions.can_coarsen:
        return None
    rough, status, _ = objective.workers.solve(problem.coordinates.values(at.position), Request(grid=1))
    change = at.predicted - rough
    return None if status or not change[problem.places].any() else _error(problem, at, at.predicted + change / 4, 2)


def _from_halving(objective: Objective, at: Candidate) -> SolverError:
    problem = objective.problem
    predicted, status, _ = objective.workers.solve(problem.coordinates.values(at.position), Request(halved=True))
    return _error(problem, at, None if status else predicted, SAFETY)


def coarse_message(where: str, problem: FitProblem) -> str:
    cycle = max(scenario.cycle for scenario in problem.scenarios.values())
    return f"The cohort cycle suits the estimate, but not {where}. Fit again with the solver's cycle = {cycle / 4:g}."


def _error(problem: FitProblem, best: Candidate, halved: Floats | None, safety: float) -> SolverError:
    objective, errors, effect, shift = Objective.of(problem), dict.fromkeys(problem.observe, np.inf), -np.inf, np.inf
    if halved is not None and not (finer := objective.judged(best._replace(predicted=halved))).status:
        errors = {name: safety * each for name, each in problem.differences(best.predicted, halved).items()}
        effect, shift = best.loss - finer.loss, safety * objective.separation(best, halved)
    cycle = max(scenario.cycle for scenario in problem.scenarios.values())
    return SolverError(ErrorEstimate(cycle, errors, max(errors.values())), problem.tolerance, effect, shift)
