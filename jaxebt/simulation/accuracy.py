"""How far a run is from the exact solution, and the cycle that a tolerance needs."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxebt.engine.grids import Grid
from jaxebt.engine.numerics.compiling import is_tracing
from jaxebt.engine.plan import plan_of
from jaxebt.engine.run import Run
from jaxebt.engine.status import Status
from jaxebt.errors import AccuracyWarning, ComputationError, InputError
from jaxebt.modelling.structure import initial_environment, structure_of
from jaxebt.scenario.events import Feed, Renew
from jaxebt.scenario.resolution import (
    horizon_of,
    missed_at_birth,
    with_automatic_cycle,
    with_earlier_joins,
    with_fixed_cycle,
    with_horizon,
)
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.solver import TOLERANCE
from jaxebt.simulation.checked import attempted_run, checked_run, failure_of
from jaxebt.simulation.comparison import ErrorEstimate, differences, settled_at, typical_difference
from jaxebt.simulation.heredity import warn_if_evolving
from jaxebt.simulation.size import size_of

MAX_HALVINGS = 7
SAFETY = 1.5  # the difference understates the error: by 4/3 at second order, 8/7 at third
LENIENCE = 3  # without a given tolerance, a warning needs that many times the default one
_COMPARED = 200  # outputs, at the least
_WORK = 1.5e8  # cohorts times their states times cycles, which takes some seconds; 20 times that for a given tolerance
_LIGHT = 3e6  # work that is too little to be worth a program of its own
_TELLING, _SLOWEST = 3, 5  # the halvings that show an order of convergence, and the most that it may raise an estimate
_NOISE = 0.5  # a relative difference between two runs that leaves no digit
_TRACE = 1e-5  # of the largest amount supplied
_OUTLIVING = 0.05  # the share of a population beyond its horizon that proves it wrong


class Solution(NamedTuple):
    scenario: Scenario
    run: Run
    estimate: ErrorEstimate | None


class Rough(NamedTuple):
    """A run at twice the cycle, at some `outputs`."""

    outputs: slice
    observables: Mapping[str, ArrayLike]


def estimate_error(scenario: Scenario) -> ErrorEstimate:
    """Estimate a run's root mean square relative error, from a second run with half its cycle and stricter steps.

    That is surer than the `error_estimate` of a result, and costs five runs.

    Args:
        scenario: With its cycle as it is, or as `choose_cycle` makes it if the solver has a `tolerance`.

    Returns:
        The error of each observable. Its `error` is the largest among `total` and the states of the environment.

    Raises:
        ComputationError: A run failed.

    Example:
        >>> jaxebt.estimate_error(jaxebt.example("prey_escape"))["total"] < 2e-3
        True
    """
    _require_values(scenario, "estimate_error")
    scenario = choose_cycle(scenario) if scenario.solver.tolerance else scenario
    rough, better = (checked_run(each) for each in (_scaled(scenario, 1), halved(scenario)))
    errors = {
        name: SAFETY * typical_difference(rough.observables[name], better.observables[name])
        for name in scenario.observables
    }
    decisive = scenario.observables if scenario._alone else ("total", *better.final_state.environment)
    return ErrorEstimate(scenario.cycle, errors, max(errors[name] for name in decisive))


def choose_cycle(scenario: Scenario) -> Scenario:
    """Find a cycle that meets the solver's `tolerance`, for use under `jit`, `grad` and `vmap`.

    Args:
        scenario: The search starts from its cycle, whether or not that was given, and halves it.

    Returns:
        The scenario with that cycle as its solver's `cycle`.

    Raises:
        ComputationError: A run failed, or a given `tolerance` is out of reach.

    Example:
        >>> jaxebt.choose_cycle(jaxebt.example("generation_cycles")).solver.cycle
        0.25
    """
    _require_values(scenario, "choose_cycle")
    found, _, estimate = _refined(scenario, None, MAX_HALVINGS)
    assert estimate is not None
    if (tolerance := scenario.solver.tolerance) and estimate.error > tolerance:
        raise ComputationError(
            f"The error is still about {estimate.error:.1e} at cycle {estimate.cycle:g}, above the tolerance of "
            f"{tolerance:g}. Raise 'tolerance', shorten the run, or start from a shorter 'cycle'."
        )
    _warn_if_coarse(scenario, estimate)
    return with_fixed_cycle(
        found, found.cycle, tolerance=None, rtol=found.solver.rtol or (tolerance and plan_of(found).rtol)
    )


def solution_of(scenario: Scenario, edges: Mapping[str, Array] | None = None) -> Solution:
    """Outside `jit`, `grad` and `vmap` the error is checked, unless the solver says not to."""
    if is_tracing((scenario, edges)):
        return Solution(scenario, checked_run(scenario, edges), None)
    if not is_checked(scenario):
        return Solution(scenario, checked_run(_scaled(scenario, 1), edges), None)
    halvings = MAX_HALVINGS if scenario.cycle_is_automatic else 0
    found, run, estimate = _refined(scenario, edges, halvings, horizon_of(scenario))
    assert estimate is not None
    _warn_if_coarse(scenario, estimate)
    warn_if_evolving(scenario, run.final_state)
    if found.cycle != scenario.cycle:
        scenario = with_automatic_cycle(
            scenario.with_solver(rtol=found.solver.rtol, slots=found.solver.slots), found.cycle, found
        )
    return Solution(scenario, run, estimate)


def is_checked(scenario: Scenario) -> bool:
    return scenario.solver.check


def verified(scenario: Scenario) -> tuple[Scenario, ErrorEstimate | None]:
    """The scenario as `simulate` would run it outside `jit`, with the estimate of its error unless the check is off."""
    if not is_checked(scenario):
        return scenario, None
    found, run, estimate = solution_of(scenario)
    used, planned = (max(itertools.chain(*each.trains), default=0) for each in (run.final_state, plan_of(found)))
    return found.with_solver(slots=used) if used > planned else found, estimate


def halved(scenario: Scenario) -> Scenario:
    return _scaled(scenario, 1 / 2)


def _scaled(scenario: Scenario, factor: float) -> Scenario:
    """With a fixed cycle that many times as long, and steps to match."""
    if factor == 1:
        return with_fixed_cycle(scenario, scenario.cycle)
    solver = scenario.solver
    rtol = solver.rtol or min(scenario.model.rtol, solver.tolerance or 1)
    slots = solver.slots and round(solver.slots / min(factor, 1))
    return with_fixed_cycle(scenario, scenario.cycle * factor, rtol=min(max(rtol * factor**2, 1e-13), 0.5), slots=slots)


def _lean(scenario: Scenario, horizon: float) -> Scenario:
    """With few slots for cohorts beyond the horizon, if that saves much."""
    size, lean = size_of(scenario), with_horizon(scenario, horizon)
    return lean if size.work * size.breadth > _LIGHT and size_of(lean).work < 0.8 * size.work else scenario


def _outlived(run: Run, horizon: float) -> bool:
    """Whether many are older in the end, as where crowding slows life down."""
    living = ((np.asarray(each.number * each.alive), each.mean["age"]) for each in run.final_state.cohorts.values())
    return any(number[np.asarray(age) > horizon].sum() > _OUTLIVING * number.sum() for number, age in living)


def _refined(
    scenario: Scenario, edges: Mapping[str, Array] | None, halvings: int, horizon: float = math.inf
) -> Solution:
    """Halves the cycle, at most so often, until the tolerance is met or the work would be too much.

    The `horizon` is a guess, and so is left out of the scenario that is returned, which may get other parameters.
    """
    tolerance, current = scenario.solver.tolerance or TOLERANCE, _scaled(scenario, 1)
    budget = _WORK * (20 if scenario.solver.tolerance else 1) / size_of(current).breadth
    horizon = math.inf if _lean(current, horizon) is current else horizon
    run, rough = _run_and_rough(_lean(current, horizon), edges)
    if horizon < math.inf and (run.status != Status.OK or _outlived(run, horizon)):
        return _refined(scenario, edges, halvings)
    if run.status != Status.OK and halvings:  # too long a cycle can itself be the cause
        if size_of(finer := _scaled(scenario, 1 / 4)).work > budget:
            raise ComputationError(
                f"{failure_of(current, int(run.status))} The cause may also be the cycle of {current.cycle:g}. A "
                f"shorter one takes long and was not tried: give the solver a 'cycle' of {finer.cycle:g}."
            )
        retried = _run_and_rough(finer, edges)
        current, (run, rough) = (finer, retried) if retried[0].status == Status.OK else (current, (run, rough))
    estimate = _first_estimate(current, run, rough)
    confirmable = not halvings and rough and _is_doubtful(scenario, estimate) and size_of(current).halves
    if confirmable and size_of(halved(current)).work <= budget:
        with contextlib.suppress(ComputationError):  # it may be only the rough run that is wrong
            estimate = _first_estimate(current, run, None)
    only_young = size_of(_lean(current, horizon)).merges  # most errors arise in youth, and finer old ones cost most
    first, throughout = estimate, not only_young
    while halvings and estimate.error > tolerance:
        # Each new cycle compiles anew, so go at once as far as an order between the first and the second needs.
        wanted = min(math.ceil(math.log2(min(estimate.error / tolerance, 1e3)) / 1.5), halvings, 3)
        tried = {k: with_earlier_joins(_scaled(current, 2.0**-k), k * only_young) for k in range(wanted, 0, -1)}
        most = budget * (2 if estimate.error > LENIENCE * tolerance else 1)
        steps = next((k for k, each in tried.items() if size_of(_lean(each, horizon)).work <= most), 0)
        if not steps:
            break
        comparable = steps == 1 and not only_young and size_of(current).halves
        before, error, current, halvings = run, estimate.error, tried[steps], halvings - steps
        if comparable:
            run = checked_run(current, edges)
            estimate = _estimate(current, before.observables, run.observables, 1 / 2)
        else:
            run, rough = _run_and_rough(_lean(current, horizon), edges)
            estimate = _first_estimate(current, run, rough)
        only_young &= estimate.error < error / 1.5**steps
        horizon = horizon if only_young else math.inf
    estimate = _by_order(first, estimate) if throughout else estimate
    if run.stiff and not scenario._alone and (missed := missed_at_birth(current)):
        errors = {name: max(each, missed) for name, each in estimate.errors.items()}
        estimate = ErrorEstimate(estimate.cycle, errors, max(estimate.error, missed))
    return Solution(current, run, estimate)


def _by_order(first: ErrorEstimate, last: ErrorEstimate) -> ErrorEstimate:
    """Below first order, as under a death rate that is infinite at birth, much is left beyond the last difference."""
    halvings = math.log2(first.cycle / last.cycle)
    if halvings < _TELLING or not first.error > last.error > 0:
        return last
    factor = min(max(1 / ((first.error / last.error) ** (1 / halvings) - 1), 1), _SLOWEST)
    return ErrorEstimate(last.cycle, {name: factor * each for name, each in last.errors.items()}, factor * last.error)


def _run_and_rough(scenario: Scenario, edges: Mapping[str, Array] | None) -> tuple[Run, Rough | None]:
    """With a run of the same program at twice the cycle, unless events leave no room for that or one of them fails."""
    own, coarse_cycles = size_of(scenario), size_of(_scaled(scenario, 2)).cycles
    if coarse_cycles > 0.7 * own.cycles:
        return attempted_run(scenario, edges), None
    # An output within a cycle costs as much as the cycle.
    stride = max(len(scenario.times) // max(coarse_cycles, _COMPARED), 1)
    run = attempted_run(scenario, edges, Grid(False, np.asarray(len(scenario.times) - 1), stride))
    if run.status != Status.OK:
        return run, None
    # Once nothing changes any more, there is nothing more to check.
    last = settled_at(run.observables, (scenario.solver.tolerance or TOLERANCE) / 10)
    outputs = slice(0, last + stride, stride)
    rough = attempted_run(scenario, edges, Grid(True, np.asarray(last + stride - 1), stride))
    values = {name: np.asarray(each)[outputs] for name, each in rough.observables.items()}
    return run, Rough(outputs, values) if rough.status == Status.OK else None


def _first_estimate(scenario: Scenario, run: Run, rough: Rough | None) -> ErrorEstimate:
    """Without a `rough` run, from one at half the cycle. Raises if `run` has failed."""
    if run.status != Status.OK:
        raise failure_of(scenario, int(run.status))
    if rough:
        kept = {name: np.asarray(values)[rough.outputs] for name, values in run.observables.items()}
        return _estimate(scenario, rough.observables, kept, 1 / 2)
    share = min(1, (scenario.end - scenario.start or 1) / size_of(scenario).cycles / scenario.cycle)
    return _estimate(scenario, run.observables, checked_run(_scaled(scenario, share / 2)).observables, SAFETY)


def _estimate(
    scenario: Scenario, rough: Mapping[str, ArrayLike], better: Mapping[str, ArrayLike], factor: float
) -> ErrorEstimate:
    """The finer run's error is a third of the difference at second order, and all of it at first."""
    found = differences(rough, better, "survival" if scenario._alone else "total", _traces(scenario))
    errors = {name: factor * found[name] for name in scenario.observables}
    # Of food that is held at zero at every output, only noise is left. A real error would show in the animals.
    held = structure_of(scenario.model).rewritten.holders_of
    decisive = [error for name, error in errors.items() if not (held(name) and found[name] > _NOISE)]
    return ErrorEstimate(scenario.cycle, errors, max(decisive, default=0.0))


def _traces(scenario: Scenario) -> dict[str, float]:
    """By state of the environment, what is left of a pulse or of the initial amount when it no longer matters."""
    supplies = [initial_environment(scenario.model) | scenario.environment]
    supplies += [event.amounts for event in scenario.events if isinstance(event, Feed | Renew)]
    return {name: _TRACE * max(abs(float(each.get(name, 0))) for each in supplies) for name in supplies[0]}


def _is_doubtful(scenario: Scenario, estimate: ErrorEstimate) -> bool:
    return estimate.error > (scenario.solver.tolerance or LENIENCE * TOLERANCE)


def _warn_if_coarse(scenario: Scenario, estimate: ErrorEstimate) -> None:
    if not _is_doubtful(scenario, estimate):
        return
    worst = max(estimate.errors, key=estimate.errors.__getitem__)
    if scenario.cycle_is_automatic:
        remedy = "A finer one would take long. Shorten the run, or give the solver a shorter 'cycle' or a 'tolerance'."
    elif scenario.solver.cycle is None:
        remedy = "That is the cycle of the saved state. Give the solver a shorter 'cycle'."
    else:
        remedy = "Shorten the solver's 'cycle', or leave it out to have it chosen."
    warnings.warn(
        f"The relative error of '{worst}' is about {estimate.error:.1e} at a cycle of {estimate.cycle:g}, above the "
        f"tolerance of {scenario.solver.tolerance or TOLERANCE:g}. {remedy}",
        AccuracyWarning,
        stacklevel=4,
    )


def _require_values(scenario: Scenario, what: str) -> None:
    if is_tracing(scenario):
        raise InputError(
            f"{what} compares runs, which cannot be done under jax.jit, jax.grad or jax.vmap. Call it outside them."
        )
