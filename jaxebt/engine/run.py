"""A whole run, as a pure function of its scenario."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxebt._types import Flag, Scalar
from jaxebt.engine.alone import needs_no_cycles, run_alone
from jaxebt.engine.cohorts.instant import Carry
from jaxebt.engine.cohorts.schedules import model_after, scheduled
from jaxebt.engine.cycle import Inputs, at_instant
from jaxebt.engine.jumps.renumbering import slots_of
from jaxebt.engine.numerics.arithmetic import as_float
from jaxebt.engine.numerics.meshes import on_mesh
from jaxebt.engine.observe import Observation
from jaxebt.engine.plan import Plan, plan_of
from jaxebt.engine.scan import Schedules, scan_intervals, unless_failed
from jaxebt.engine.start import initial_carry
from jaxebt.engine.status import Status
from jaxebt.errors import InputError
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.slopes import showing_unbounded
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.state import State

MAX_BINNED = 100_000_000


class Run(NamedTuple):
    observables: dict[str, jax.Array]
    status: jax.Array
    final_state: State
    distributions: dict[str, jax.Array]
    stiff: Flag = False  # whether the last cycle needed several steps


@jax.jit
@on_mesh
def run(scenario: Scenario, edges: Mapping[str, jax.Array] | None = None) -> Run:
    """A failed solve does not raise: it gives its status, and NaN for every value and gradient."""
    shown = showing_unbounded if structure_of(scenario.model).rewritten.roots_of else lambda values: values
    scenario = jax.tree.map(shown, scenario)
    if needs_no_cycles(scenario):
        found = finished_alone(scenario)
    else:
        plan, end, observed = traced_run(scenario, edges)
        found = finished(scenario, plan, end, jax.tree.map(lambda each: each[plan.outputs], observed))
    return jax.tree.map(lambda each: each if each is found.status or each is found.stiff else shown(each), found)


def finished(scenario: Scenario, plan: Plan, end: Carry, observed: Observation) -> Run:
    pairs = zip(plan.layouts, end.cohorts, strict=True)
    cohorts = {layout.life.name: slots_of(each, layout.order(at_end=True)) for layout, each in pairs}
    state = State(scenario.end, end.environment, end.previous, cohorts, plan.trains, end.history, plan.cycle)
    state, stiff = unless_failed(state, end.status), end.step < plan.cycle
    return Run(observed.observables, jnp.int32(end.status), state, observed.distributions, stiff)


def finished_alone(scenario: Scenario, slack: Scalar = 1.0) -> Run:
    observables, status = run_alone(scenario, slack)
    valid = jnp.where(status == Status.OK, 1.0, jnp.nan)
    observables = {name: valid * values for name, values in observables.items()}
    return Run(observables, status.astype(jnp.int32), State(scenario.end, {}, {}, {}, (), {}), {})


def traced_run(scenario: Scenario, edges: Mapping[str, jax.Array] | None) -> tuple[Plan, Carry, Observation]:
    """With the last state before any failure."""
    plan = plan_of(scenario)
    return plan, *scan_intervals(plan, *outset(plan, scenario, dict(edges or {})))


def outset(plan: Plan, scenario: Scenario, edges: dict[str, jax.Array]) -> tuple[Inputs, Carry, Schedules]:
    """What the scan over the intervals begins with."""
    scenario = replaced(scenario, {"model": with_constants(scenario.model, scenario.schedules)})
    for name, bounds in edges.items():
        if bounds.size * max(len(plan.intervals.time), *(layout.size for layout in plan.layouts)) > MAX_BINNED:
            raise InputError(
                f"The bins of '{name}' times the run's cycles or slots exceed the limit of {MAX_BINNED:,}. "
                "Ask for fewer bins, or continue from a final state for the part that needs them."
            )
    opening = plan.opening._replace(time=as_float(plan.opening.time), schedules=scheduled(scenario, plan.opening))
    carry = initial_carry(plan, scenario, model_after(scenario.model, opening))
    if max((*opening.events, *opening.spawns)) >= 0:
        carry = at_instant(plan, scenario, opening, carry)
    return Inputs(scenario, edges), carry, scheduled(scenario, plan.intervals)
