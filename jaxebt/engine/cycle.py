"""One leg of a run: set up the equations, solve them, renumber, and observe."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxebt.engine.arithmetic import as_float, chosen
from jaxebt.engine.broods import Brood, broods_of, newborn_rates
from jaxebt.engine.census import Census
from jaxebt.engine.field import Boundary, Equations, Progress
from jaxebt.engine.history import remembered
from jaxebt.engine.instant import Carry, approaches_of, censuses_between_cycles, remembered_values
from jaxebt.engine.interventions import intervened
from jaxebt.engine.moulting import moulted
from jaxebt.engine.observe import Observation, observe
from jaxebt.engine.plan import Leg, Plan
from jaxebt.engine.renumbering import admitted, closed, overcrowded, without_losses
from jaxebt.engine.schedules import model_after, model_during
from jaxebt.engine.spawning import spawned
from jaxebt.engine.status import Status, first_failure
from jaxebt.engine.steps import Solved
from jaxebt.engine.thresholds import settled
from jaxebt.modelling.model import Model
from jaxebt.modelling.scenario import Scenario
from jaxebt.modelling.state import Cohorts

OVERDRAWN = 1e-3  # of an amount at the start of the cycle


class Inputs(NamedTuple):
    """What all legs share."""

    scenario: Scenario
    edges: dict[str, jax.Array]


def advance(
    plan: Plan, inputs: Inputs, carry: Carry, leg: Leg, solve: Callable[[Equations], Solved]
) -> tuple[Carry, Observation, Solved]:
    scenario, running = inputs.scenario, carry.status == Status.OK
    # After a failure the legs take no time, so that a batch does not wait for it.
    leg = leg._replace(duration=jnp.where(running, leg.duration, 0))
    equations = equations_of(plan, scenario.model, leg, carry)
    solved = solve(equations)
    end, crowded = _renumbered(equations, solved.end)
    end = at_instant(plan, scenario, leg, moulted(plan, model_during(scenario.model, leg, leg.duration), leg, end))

    @jax.jit  # traced once, for the shape and for the value
    def look(inputs: Inputs, leg: Leg, end: Carry) -> tuple[Observation, Any]:
        return observe(plan, *inputs, model_after(inputs.scenario.model, leg), leg.time + leg.duration, end)

    blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), look.eval_shape(inputs, leg, end))
    observation, implied = jax.lax.cond(leg.observes, look, lambda *_: blank, inputs, leg, end)
    amounts = [name for name in carry.environment if name not in scenario.model.signed]
    checks = [(~running, carry.status), (solved.status != Status.OK, solved.status), (implied != Status.OK, implied)]
    checks += [
        (_overdrawn(carry.environment[name], solved.end.environment[name]), Status.NEGATIVE_AMOUNT) for name in amounts
    ]
    status = first_failure([*checks, (crowded, Status.SLOTS)])
    return chosen(leg.commits & (status == Status.OK), end, carry)._replace(status=status), observation, solved


def _overdrawn(start: Any, end: Any) -> Any:
    return end < jnp.minimum(start, 0) - OVERDRAWN * abs(start)


def at_instant(plan: Plan, scenario: Scenario, leg: Leg, carry: Carry) -> Carry:
    """Spawning, and then the events, at the end of `leg`."""
    if any("age_class" in layout.life.counters for layout in plan.layouts):
        model, due = model_after(scenario.model, leg), jnp.any(jnp.array(leg.spawns) >= 0)
        carry = jax.lax.cond(due, lambda carry: spawned(plan, model, leg, carry), lambda carry: carry, carry)
    return intervened(plan, scenario, leg, carry)


def equations_of(plan: Plan, base: Model, leg: Leg, carry: Carry) -> Equations:
    model = model_during(base, leg, 0.0)
    everyone = censuses_between_cycles(plan, model, leg.time, carry)
    textbook = plan.solver.scheme == "textbook"
    found = [{} for _ in everyone] if textbook else approaches_of(plan, model, leg.time, carry, everyone)
    cohorts, switching, widths = [], [], []
    for census, approach in zip(everyone, found, strict=True):
        rates, old = census.rates, census.cohorts
        switching.append({name: approach[name] for name in rates.life.switches if approach})
        widths.append({name: each.least_width(leg.cycle) for name, each in approach.items()})
        if switching[-1]:
            states = jax.vmap(functools.partial(settled, rates, cycle=leg.cycle))(old.mean, old.spread, approach)
            old = Cohorts(old.number, old.alive, *states)
        cohorts.append(old)
    boundaries = tuple(_boundaries(plan, index, everyone) for index in range(len(everyone)))
    first, start = remembered_values(plan, everyone[0].rates), carry._replace(cohorts=tuple(cohorts))
    return Equations(plan, base, leg, start, first, tuple(switching), tuple(widths), boundaries)


def _boundaries(plan: Plan, index: int, everyone: Sequence[Census]) -> dict[str, Boundary]:
    census = everyone[index]
    rates, found = census.rates, {}
    inherited = broods_of(census, everyone, "fecundity") if rates.life.inherited else {}
    for kind in (train.kind for train in plan.layouts[index].trains if train.source == "born"):
        origin = inherited.get(kind) or Brood(0.0, rates.birth_states()[kind], dict.fromkeys(rates.life.inherited, 0.0))
        velocity = newborn_rates(rates, everyone, origin.mean)[0]
        # The textbook linearises about the birth state itself.
        found[kind] = Boundary(origin, dict.fromkeys(velocity, 0.0) if plan.solver.scheme == "textbook" else velocity)
    return as_float(found)


def _renumbered(equations: Equations, end: Progress) -> tuple[Carry, Any]:
    """The state at the end of the solve, and whether its slots have run out."""
    plan, start, duration = equations.plan, equations.start, equations.leg.duration
    rates, populations, newborns = equations.unpacked(duration, end)
    cohorts, crowded, tally = [], jnp.array(False), start.tally
    for index, (layout, each) in enumerate(zip(plan.layouts, rates, strict=True)):
        boundaries = equations.boundaries[index]
        young = dict(zip(sorted(boundaries), newborns[index], strict=True))
        arrivals = {
            train: closed(each, train.kind, young[train.kind], boundaries[train.kind].origin.spread, plan.solver.scheme)
            for train in layout.trains
            if train.source == "born"
        }
        old = without_losses(each, populations[index], start.cohorts[index], equations.widths[index])
        cohorts.append(admitted(old, arrivals, equations.leg.earlier, each))
        crowded |= overcrowded(each, layout, start.cohorts[index])
        if layout.life.alone:
            survival = tally["survival"] * jnp.exp(-jnp.ravel(end.populations[index].hazard)[0])
            tally = {"offspring": tally["offspring"] + end.offspring, "survival": survival}
    history = remembered(start.history, duration, equations.first, remembered_values(plan, rates[0]), end.integrals)
    moved_on = duration > 0
    previous, span = chosen(moved_on, (start.environment, duration), (start.previous, start.span))
    time = equations.leg.time + duration
    return Carry(time, end.environment, previous, span, tuple(cohorts), history, tally, start.status), crowded
