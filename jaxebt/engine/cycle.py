"""One interval of a run: set up the equations, solve them, renumber, and observe."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.broods import Brood, broods_of, newborn_spread, newborn_velocity
from jaxebt.engine.cohorts.history import remembered
from jaxebt.engine.cohorts.instant import (
    Carry,
    approaches_of,
    has_undefined_rates,
    rates_between_cycles,
    remembered_values,
    snapshots_between_cycles,
    snapshots_of,
)
from jaxebt.engine.cohorts.schedules import model_after, model_during
from jaxebt.engine.cohorts.snapshot import Snapshot, with_effects
from jaxebt.engine.cohorts.switches import next_widths, switches_of
from jaxebt.engine.cohorts.thresholds.approach import least_widths, settled, widened
from jaxebt.engine.cohorts.thresholds.edges import WAY
from jaxebt.engine.cohorts.thresholds.excursions import first_record
from jaxebt.engine.cohorts.thresholds.shares import first_marks
from jaxebt.engine.jumps.crossing import after_crossings
from jaxebt.engine.jumps.interventions import intervened
from jaxebt.engine.jumps.merging import narrowed
from jaxebt.engine.jumps.moults import moulted
from jaxebt.engine.jumps.renumbering import closed, entered, overcrowded, without_losses
from jaxebt.engine.jumps.spawning import spawned
from jaxebt.engine.numerics.arithmetic import as_float, chosen
from jaxebt.engine.numerics.repeats import without_repeats
from jaxebt.engine.observe import Observation, observe
from jaxebt.engine.ode.field import Boundary, Equations
from jaxebt.engine.ode.holding import is_held, with_holds
from jaxebt.engine.ode.leftovers import with_leftovers
from jaxebt.engine.ode.steps import Solved
from jaxebt.engine.plan import Interval, Plan
from jaxebt.engine.rotation import Rotation
from jaxebt.engine.status import Status, first_failure
from jaxebt.modelling.model import Model
from jaxebt.modelling.views import extended, values_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.state import Cohorts

OVERDRAWN = 1e-3  # of an amount at the start of the cycle


class Inputs(NamedTuple):
    """What all intervals share."""

    scenario: Scenario
    edges: dict[str, jax.Array]


def advance(
    plan: Plan, inputs: Inputs, carry: Carry, interval: Interval, solve: Callable[[Equations], Solved]
) -> tuple[Carry, Observation, Solved]:
    """A failure keeps the state from before it."""
    end, observation, solved = attempted(plan, inputs, carry, interval, solve)
    kept = chosen(interval.commits & (end.status == Status.OK), end, carry)
    return kept._replace(status=end.status), observation, solved


def attempted(
    plan: Plan, inputs: Inputs, carry: Carry, interval: Interval, solve: Callable[[Equations], Solved]
) -> tuple[Carry, Observation, Solved]:
    scenario, running = inputs.scenario, carry.status == Status.OK
    # After a failure the intervals take no time, so that a batch does not wait for it.
    interval = interval._replace(duration=jnp.where(running, interval.duration, 0))
    equations = with_leftovers(equations_of(plan, scenario.model, interval, carry), scenario.events)
    solved = solve(equations)
    end, crowded = _renumbered(equations, solved)
    end = at_instant(
        plan,
        scenario,
        interval,
        moulted(plan, model_during(scenario.model, interval, interval.duration), interval, end),
    )

    @jax.jit  # traced once, for the shape and for the value
    @without_repeats
    def look(inputs: Inputs, interval: Interval, end: Carry) -> tuple[Observation, Float[Array, ""]]:
        return observe(plan, *inputs, interval, end)

    blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), look.eval_shape(inputs, interval, end))
    observation, implied = jax.lax.cond(interval.observes, look, lambda *_: blank, inputs, interval, end)
    amounts = [name for name in carry.environment if name not in scenario.model.signed]
    checks = [(~running, carry.status), (solved.status != Status.OK, solved.status), (implied != Status.OK, implied)]
    checks += [(_overdrawn(equations, solved, name), Status.NEGATIVE_AMOUNT) for name in amounts]
    undefined = has_undefined_rates(plan, model_after(scenario.model, interval), end)
    status = first_failure([*checks, (undefined, Status.NOT_FINITE), (crowded, Status.SLOTS)])
    return end._replace(status=status), observation, solved


def _overdrawn(equations: Equations, solved: Solved, name: str) -> Flag:
    start, end = equations.start.environment[name], solved.end.environment[name]
    return (end < jnp.minimum(start, 0) - OVERDRAWN * abs(start)) & ~is_held(equations, name)


def at_instant(plan: Plan, scenario: Scenario, interval: Interval, carry: Carry) -> Carry:
    """Spawning, and then the events, at the end of `interval`."""
    if any("age_class" in layout.life.counters for layout in plan.layouts):
        model, due = model_after(scenario.model, interval), jnp.any(jnp.array(interval.spawns) >= 0)
        carry = jax.lax.cond(due, lambda carry: spawned(plan, model, interval, carry), lambda carry: carry, carry)
    return intervened(plan, scenario, interval, carry)


def equations_of(plan: Plan, base: Model, interval: Interval, carry: Carry) -> Equations:
    model = model_during(base, interval, 0.0)
    carry = _marked(plan, model, interval, carry)
    everyone = snapshots_between_cycles(plan, model, interval.time, carry)
    textbook = plan.solver.scheme == "textbook"
    found = (
        [{} for _ in everyone] if textbook else approaches_of(plan, model, interval, carry, everyone, interval.cycle)
    )
    cohorts, switching, widths = [], [], []
    for snapshot, approach in zip(everyone, found, strict=True):
        rates, old = snapshot.rates, snapshot.cohorts
        switching.append({name: approach[name] for name in rates.life.switches if approach})
        narrowest = functools.partial(least_widths, rates, cycle=interval.cycle, duration=interval.duration)
        widths.append(jax.vmap(narrowest)(old.mean, old.spread, approach))
        if rates.life.edged and not textbook:
            growth = snapshot.mapped(
                lambda x, shares, own=rates: own.growth(with_effects(own, everyone, x, shares), shares)
            )
            widths[-1] |= {WAY + name: speed * interval.cycle / 2 for name, speed in growth[0].items()}
        if switching[-1]:
            states = jax.vmap(functools.partial(settled, rates, cycle=interval.cycle))(old.mean, old.spread, approach)
            old = Cohorts(old.number, old.alive, *states)
        cohorts.append(old)
    boundaries = tuple(_boundaries(plan, index, everyone, interval.cycle) for index in range(len(everyone)))
    first, start = remembered_values(plan, everyone[0].rates), carry._replace(cohorts=tuple(cohorts))
    switches = switches_of(plan, base, interval, everyone[0].rates.env, carry.previous, carry.span)
    origins = ({kind: each.origin.mean for kind, each in own.items()} for own in boundaries)
    records = tuple(map(first_record, (snapshot.rates for snapshot in everyone), cohorts, origins))
    return with_holds(
        Equations(plan, base, interval, start, first, tuple(switching), tuple(widths), boundaries, switches, records)
    )


def _marked(plan: Plan, model: Model, interval: Interval, carry: Carry) -> Carry:
    if not any(layout.life.irreversible for layout in plan.layouts):
        return carry
    cohorts = [
        Cohorts(
            old.number, old.alive, jax.vmap(functools.partial(first_marks, rates))(old.mean, old.spread), old.spread
        )
        for rates, old in zip(rates_between_cycles(plan, model, interval.time, carry), carry.cohorts, strict=True)
    ]
    return carry._replace(cohorts=tuple(cohorts))


def _boundaries(plan: Plan, index: int, everyone: Sequence[Snapshot], cycle: Scalar) -> dict[str, Boundary]:
    snapshot = everyone[index]
    rates, found = snapshot.rates, {}
    inherited = broods_of(snapshot, everyone, "fecundity") if rates.life.inherited else {}
    for kind in (train.kind for train in plan.layouts[index].trains if train.source == "born"):
        origin = inherited.get(kind) or Brood(0.0, rates.birth_states()[kind], dict.fromkeys(rates.life.inherited, 0.0))
        velocity, fast = newborn_velocity(rates, everyone, origin.mean, cycle)
        if plan.solver.scheme == "textbook":  # it linearises about the birth state itself
            velocity, fast = dict.fromkeys(velocity, 0.0), 0.0
        found[kind] = Boundary(origin, velocity, fast)
    return as_float(found)


def _renumbered(equations: Equations, solved: Solved) -> tuple[Carry, Flag]:
    """The state at the end of the solve, and whether its slots have run out."""
    plan, start, interval = equations.plan, equations.start, equations.interval
    duration, end = interval.duration, solved.end
    rates, populations, newborns = equations.unpacked(duration, end)
    previous, summed = start.environment, rates
    everyone = snapshots_of(plan, rates, populations, equations.widths, newborns)
    if equations.switches.widths or plan.structure.lagged or any(layout.life.irreversible for layout in plan.layouts):
        summed = [snapshot.rates for snapshot in everyone]
        previous = previous | next_widths(plan, equations.switches, everyone[0].rates.env)
        previous |= {name: everyone[0].rates.env[name] for name in plan.structure.lagged}
        earlier = rates_between_cycles(plan, model_during(equations.model, interval, 0.0), start.time, start)
        env = extended(everyone[0].rates.env, values_of(earlier[0].env))
        populations = [
            after_crossings(snapshot, everyone, old, env, widths, duration)
            for snapshot, old, widths in zip(everyone, start.cohorts, equations.widths, strict=True)
        ]
    cohorts, crowded, tally = [], jnp.array(False), start.tally
    for index, (layout, each) in enumerate(zip(plan.layouts, rates, strict=True)):
        boundaries = equations.boundaries[index]
        young = dict(zip(sorted(boundaries), newborns[index], strict=True))
        record, scheme = end.populations[index].record, plan.solver.scheme
        narrow = functools.partial(newborn_spread, everyone[index].rates, everyone, age=duration)
        arrivals = {
            train: closed(each, kind, young[kind], boundaries[kind].origin.spread, record, scheme, narrow)
            for train in layout.trains
            if train.source == "born"
            for kind in [train.kind]
        }
        old = without_losses(each, populations[index], start.cohorts[index], equations.widths[index])
        if layout.life.holding and (approach := equations.approaches[index]):
            spread = jax.vmap(functools.partial(widened, each))(old.mean, old.spread, approach, equations.widths[index])
            old = Cohorts(old.number, old.alive, old.mean, spread)
        if layout.life.risks and any(isinstance(train.rotation, Rotation) for train in layout.trains):
            old = narrowed(each, start.cohorts[index], old, duration)
        for train, arrival in arrivals.items():
            old = entered(summed[index], old, train, arrival, interval)
        cohorts.append(old)
        crowded |= overcrowded(each, layout, start.cohorts[index])
        tally = end.populations[index].tallied(each, tally)
    history = remembered(start.history, duration, equations.first, remembered_values(plan, rates[0]), end.integrals)
    recent = chosen(duration > 0, (previous, duration, solved.first), (start.previous, start.span, start.step))
    time = interval.time + duration
    return Carry(time, end.environment, *recent, tuple(cohorts), history, tally, start.status), crowded
