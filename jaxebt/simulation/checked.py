"""A run that raises when it fails, and says why."""

from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.instant import Carry, snapshots_between_cycles
from jaxebt.engine.cohorts.snapshot import Snapshot, with_effects
from jaxebt.engine.cohorts.thresholds.shares import sides
from jaxebt.engine.grids import Grid, run_on
from jaxebt.engine.numerics.arithmetic import added, as_float, moved
from jaxebt.engine.numerics.compiling import called
from jaxebt.engine.plan import Plan, plan_of
from jaxebt.engine.run import Run, run, traced_run
from jaxebt.engine.status import Status, message
from jaxebt.errors import ComputationError, InputError
from jaxebt.modelling.parameters import is_traced
from jaxebt.modelling.rates import Rates, Scalars, environment_rates, label
from jaxebt.modelling.views import values_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.solver import MAX_SLOTS
from jaxebt.scenario.state import Cohorts


def plain_run(scenario: Scenario, edges: Mapping[str, Array] | None, grid: Grid | None) -> Run:
    return called(run, scenario, edges) if grid is None else called(run_on, scenario, edges, grid)


runner = ContextVar("runner", default=plain_run)
"""`plain_run`, or a stand-in that gives the same result."""


def checked_run(scenario: Scenario, edges: Mapping[str, Array] | None = None) -> Run:
    """Under `jit`, `grad` or `vmap` it is plain `run`. Outside them a failure raises."""
    result = attempted_run(scenario, edges)
    if not is_traced(result) and result.status != Status.OK:
        raise failure_of(scenario, int(result.status))
    return result


def failure_of(scenario: Scenario, status: int) -> ComputationError:
    return ComputationError(_diagnosis(scenario, status))


def attempted_run(scenario: Scenario, edges: Mapping[str, Array] | None = None, grid: Grid | None = None) -> Run:
    """Outside `jit`, `grad` and `vmap`, default slots are doubled as needed."""
    result = runner.get()(scenario, edges or None, grid)
    if is_traced(result):
        return result
    automatic = scenario.solver.slots is None
    while _awaited(result) == Status.SLOTS and automatic:
        slots = max(slots for trains in result.final_state.trains for slots in trains)
        if slots >= MAX_SLOTS:
            break
        scenario = scenario.with_solver(slots=min(2 * slots, MAX_SLOTS))
        try:
            result = runner.get()(scenario, edges or None, grid)
        except InputError as error:
            raise ComputationError(f"The oldest cohorts differ too much to merge. {error}") from error
    return result


def _awaited(result: Run) -> int:
    """Its status. Unlike that of a plain int(), this wait ends on Ctrl-C."""
    return int(np.asarray(result.status.block_until_ready()))


@jax.jit
def _last_good_state(scenario: Scenario) -> Carry:
    return traced_run(scenario, None)[1]


def _diagnosis(scenario: Scenario, status: int) -> str:
    if status in (Status.OUT_OF_RANGE, Status.COARSE):
        return message(status)
    carry = _last_good_state(scenario)
    text = f"The run failed after time {float(carry.time):g}. "
    if status != Status.NOT_FINITE:
        return text + message(status)
    largest = max(
        float(np.max(np.abs(values)))
        for values in jax.tree.leaves((carry.environment, [c.number for c in carry.cohorts]))
    )
    if largest > np.finfo(carry.time.dtype).max ** 0.5:
        return text + "The numbers grew beyond what a computer can hold. Shorten the run, or limit their growth."
    for method, values in _rates(plan_of(scenario), scenario, carry):
        if not all(np.isfinite(each).all() for each in jax.tree.leaves(values)):
            hint = " A look back beyond the model's `memory` is NaN too." if carry.history else ""
            return text + f"{method} gave NaN or infinity. Guard its divisions, roots and logarithms.{hint}"
    return text + message(status) + " A root, logarithm or division in one of its methods is the usual cause."


def _rates(plan: Plan, scenario: Scenario, carry: Carry) -> Iterator[tuple[str, PyTree[Array]]]:
    """Each method's values at the last good state, and along rough steps through the cycle that failed."""
    model = scenario.model
    for _ in range(9):
        everyone = snapshots_between_cycles(plan, model, carry.time, carry)
        yield label(model, "derived"), values_of(everyone[0].rates.env)
        impact: Scalars = dict.fromkeys(plan.structure.impacts, 0.0)
        cohorts, step = [], scenario.cycle / 6
        for snapshot in everyone:
            rates = Rates(snapshot.rates.population, snapshot.rates.life, snapshot.rates.env)

            def each(
                x: Scalars, shares: Scalars, rates: Rates = rates, everyone: Sequence[Snapshot] = everyone
            ) -> list[PyTree[Scalar]]:
                x = with_effects(rates, everyone, x, shares)
                return [
                    rates.distances("thresholds", x),
                    rates.growth(x, shares),
                    rates.number("mortality", x, shares),
                    rates.offspring("fecundity", x, shares),
                    rates.contribution("impact", x, shares),
                    rates.contribution("observables", x, shares),
                ]

            yield label(rates.population, "birth_state"), rates.birth_states()
            values = jax.vmap(lambda x, rates=rates, each=each: as_float(each(x, sides(rates, x))))(
                snapshot.cohorts.mean
            )
            names = ("thresholds", "growth", "mortality", "fecundity", "impact", "observables")
            yield from ((label(rates.population, name), value) for name, value in zip(names, values, strict=True))
            impact = added(impact, snapshot.summed([values[4]]))
            old = snapshot.cohorts
            cohorts.append(Cohorts(old.number, old.alive, moved(old.mean, values[1], step), old.spread))
        change = environment_rates(model, plan.structure.environment, everyone[0].rates.env, impact)
        yield label(model, "environment"), change
        carry = carry._replace(
            time=carry.time + step, environment=moved(carry.environment, change, step), cohorts=tuple(cohorts)
        )
