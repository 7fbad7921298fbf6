"""The two parts of a fit that takes its controls first. Both use the compiled program of the whole problem."""

import numpy as np

from jaxebt.calibration.estimates.results import Fit, Settings
from jaxebt.calibration.estimates.uncertainty import FLATTEST
from jaxebt.calibration.optimise.objective import Objective
from jaxebt.calibration.optimise.search import draw_starts
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.errors import InputError

_PROBES = 4  # points at which a parameter may show its effect


def of_controls(problem: FitProblem, settings: Settings) -> FitProblem:
    """Only the controls' data, with the unknowns held that have no effect on them."""
    part = problem.only(problem.controls)
    objective, is_noise = Objective.of(part), problem.coordinates.is_noise
    points = [start.first for start in draw_starts(part, _PROBES, settings["spread"], settings["seed"])]
    roots = [each.data_root for each in objective.workers.map(objective.at, points) if not each.status]
    if not roots:
        return part  # its search says why
    acts = np.linalg.norm(np.concatenate(roots), axis=0) > FLATTEST
    if not acts[~is_noise].any():
        raise InputError("No free parameter has an effect in the controls. Free one that has, or remove 'controls'.")
    if acts[~is_noise].all():
        raise InputError(
            "Every free parameter has an effect in the controls, which leaves none for the other treatments. "
            "List only untreated ones in 'controls', or remove that key."
        )
    return part.holding(~acts, problem.coordinates.position(np.array([*problem.start.values()])))


def after_controls(controls: Fit) -> FitProblem:
    """All the data, with what the controls gave held at its estimate. The noise's scales are estimated afresh."""
    first = controls.problem
    return first.whole().holding(~first.held & ~first.coordinates.is_noise, controls._curvature.optimum.position)
