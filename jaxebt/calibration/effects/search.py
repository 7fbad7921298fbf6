"""From a response to the doses at which it reaches each effect, with their derivatives and intervals."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.effects.responses import EQUILIBRIUM, GROWTH_RATE, INDIVIDUAL, Response, dosed
from jaxebt.calibration.effects.result import DoseResponse, Effect
from jaxebt.calibration.effects.roots import Roots, bracketed, refined
from jaxebt.engine.alone import needs_no_cycles
from jaxebt.errors import AccuracyWarning, ComputationError, InputError
from jaxebt.scenario.amounts import declaration_of, value_of
from jaxebt.scenario.exposure import points_of
from jaxebt.scenario.solver import TOLERANCE
from jaxebt.simulation import accuracy
from jaxebt.simulation.checked import checked_run

_JUMP = 0.01  # of the unexposed value: more, between two doses that are all but equal, is no solver's error
_SCANNED, _BELOW, _ABOVE = 33, np.log(10), np.log(3)  # the curve's doses, and its reach beyond the effects
_HALVINGS, _NUDGE, _DOUBTFUL = 2, 0.02, 0.01


class Question(NamedTuple):
    """What is asked of every statistic."""

    levels: tuple[float, ...]  # percentages, or values
    in_percent: bool
    starts: Floats  # of the windows; NaN without any
    limit: float  # of the dose
    refines: bool  # whether the cohort cycle is ours to shorten
    covariance: Floats | None  # of the response's estimates, times the square of the 95% quantile


class Answer(NamedTuple):
    rows: list[Effect]  # by measure, level and window
    slopes: Floats  # by row and estimate
    dose_responses: dict[tuple[str, float | None], DoseResponse]
    error: float | None


class _Search:
    """An effect is one level of one measure in one window."""

    def __init__(self, response: Response, question: Question) -> None:
        self.response, self.question, measures = response, question, response.recipe.measures
        shape = len(measures), len(question.levels), len(question.starts)
        self.measure, level, self.window = np.indices(shape).reshape(3, -1)
        self.level, self.start = np.array(question.levels)[level], np.nan_to_num(question.starts)[self.window]
        self.controls = _controls(response, question.in_percent)
        control = self.controls[self.measure]
        self.target = control * (1 - self.level / 100) if question.in_percent else self.level
        with np.errstate(divide="ignore"):
            self.scale = np.sign(control - self.target) / np.maximum(np.abs(control), np.abs(self.target))
        for row in np.flatnonzero(control == self.target)[:1]:
            raise InputError(
                f"'{measures[self.measure[row]].name}' is {control[row]:g} without any dose. Ask for another value."
            )

    def lacking(self, values: Floats, rows: np.ndarray) -> Floats:
        return (values - self.target[rows]) * self.scale[rows]

    def shortfall(self, at: Floats, rows: np.ndarray) -> Floats:
        points, places = np.unique(np.column_stack([at, self.start[rows]]), axis=0, return_inverse=True)
        values = self.response.values(np.exp(points[:, 0]), points[:, 1])
        return self.lacking(values[places.ravel(), self.measure[rows]], rows)

    def solved(self, tolerance: float) -> tuple[Roots, dict[int, DoseResponse]]:
        """A window with the highest peak comes first, and its doses suggest those of the others."""
        peaks, limit = _peaks(self.response, self.question.starts), np.log(self.question.limit)
        highest = np.flatnonzero(peaks == peaks.max())
        leading = self.window == highest[len(highest) // 2]
        with np.errstate(divide="ignore", invalid="ignore"):
            guesses = np.where(peaks > 0, -np.log(peaks), np.nan)[self.window]
        roots = bracketed(self.shortfall, np.where(leading, guesses, np.nan), limit)
        if not leading.all():
            offset = np.repeat(np.nan_to_num((roots.above - guesses)[leading], posinf=0), len(peaks))
            others = bracketed(self.shortfall, np.where(leading, np.nan, guesses + offset), limit)
            roots = Roots(*np.where(leading, roots, others))
        roots = refined(self.shortfall, roots, tolerance)
        by_window = roots.above.reshape(-1, len(peaks))
        worst = np.where(np.isinf(by_window).all(axis=1), highest[len(highest) // 2], by_window.argmin(axis=1))
        dose_responses = self._scanned(roots, worst + len(peaks) * np.arange(len(worst))) if peaks.max() > 0 else {}
        return refined(self.shortfall, roots, tolerance), dose_responses

    def _scanned(self, roots: Roots, rows: np.ndarray) -> dict[int, DoseResponse]:
        """Each measure's curve in its worst windows. It may fall and rise, so `roots` move to the first crossing."""
        found = roots.above[rows][np.isfinite(roots.above[rows])]
        low, high = (found.min(), found.max() + _ABOVE) if found.size else (0.0, np.inf)
        missed = roots.below[rows][np.isinf(roots.above[rows])].max(initial=-np.inf)
        at = np.linspace(low - _BELOW, min(high, np.log(self.question.limit)), _SCANNED) if found.size else np.empty(0)
        if np.isfinite(missed):
            at = np.union1d(at, np.linspace(min(low, missed) - _BELOW, missed, _SCANNED))
        values = {start: self.response.values(np.exp(at), np.full(len(at), start)) for start in set(self.start[rows])}
        lowest: dict[int, Floats] = {}
        for row in rows:
            k = int(self.measure[row])
            own = values[self.start[row]][:, k]
            reached = np.flatnonzero(self.lacking(own, row) <= 0)
            if reached.size and reached[0] > 0 and at[reached[0]] < roots.below[row]:
                roots.below[row], roots.above[row] = at[reached[0] - 1], at[reached[0]]
            other = lowest.get(k, own)
            lowest[k] = np.where(self.lacking(own, row) <= self.lacking(other, row), own, other)
        return {
            k: DoseResponse(np.exp(at[at <= high]), each[at <= high], float(self.controls[k]))
            for k, each in lowest.items()
        }

    def error(self, roots: Roots, finer: "_Search") -> float:
        """By how much the doses would move with half the cycle."""
        rows = np.flatnonzero(np.isfinite(roots.above) & (roots.jump < _JUMP))
        rows = rows[np.argsort(roots.above[rows])[:8]]
        at = roots.below[rows]
        slope = (self.shortfall(at - _NUDGE, rows) - self.shortfall(at, rows)) / _NUDGE
        moved = np.abs(finer.shortfall(at, rows) / np.maximum(np.abs(slope), 1e-12))
        return accuracy.SAFETY * float(np.nan_to_num(moved, nan=np.inf).max(initial=0))


def answered(response: Response, question: Question) -> Answer:
    kind, error = response.recipe.measures[0].kind, None
    has_cycles = kind not in (GROWTH_RATE, EQUILIBRIUM) and not needs_no_cycles(response.scenario)
    search, wanted = _Search(response, question), response.scenario.solver.tolerance
    for halvings in range(_HALVINGS * question.refines + 1):
        roots, dose_responses = search.solved(1e-7 if needs_no_cycles(response.scenario) else 1e-5)
        if not (has_cycles and accuracy.is_checked(response.scenario)):
            break
        finer = _Search(
            dataclasses.replace(search.response, scenario=accuracy.halved(search.response.scenario)), question
        )
        error = search.error(roots, finer)
        if error <= (wanted or accuracy.LENIENCE * TOLERANCE) or halvings == _HALVINGS * question.refines:
            break
        search = finer
    if error is not None and error > (wanted or _DOUBTFUL):
        cycle = search.response.scenario.cycle
        text = f"The doses' relative error is about {error:.1e} at a cycle of {cycle:g}. Shorten the 'cycle'."
        warnings.warn(text, AccuracyWarning, stacklevel=3)
    measures = response.recipe.measures
    named = {
        (measures[k].name, measures[k].time if measures[k].time > 0 else None): each
        for k, each in dose_responses.items()
    }
    slopes = _slopes(search, roots)
    return Answer([_row(search, roots, slopes, row) for row in range(len(slopes))], slopes, named, error)


def _controls(response: Response, in_percent: bool) -> Floats:
    controls, recipe = response.unexposed(), response.recipe
    if np.isnan(controls).any() and recipe.measures[0].kind not in (GROWTH_RATE, EQUILIBRIUM):
        checked_run(dosed(recipe, response.scenario, np.append(0.0, response.estimates)))  # it says what failed
    for measure, control in zip(recipe.measures, controls, strict=True):
        if not np.isfinite(control) or (in_percent and control <= 0):
            raise ComputationError(
                f"Without any dose '{measure.name}' is {control:g}, so it cannot fall by a percentage. Check the "
                "scenario's animals, food and length, or ask for a 'value' that it should reach."
            )
    return controls


def _peaks(response: Response, starts: Floats) -> Floats:
    """The highest concentration in each window, at a dose of 1."""
    scenario, name = response.scenario, response.recipe.varied
    if name not in scenario.schedules:
        return np.ones(1) / (abs(float(value_of(scenario, name))) or 1.0)
    times, values = points_of(scenario.schedules[name])
    if np.isnan(starts).all():
        return np.array([max(np.abs(values).max(), abs(float(scenario.value(name))))])
    first, last = np.searchsorted(times, starts, "right") - 1, np.searchsorted(times, starts + scenario.end) + 1
    return np.array([values[max(a, 0) : b].max() for a, b in zip(first, last, strict=True)])


def _slopes(search: _Search, roots: Roots) -> Floats:
    """Of the doses by the estimates, from the implicit function theorem."""
    response = search.response
    slopes = np.full((len(search.level), len(response.estimates)), np.nan)
    rows = np.flatnonzero(np.isfinite(roots.above) & (roots.jump < _JUMP))
    if rows.size and slopes.size:
        found = response.slopes(np.append(np.exp(roots.below[rows]), 0.0), np.append(search.start[rows], 0.0))
        own, control = found[np.arange(len(rows)), search.measure[rows]], found[-1, search.measure[rows]]
        follows = (1 - search.level[rows, None] / 100) * control[:, 1:] if search.question.in_percent else 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes[rows] = (follows - own[:, 1:]) / own[:, :1]
    return slopes


def _row(search: _Search, roots: Roots, slopes: Floats, row: int) -> Effect:
    question, scenario, name = search.question, search.response.scenario, search.response.recipe.varied
    measure, (below, above, jump) = search.response.recipe.measures[search.measure[row]], np.array(roots)[:, row]
    if np.isinf(below) or (np.isfinite(above) and np.isnan(jump)):
        raise ComputationError(
            f"The search for an effect on '{measure.name}' failed near a dose of {np.exp(max(below, -70)):.3g}, where "
            "the model cannot be solved or any dose has the effect. Run the scenario with that dose to see why."
        )
    dose, lower, upper, note = float(np.exp((below + above) / 2)), np.nan, np.nan, ""
    if np.isinf(above):
        note = f"not reached up to {np.exp(below):.3g}" + ", beyond which the solve fails" * bool(np.isnan(jump))
    elif jump >= _JUMP:
        note = "the statistic jumps past its target at this dose"
    elif question.covariance is not None:
        with np.errstate(over="ignore"):
            factor = np.exp(np.sqrt(np.maximum(slopes[row] @ question.covariance @ slopes[row], 0)) / dose)
        lower, upper = (dose / factor, dose * factor) if factor < 10 else (lower, upper)
        note = "" if factor < 10 else "the fit does not identify it"
    scheduled, level = name in scenario.schedules, float(search.level[row])
    lethal = measure.kind == INDIVIDUAL and measure.observable == "survival"
    label = f"{'L' if lethal else 'E'}{'P' if scheduled else 'C'}{level:g}" * question.in_percent
    where = measure.time, float(question.starts[search.window[row]])
    unit = "times" if scheduled else declaration_of(scenario, name).unit
    percent = level if question.in_percent else np.nan
    return Effect(label, measure.name, percent, float(search.target[row]), *where, dose, lower, upper, unit, note)
