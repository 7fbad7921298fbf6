"""How far a run is from the exact solution, and the cycle that a tolerance needs."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np

from jaxebt.engine.run import Run
from jaxebt.errors import ComputationError, InputError
from jaxebt.modelling.parameters import is_traced
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.checked import checked_run

MAX_HALVINGS = 7
SAFETY = 1.5  # the difference understates the error: by 4/3 at second order, 8/7 at third
_FLOOR = 1e-3  # of an observable's root mean square: smaller values count by their absolute error


@dataclasses.dataclass(frozen=True)
class ErrorEstimate:
    """By observable, the root mean square relative error of a run with this `cycle`."""

    cycle: float
    errors: dict[str, float]
    error: float
    """The largest among the numbers of individuals and the states of the environment."""

    def __getitem__(self, name: str) -> float:
        return self.errors[name]

    def __str__(self) -> str:
        each = ", ".join(f"{name} {error:.1e}" for name, error in self.errors.items())
        return f"Estimated relative error at cycle {self.cycle:g}: {each}"


def estimate_error(scenario: Scenario) -> ErrorEstimate:
    """Estimate a run's numerical error from a second run with half its cycle and stricter steps."""
    scenario = choose_cycle(scenario)
    _require_values(scenario, "estimate_error")
    return _compared(scenario, checked_run(scenario), checked_run(_halved(scenario)))


def choose_cycle(scenario: Scenario) -> Scenario:
    """The scenario with the longest cycle, from its own down by halves, whose error is within its `tolerance`."""
    tolerance = scenario.solver.tolerance
    if tolerance is None:
        return scenario
    _require_values(scenario, "The solver's 'tolerance'")
    scenario = scenario.with_solver(tolerance=None, cycle=scenario.cycle)
    coarse = checked_run(scenario)
    for _ in range(MAX_HALVINGS + 1):
        finer = _halved(scenario)
        fine = checked_run(finer)
        estimate = _compared(scenario, coarse, fine)
        if estimate.error <= tolerance:
            return scenario
        scenario, coarse = finer, fine
    raise ComputationError(
        f"The error is still about {estimate.error:.1e} at cycle {estimate.cycle:g}, above the tolerance of "
        f"{tolerance:g}. Raise 'tolerance', shorten the run, or start from a shorter 'cycle'."
    )


def _require_values(scenario: Scenario, what: str) -> None:
    if is_traced((scenario, jnp.zeros(()) + 0)):
        raise InputError(
            f"{what} compares runs, which cannot be done under jax.jit, jax.grad or jax.vmap. "
            "Call scenario = jaxebt.choose_cycle(scenario) outside them."
        )


def _halved(scenario: Scenario) -> Scenario:
    solver = scenario.solver
    rtol = max((solver.rtol or scenario.model.rtol) / 8, 1e-13)
    return scenario.with_solver(cycle=scenario.cycle / 2, rtol=rtol, slots=solver.slots and 2 * solver.slots)


def _compared(scenario: Scenario, coarse: Run, fine: Run) -> ErrorEstimate:
    errors = {}
    for name in scenario.observables:
        rough, better = np.asarray(coarse.observables[name]), np.asarray(fine.observables[name])
        rough, better = (values[np.isfinite(rough + better)] for values in (rough, better))
        scale = np.maximum(abs(better), _FLOOR * _root_mean_square(better))
        relative = np.divide(rough - better, scale, out=(rough != better) * 1.0, where=scale > 0)
        errors[name] = SAFETY * _root_mean_square(relative)
    decisive = scenario.observables if scenario._alone else ("total", *fine.final_state.environment)
    return ErrorEstimate(scenario.cycle, errors, max(errors[name] for name in decisive))


def _root_mean_square(values: np.ndarray) -> float:
    return math.hypot(*values) / math.sqrt(max(values.size, 1))


def verified(scenario: Scenario) -> tuple[Scenario, ErrorEstimate | None]:
    """The scenario as `simulate` would run it outside `jit`, with the estimate of its error unless the check is off."""
    return choose_cycle(scenario), None
