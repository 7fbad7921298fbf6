"""The period, amplitudes and phases of a run's cycles, and their type."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxebt.analysis.periods import period_of
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import as_float, is_traced
from jaxebt.modelling.structure import structure_of

STABLE_BELOW = 0.08  # McCauley & Murdoch's limit for the standard deviation of log10 density
_FEWEST_ROWS = 16
_AT_REST = 1e-3  # of an observable's size
_DRIFT = 0.02  # of a cycle's standard deviation


@dataclasses.dataclass(frozen=True)
class Cycles:
    """Each dict is by observable, and describes the whole periods from `start` to the end of the run."""

    period: float
    """NaN if the run does not oscillate, or holds fewer than about two cycles."""
    settled: bool
    """Whether the last cycles repeat the ones before them, or the run has come to rest."""
    type: str | None
    """McCauley & Murdoch's: "I" both appear stable, "II" both cycle, "III" only the consumer does. Otherwise None."""
    start: float
    mean: dict[str, float]
    minimum: dict[str, float]
    maximum: dict[str, float]
    amplitude: dict[str, float]
    """Half the range."""
    variability: dict[str, float]
    """The standard deviation of log10."""
    lag: dict[str, float]
    """How far the fundamental wave is behind that of the resource, in periods from 0 to 1."""
    consumer: str
    resource: str | None
    result: Any = dataclasses.field(repr=False)

    @property
    def message(self) -> str:
        state = "has settled" if self.settled else "has not settled; lengthen it"
        kind = f" Its dynamics are of type {self.type}." if self.type else ""
        if math.isnan(self.period):
            return f"The run shows no regular cycle, and {state}.{kind}"
        unit = self.result.scenario.model.time_unit
        return f"The run cycles with a period of {self.period:.4g} {unit}, and {state}.{kind}"


def chosen_series(scenario: Any, after: float | None, consumer: str, resource: str | None) -> tuple[Any, str | None]:
    """Which output times count, and the resource's name."""
    resource = resource or next(iter(structure_of(scenario.model).environment), None)
    for name in (consumer, resource):
        if name is not None and name not in scenario.observables:
            raise unknown("observable", name, scenario.observables)
    times = scenario.times
    after = (times[0] + times[-1]) / 2 if after is None else as_float("after", after)
    steps = np.diff(times[times >= after])
    if len(steps) + 1 < _FEWEST_ROWS:
        raise InputError(f"Cycles need at least {_FEWEST_ROWS} output times after {after:g}. Lengthen the run.")
    if np.ptp(steps) > 1e-6 * steps[0]:
        raise InputError("Cycles need evenly spaced output. Give 'every' in place of a list of 'times'.")
    return times >= after, resource


def cycles(result: Any, *, after: float | None = None, consumer: str = "total", resource: str | None = None) -> Cycles:
    """Describes the result of `simulate` from time `after` on; by default, its second half.

    `resource` defaults to the environment's first state.
    """
    if not isinstance(getattr(result, "observables", None), Mapping) or not hasattr(result, "times"):
        raise InputError(f"Expected the result of jaxebt.simulate, but got a {type(result).__name__}.")
    if is_traced(result) or np.ndim(result.ok) or not result.ok:
        raise InputError("Cycles need one run that succeeded, outside jax.grad, jit and vmap. For many, use sweep.")
    used, resource = chosen_series(result.scenario, after, consumer, resource)
    times = result.times[used]
    series = {name: np.asarray(result[name])[used] for name in result.scenario.observables}
    leading = [consumer, *([resource] if resource else [])]
    periods = (float(period_of(times, series[name])) for name in leading)
    period = next((each for each in periods if not math.isnan(each)), math.nan)
    whole = 0 if math.isnan(period) else int((times[-1] - times[0]) / period)
    start = times[-1] - whole * period if whole else times[0]
    shown = {name: values[times >= start] for name, values in series.items()}
    fine = np.linspace(start, times[-1], 4 * len(times), endpoint=False)
    even = {name: np.interp(fine, times, values) for name, values in series.items()}

    wave = np.exp(-2j * np.pi * fine / period) if whole else np.full(len(fine), np.nan)
    waves = {name: (values - values.mean()) @ wave for name, values in even.items()}
    moving = {name: np.ptp(values) > 1e-9 * np.abs(values).max() for name, values in shown.items()}
    first = resource if resource and moving[resource] else consumer
    variability = {name: float(np.log10(v).std()) if v.min() > 0 else math.nan for name, v in shown.items()}
    return Cycles(
        period=period,
        settled=all(_has_settled(times, series[name], whole // 2 * period) for name in leading),
        type=_type(variability[consumer], variability[resource]) if resource else None,
        start=float(start),
        mean={name: float(values.mean()) for name, values in even.items()},
        minimum={name: float(values.min()) for name, values in shown.items()},
        maximum={name: float(values.max()) for name, values in shown.items()},
        amplitude={name: float(np.ptp(values)) / 2 for name, values in shown.items()},
        variability=variability,
        lag={
            name: float((np.angle(waves[first]) - np.angle(own)) / (2 * np.pi) % 1) if moving[name] else math.nan
            for name, own in waves.items()
        },
        consumer=consumer,
        resource=resource,
        result=result,
    )


def _has_settled(times: np.ndarray, values: np.ndarray, span: float) -> bool:
    """Compares the last `span`, which holds whole periods, with the one before it."""
    late = values[len(values) // 2 :]
    if np.ptp(late) <= _AT_REST * np.abs(late).max():
        return True
    if not span > 0:
        return False
    fine = np.linspace(times[-1] - 2 * span, times[-1], 8 * len(times), endpoint=False)
    halves = np.interp(fine, times, values).reshape(2, -1)
    return bool(max(np.ptp(halves.mean(axis=1)), np.ptp(halves.std(axis=1))) < _DRIFT * halves.std())


def _type(consumer: float, resource: float) -> str | None:
    if math.isnan(consumer + resource):
        return None
    return {(True, True): "I", (False, False): "II", (False, True): "III"}.get(
        (consumer < STABLE_BELOW, resource < STABLE_BELOW)
    )
