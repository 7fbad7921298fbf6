"""The steps of a run. They are the cycles of its plan, cut at the output times."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.history import History, recall_from
from jaxebt.engine.cohorts.instant import rates_at, remembered_values
from jaxebt.engine.cohorts.schedules import model_during
from jaxebt.engine.plan import Interval, Plan, plan_of
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.modelling.rewriting.programs import Switching
from jaxebt.scenario.events import Feed, Renew
from jaxebt.scenario.scenario import Scenario

_LEFTOVER = 1e-3  # of a ration: smaller amounts count by their absolute error


def timeline_of(scenario: Scenario) -> Plan:
    """A plan whose intervals follow each other. The first takes no time, and holds what happens at the start."""
    # Its cohorts serve only to draw the founders from, so they need few slots, and their whole spread.
    plan = plan_of(scenario.with_solver(slots=2, scheme="third_order"))
    intervals = jax.tree.map(lambda first, others: np.append([first], others), plan.opening, plan.intervals)
    ends = np.maximum.accumulate(intervals.time + intervals.duration)
    starts = np.append(ends[0], ends[:-1])
    recent = np.arange(len(ends)) - np.searchsorted(ends, ends - scenario.model.memory)
    return dataclasses.replace(
        plan,
        layouts=tuple(dataclasses.replace(layout, pieces={}) for layout in plan.layouts),
        intervals=intervals._replace(time=starts, duration=ends - starts),
        outputs=plan.outputs + 1,
        history=plan.history and int(recent.max()) + 3,
    )


def negligible_amounts(scenario: Scenario) -> Scalars:
    """What is left of a ration matters little beside the next, so steps need not follow its decay for ever."""
    found: Scalars = {}
    for event in (event for event in scenario.events if isinstance(event, Feed | Renew)):
        for name, amount in event.amounts.items():
            small = _LEFTOVER * abs(amount) * (event.fraction if isinstance(event, Renew) else 1)
            found[name] = jnp.minimum(found.get(name, small), small)
    return found


@dataclasses.dataclass(frozen=True)
class Step:
    """What all individuals share during one step."""

    plan: Plan
    model: Model
    interval: Interval
    volume: Scalar
    negligible: Scalars  # by state of the environment
    history: History
    first: Scalars  # the remembered quantities at its start
    switching: Switching | None = None  # of the rates that jump with time or the environment; else they are sharp

    def part(self, elapsed: Scalar, duration: Scalar, history: History) -> "Step":
        whole = self.interval
        schedules = {
            name: (first + slope * elapsed, slope, after) for name, (first, slope, after) in whole.schedules.items()
        }
        interval = whole._replace(time=whole.time + elapsed, duration=duration, cycle=duration, schedules=schedules)
        return dataclasses.replace(self, interval=interval, history=history)

    def model_at(self, elapsed: Scalar) -> Model:
        return model_during(self.model, self.interval, elapsed)

    def rates(self, elapsed: Scalar, environment: Scalars, integrals: Scalars) -> Sequence[Rates]:
        """By population, without the population sums."""
        recall = recall_from(self.history, self.model.memory, self.plan.cycle, elapsed, self.first, integrals)
        return rates_at(
            self.plan, self.model_at(elapsed), self.interval.time + elapsed, environment, recall, self.switching
        )

    def remembered(self, rates: Sequence[Rates]) -> Scalars:
        return remembered_values(self.plan, rates[0])
