"""The dose at which a statistic of an individual or a population falls by a given percentage."""

import warnings
from collections.abc import Sequence

import numpy as np

from jaxebt._types import Floats, Numbers
from jaxebt.calibration.effects.responses import (
    EQUILIBRIUM,
    GROWTH_RATE,
    INDIVIDUAL,
    POPULATION,
    RECOVERY,
    Measure,
    Recipe,
    Response,
    measure_of,
)
from jaxebt.calibration.effects.result import Effects
from jaxebt.calibration.effects.search import Question, answered
from jaxebt.calibration.elasticities import Statistic, _dry_run
from jaxebt.calibration.estimates.diagnostics import FitWarning
from jaxebt.errors import InputError
from jaxebt.io.results.fit_summaries import SavedFit, summary_from
from jaxebt.io.toxicity.estimates import Carried, carried, concentration_unit
from jaxebt.modelling.parameters import ANY, POSITIVE, as_float, is_traced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.amounts import declaration_of, value_of
from jaxebt.scenario.exposure import as_exposure, points_of
from jaxebt.scenario.resolution import with_fixed_cycle
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.individual import individual_scenario

MAX_EFFECTS = 200_000


def effects(
    scenario: Scenario,
    statistic: str | Statistic | Sequence[str | Statistic] | None = None,
    percent: Numbers = (10, 50),
    *,
    fit: SavedFit | None = None,
    value: Numbers | None = None,
    times: Numbers | None = None,
    window: float | None = None,
    every: float = 1.0,
    vary: str | None = None,
    after: float | None = None,
    individual: bool | None = None,
    limit: float = 1e9,
    slopes: Sequence[str] = (),
) -> Effects:
    """Find LCx, ECx, LPx or EPx: the lowest concentration, or factor on a profile, that lowers a statistic by x%.

    The fall is from its value without the toxicant, so background deaths do not count.

    Args:
        scenario: If the concentration has a schedule, the dose is a factor on that. Otherwise it is constant.
        statistic: One or several. An individual's `survival`, `offspring` or state at the end. A population's
            `growth_rate`, `equilibrium` or `recovery_time`, or an observable with `_mean`, `_min`, `_max`, `_final`
            or `_equilibrium`. Or a function, written with `jax.numpy`, from a dict of the series to one number.
        percent: One or several. A negative one asks for a rise.
        fit: From `jaxebt.fit`, or its folder. It gives the parameters, and 95% intervals to first order.
        value: In place of `percent`, what the statistic should reach.
        times: The lengths of the run; by default the scenario's, or else its profile's.
        window: Follow a new run of this length from each moment of the profile, and report the most harmful.
        every: The time between the starts of windows.
        vary: What the dose is: by default the model's `exposure`. Any parameter will do, or such as "events.0.poison".
        after: Leave out the output before this time.
        individual: Whether to follow one individual. By default so if the population has no such observable.
        limit: The highest dose to try.
        slopes: Without a fit, the parameters by which to differentiate the doses.

    Returns:
        The doses. One that is never reached is infinite, with a note.

    Raises:
        InputError: If a name or a setting is wrong, or the fit is of an unrelated model.
        ComputationError: If the run fails without the toxicant, or the statistic is not positive there.

    Example:
        >>> print(jaxebt.effects(jaxebt.Scenario(jaxebt.models.GutsSD(), end=4), "survival", 50))
        LC50 of survival at time 4: 4.121
    """
    if not isinstance(scenario, Scenario) or is_traced(scenario):
        raise InputError("Effects need a Scenario, outside jax.jit, grad and vmap. For derivatives, give 'slopes'.")
    varied = vary or scenario.model.exposure
    if varied is None:
        raise InputError(
            f"{type(scenario.model).__name__} has no `exposure`. Say with 'vary' which number is the dose."
        )
    if value_of(scenario, varied).ndim or not declaration_of(scenario, varied).admits(0.0):
        raise InputError(f"'{varied}' cannot be 0, so there is no control to compare with. Choose another to 'vary'.")
    summary = None if fit is None else summary_from(fit)
    given = Carried(scenario, tuple(slopes), None, ()) if summary is None else carried(summary, scenario, varied)
    scenario, starts, ends = _timed(given.scenario, varied, times, window, every)
    listed = [statistic] if isinstance(statistic, str) or callable(statistic) else statistic or _usual(scenario)
    measures = [measure_of(each, scenario, individual) for each in dict.fromkeys(listed)]
    levels = tuple(np.ravel(ANY.checked(*(("percent", percent) if value is None else ("value", value)))).tolist())
    first = scenario.start if after is None else as_float("after", after)
    _check(scenario, varied, measures, levels, value is None, ends - first)
    if not 0 < len(measures) * len(levels) * len(starts) * len(ends) <= MAX_EFFECTS:
        raise InputError(f"Ask for at least one effect, and at most {MAX_EFFECTS:,} with all their windows.")
    estimates = np.array([value_of(scenario, name) for name in given.names], float)
    highest = min(as_float("limit", limit, POSITIVE), declaration_of(scenario, varied).high)
    question = Question(levels, value is None, starts, highest, scenario.cycle_is_automatic, given.covariance)
    answers = []
    for kind in dict.fromkeys(measure.kind for measure in measures):
        own, ready = _prepared(scenario, [measure for measure in measures if measure.kind == kind], ends)
        answers.append(answered(Response(Recipe(own, varied, given.names, first), ready, estimates), question))
    units = {} if fit is None else {"conc": concentration_unit(fit)}
    rows = [row._replace(unit=units.get(row.unit, row.unit)) for answer in answers for row in answer.rows]
    least = np.reshape([row.estimate for row in rows], (-1, len(starts))).argmin(axis=1)
    least += len(starts) * np.arange(len(least))
    for message in summary.warnings if summary else ():
        warnings.warn(f"The fit had warned: {message}", FitWarning, stacklevel=2)
    return Effects(
        rows=tuple(rows[index] for index in least),
        windows=() if window is None else tuple(rows),
        slopes=dict(zip(given.names, np.concatenate([answer.slopes for answer in answers])[least].T, strict=True)),
        dose_responses={key: curve for answer in answers for key, curve in answer.dose_responses.items()},
        varied=varied,
        scenario=given.scenario,
        notes=given.notes,
        error=max((answer.error for answer in answers if answer.error is not None), default=None),
    )


def _usual(scenario: Scenario) -> list[str]:
    """A population with an environment and founders is one to follow. Anything else is a test."""
    structure = structure_of(scenario.model)
    if structure.environment and (scenario.cohorts or scenario.state):
        return ["total_mean"]
    life = structure.lives[0]
    return [
        "survival",
        *["offspring"] * bool(life.born),
        *[n for n in ("length_max", "length") if n in life.states][:1],
    ]


def _timed(
    scenario: Scenario, varied: str, times: Numbers | None, window: float | None, every: float
) -> tuple[Scenario, Floats, Floats]:
    """With the starts of the windows, and the times at which the statistics are taken."""
    schedule, end = scenario.schedules.get(varied), scenario.end
    if end == scenario.start and schedule is not None:
        end = float(points_of(schedule)[0][-1])
    if window is None:
        ends = np.array([end]) if times is None else np.unique(POSITIVE.checked("times", times))
        return scenario, np.array([np.nan]), ends
    length, step = as_float("window", window, POSITIVE), as_float("every", every, POSITIVE)
    if schedule is None or times is not None or scenario.state is not None:
        raise InputError(f"Windows need a schedule of '{varied}', and take neither 'times' nor a saved state.")
    if not 0 <= (end - length) / step < MAX_EFFECTS:
        raise InputError(
            f"The profile lasts {end:g}. Make the 'window' no longer, with at most {MAX_EFFECTS:,} starts."
        )
    starts = np.union1d(np.arange(0, end - length - 1e-9 * step, step), end - length)
    return (
        scenario.with_schedules(**{varied: as_exposure(schedule, scenario.value(varied))}),
        starts,
        np.array([length]),
    )


def _check(
    scenario: Scenario, varied: str, measures: list[Measure], levels: tuple[float, ...], in_percent: bool, spans: Floats
) -> None:
    for measure in measures:
        at_rest = measure.kind in (GROWTH_RATE, EQUILIBRIUM)
        if at_rest and varied in scenario.schedules:
            raise InputError(f"'{measure.name}' needs a constant concentration. Remove the schedule of '{varied}'.")
        if not at_rest and spans.min(initial=np.inf) <= 0:
            raise InputError("Say how long the run lasts, with 'times' or with 'end' under [time], beyond any 'after'.")
        if measure.summary == RECOVERY and (in_percent or not all(0 < each < spans.min() for each in levels)):
            raise InputError(
                f"Without a dose '{RECOVERY}' is 0. Give the time allowed as 'value', within the run's length."
            )
        if in_percent and any(each == 0 or each > 100 or (each == 100 and not at_rest) for each in levels):
            raise InputError(
                "'percent' must be below 100, and not 0. Only a growth rate or equilibrium can fall by 100."
            )


def _prepared(scenario: Scenario, measures: list[Measure], ends: Floats) -> tuple[tuple[Measure, ...], Scenario]:
    """The measures of one kind at each time, and a scenario that gives them with a cycle that stays as it is."""
    if measures[0].kind not in (INDIVIDUAL, POPULATION):
        return tuple(measures), scenario
    if all(measure.summary == "final" for measure in measures):
        outputs = ends
    else:
        own = (scenario if scenario.end >= ends[-1] else scenario.with_times(end=ends[-1])).times
        outputs = np.union1d(own[own < ends[-1]], ends)
    scenario = scenario.with_times(outputs)
    scenario = individual_scenario(scenario) if measures[0].kind == INDIVIDUAL else scenario
    for measure in (measure for measure in measures if callable(measure.summary)):
        _dry_run(measure.summary, scenario, np.ones(len(outputs), bool))  # type: ignore[arg-type]
    timed = tuple(measure._replace(time=float(end)) for measure in measures for end in ends)
    return timed, with_fixed_cycle(scenario, scenario.cycle)
