"""The period, amplitudes and phases of a run's cycles, and their type."""

import dataclasses
import math
import warnings
from collections.abc import Mapping

import numpy as np

from jaxebt.analysis.periods import period_of
from jaxebt.errors import AccuracyWarning, InputError, unknown
from jaxebt.modelling.parameters import as_float, is_traced
from jaxebt.modelling.structure import structure_of
from jaxebt.modelling.times import Every
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.result import Result, simulate

STABLE_BELOW = 0.08  # McCauley & Murdoch's limit for the standard deviation of log10 density
_FEWEST_ROWS = 16
_WIDEST = 4  # cohort cycles between outputs. A run resolves no period so short that these could hide it
_SAMPLES = 12  # the fewest outputs in a period
_AT_REST = 1e-3  # of an observable's size
_DRIFT = 0.02  # of a cycle's standard deviation


@dataclasses.dataclass(frozen=True)
class Cycles:
    """The result of `cycles`. Each dict is by observable, and describes the whole periods from `start` to the end.

    Attributes:
        period: NaN if the run does not oscillate, or holds fewer than about two cycles.
        settled: Whether the last cycles repeat the ones before them, or the run has come to rest.
        type: McCauley & Murdoch's: "I" both appear stable, "II" both cycle, "III" only the consumer does. Or None.
        start: The time from which the run was measured.
        mean: The mean over time.
        minimum: The lowest value.
        maximum: The highest value.
        amplitude: Half the range.
        variability: The standard deviation of log10.
        lag: How far the fundamental wave is behind that of the resource, in periods from 0 to 1.
        consumer: The observable that was taken as the consumer.
        resource: The one that was taken as the resource, if any.
        result: The run that was measured. Its output may be denser than that of the run that was given.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> rhythm = jaxebt.cycles(jaxebt.simulate(scenario))
        >>> round(rhythm.period), rhythm.resource
        (27, 'food')
    """

    period: float
    settled: bool
    type: str | None
    start: float
    mean: dict[str, float]
    minimum: dict[str, float]
    maximum: dict[str, float]
    amplitude: dict[str, float]
    variability: dict[str, float]
    lag: dict[str, float]
    consumer: str
    resource: str | None
    result: Result = dataclasses.field(repr=False)

    @property
    def message(self) -> str:
        """The findings, in a sentence or two."""
        state = "has settled" if self.settled else "has not settled; lengthen it"
        kind = f" Its dynamics are of type {self.type}." if self.type else ""
        if math.isnan(self.period):
            return f"The run shows no regular cycle, and {state}.{kind}"
        unit = self.result.scenario.model.time_unit
        return f"The run cycles with a period of {self.period:.4g} {unit}, and {state}.{kind}"


def chosen_series(
    scenario: Scenario, after: float | None, consumer: str, resource: str | None
) -> tuple[np.ndarray, str | None]:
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


def refinement(scenario: Scenario, period: float = math.nan) -> int:
    """How many times denser the output must be to show every cycle of the run, and the shape of one of this `period`.

    Output in step with regular spawnings or events is a census, which needs no more than one for each of them.
    """
    step = np.diff(scenario.times[-2:]).sum()
    needed = max(math.ceil(step / np.fmin(_WIDEST * scenario.cycle, period / _SAMPLES) - 1e-6), 1)
    regular = [life.population(scenario.model).spawning_times for life in structure_of(scenario.model).lives]
    counts = [
        step / each.interval for each in (*regular, *(e.times for e in scenario.events)) if isinstance(each, Every)
    ]
    pulses = min((round(count) for count in counts if abs(count - round(count)) < 1e-6 * count), default=None)
    if pulses is None:
        return needed
    return next((factor for factor in range(needed, pulses) if pulses % factor == 0), pulses)


def with_denser_output(scenario: Scenario, factor: int) -> Scenario:
    times = scenario.times
    if np.allclose(times, np.linspace(scenario.start, times[-1], len(times)), rtol=1e-9, atol=0):
        return scenario.with_times(end=times[-1], every=(times[1] - times[0]) / factor)
    return scenario.with_times(np.interp(np.arange((len(times) - 1) * factor + 1) / factor, range(len(times)), times))


def cycles(
    result: Result, *, after: float | None = None, consumer: str = "total", resource: str | None = None
) -> Cycles:
    """The period, amplitudes, phases and type of a run's cycles.

    Sparse output can hide a cycle or feign a longer one. If it could, the run is repeated with denser output.

    Args:
        result: Of `simulate`, with evenly spaced output.
        after: The end of the transient; by default, the middle of the run.
        consumer: The observable whose period is sought first.
        resource: Another observable; by default, the environment's first state.

    Returns:
        The `period`, whether the run has `settled`, and statistics by observable.

    Raises:
        InputError: If the run failed or is traced, a name is unknown, or the output is uneven or too short.

    Example:
        >>> run = jaxebt.simulate(jaxebt.example("prey_escape").with_times(end=2000))
        >>> print(jaxebt.cycles(run).message)
        The run cycles with a period of 35.4... d, and has settled. Its dynamics are of type II.
    """
    if not isinstance(getattr(result, "observables", None), Mapping) or not hasattr(result, "times"):
        raise InputError(f"Expected the result of jaxebt.simulate, but got a {type(result).__name__}.")
    if is_traced(result) or np.ndim(result.ok) or not result.ok:
        raise InputError("Cycles need one run that succeeded, outside jax.grad, jit and vmap. For many, use sweep.")
    found = _measured(result, after, consumer, resource)
    for _ in range(3):
        scenario = found.result.scenario
        if (factor := refinement(scenario, found.period)) == 1:
            return found
        again = with_denser_output(scenario.with_solver(cycle=scenario.cycle, check=False), factor)
        found = _measured(simulate(again), after, consumer, resource)
    if refinement(found.result.scenario, found.period) > 1:
        message = "The run changes faster than its output can show, so its cycles may be wrong. Shorten 'every'."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found


def _measured(result: Result, after: float | None, consumer: str, resource: str | None) -> Cycles:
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
