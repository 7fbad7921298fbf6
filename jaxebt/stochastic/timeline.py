"""The steps of a run. They are the cycles of its plan, cut at the output times."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.history import History, recall_from
from jaxebt.engine.cohorts.instant import rates_at, remembered_values
from jaxebt.engine.cohorts.schedules import model_during
from jaxebt.engine.plan import Interval, Plan, plan_of
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.scenario.scenario import Scenario


def timeline_of(scenario: Scenario) -> Plan:
    """A plan whose intervals follow each other. The first takes no time, and holds what happens at the start."""
    # Its cohorts serve only to draw the founders from, so they need few slots, and their spread.
    plan = plan_of(scenario.with_solver(slots=2, scheme="third_order"))
    intervals = jax.tree.map(np.append, plan.opening, plan.intervals)
    ends = np.maximum.accumulate(intervals.time + intervals.duration)
    starts = np.append(ends[0], ends[:-1])
    recent = np.arange(len(ends)) - np.searchsorted(ends, ends - scenario.model.memory)
    return dataclasses.replace(
        plan,
        intervals=intervals._replace(time=starts, duration=ends - starts),
        outputs=plan.outputs + 1,
        history=plan.history and int(recent.max()) + 3,
    )


@dataclasses.dataclass(frozen=True)
class Step:
    """What all individuals share during one step."""

    plan: Plan
    model: Model
    interval: Interval
    volume: Scalar
    history: History
    first: Scalars  # the remembered quantities at its start

    def model_at(self, elapsed: Scalar) -> Model:
        return model_during(self.model, self.interval, elapsed)

    def rates(self, elapsed: Scalar, environment: Scalars, integrals: Scalars) -> list[Rates]:
        """By population, without the population sums."""
        recall = recall_from(self.history, self.model.memory, self.plan.cycle, elapsed, self.first, integrals)
        return rates_at(self.plan, self.model_at(elapsed), self.interval.time + elapsed, environment, recall)

    def remembered(self, rates: Sequence[Rates]) -> Scalars:
        return remembered_values(self.plan, rates[0])
