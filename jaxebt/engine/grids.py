"""One compiled run that is told, when it is called, how long its cohort cycles are and when to stop.

Its plan lists the intervals of several grids, one after another, and a call solves a stretch of that list.
All grids use the slots of the finest.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxebt._types import Flag
from jaxebt.engine.alone import needs_no_cycles, run_alone
from jaxebt.engine.jumps.renumbering import slots_of
from jaxebt.engine.numerics.arithmetic import chosen
from jaxebt.engine.plan import Interval, Layout, Plan, Train, plan_of, with_moves
from jaxebt.engine.run import Run, finished, finished_alone, outset
from jaxebt.engine.scan import scan_span, unless_failed
from jaxebt.modelling.parameters import replaced
from jaxebt.scenario.scenario import Scenario

COARSENINGS = (1, 2, 4, 8)  # by grid, its cycle over the scenario's


class Route(NamedTuple):
    """The intervals to solve, from `first` up to `stop`, and the one that gives each output."""

    first: Int[np.ndarray, ""]
    stop: Int[np.ndarray, ""]
    outputs: Int[np.ndarray, " times"]

    def until(self, output: int) -> "Route":
        """Ends at that output, and repeats it for the later ones."""
        last = self.outputs[output]
        return Route(self.first, np.asarray(last + 1), np.minimum(self.outputs, last))


def routes_of(
    scenario: Scenario, needed: tuple[float, ...], coarsenings: tuple[int, ...] = COARSENINGS, widening: int = 1
) -> tuple[Plan, list[Route]]:
    """A route for each grid. The coarse ones give only the `needed` output times, and repeat them for the others.

    Their joined cohorts have a `widening`.
    """
    sparse = replaced(scenario, {"_output": needed})
    plans = [plan_of(scenario), *(plan_of(sparse.with_solver(cycle=k * scenario.cycle)) for k in coarsenings[1:])]
    following = np.minimum(np.searchsorted(needed, scenario.times), len(needed) - 1)
    outputs = [plans[0].outputs, *(plan.outputs[following] for plan in plans[1:])]
    ends = np.cumsum([0, *(len(plan.intervals.time) for plan in plans)])
    routes = [
        Route(*(np.asarray(each, np.int32) for each in (ends[grid], ends[grid + 1], ends[grid] + outputs[grid])))
        for grid in range(len(plans))
    ]
    coarse = (with_moves(plan.intervals, _layouts_on(plans[0], plan.intervals, widening)) for plan in plans[1:])
    intervals = jax.tree.map(lambda *parts: np.concatenate(parts), plans[0].intervals, *coarse)
    return dataclasses.replace(plans[0], intervals=intervals), routes


def _layouts_on(plan: Plan, intervals: Interval, widening: int) -> list[Layout]:
    """The same slots, with joins that suit other intervals."""
    grid = np.append(intervals.time[:1], (intervals.time + intervals.duration)[intervals.commits])

    def adapted(train: Train) -> Train:
        return dataclasses.replace(train, rotation=train.rotation and train.rotation.on(grid, widening))

    return [dataclasses.replace(layout, trains=tuple(map(adapted, layout.trains))) for layout in plan.layouts]


def _coarser_throughout(intervals: Interval, first: int) -> Interval:
    """A brief cycle between two breaks is the same on the coarse grid, which begins at `first`.

    Its ramps are made twice as wide there, or else the check would not see their error.
    """
    own = np.maximum(np.searchsorted(intervals.time[:first], intervals.time, "right") - 1, 0)
    same = (np.arange(len(own)) >= first) & np.isclose(intervals.cycle, intervals.cycle[own], rtol=1e-6, atol=0)
    return intervals._replace(cycle=np.where(same, 2, 1) * intervals.cycle)


def run_along(
    scenario: Scenario, needed: tuple[float, ...], route: Route
) -> tuple[dict[str, Float[Array, " times"]], Int[Array, ""], Float[Array, ""]]:
    """The observables, which mean nothing unless the status is OK; the status; and the steps. No reverse mode."""
    if needs_no_cycles(scenario):
        observed, status = run_alone(scenario)
        return observed, jnp.int32(status), jnp.ones(())
    plan, span = routes_of(scenario, needed)[0], (jnp.asarray(route.first), jnp.asarray(route.stop))
    end, seen, steps = scan_span(plan, *outset(plan, scenario, {}), span)
    observed = {name: values[route.outputs] for name, values in seen.observables.items()}
    return observed, end.status.astype(jnp.int32), steps


class Grid(eqx.Module):
    """The scenario's own, or else the `coarse` one of twice its cycle, which gives only every `stride`th output.

    The run ends at the `last` output, and repeats it for the later ones.
    """

    coarse: Flag
    last: Int[np.ndarray, ""]
    stride: int = eqx.field(static=True)


@jax.jit
def run_on(scenario: Scenario, edges: Mapping[str, Array] | None, grid: Grid) -> Run:
    """A run and the check of its error as one program, to compile once. A coarse run's final state means nothing."""
    if needs_no_cycles(scenario):
        return finished_alone(scenario, jnp.where(grid.coarse, 16.0, 1.0))
    # With the widening, the check also sees the error of joining cohorts.
    plan, routes = routes_of(scenario, tuple(scenario.times[:: grid.stride].tolist()), (1, 2), widening=2)
    first, stop, outputs = (jnp.where(grid.coarse, coarse, own) for own, coarse in zip(*routes, strict=True))
    stop = jnp.where(grid.last < len(outputs) - 1, outputs[grid.last] + 1, stop)
    outputs = jnp.minimum(outputs, stop - 1)
    plan = dataclasses.replace(plan, intervals=_coarser_throughout(plan.intervals, int(routes[1].first)))
    inputs, carry, schedules = outset(plan, scenario, dict(edges or {}))
    if plan.intervals.moves and scenario.state:
        wider = _layouts_on(plan, jax.tree.map(lambda each: each[routes[1].first :], plan.intervals), 2)
        orders = (old.order(False)[np.argsort(new.order(False))] for old, new in zip(plan.layouts, wider, strict=True))
        carry = carry._replace(cohorts=chosen(grid.coarse, tuple(map(slots_of, carry.cohorts, orders)), carry.cohorts))
    end, seen, _ = scan_span(plan, inputs, carry, schedules, (first, stop))
    return finished(scenario, plan, end, jax.tree.map(lambda each: each[outputs], unless_failed(seen, end.status)))
