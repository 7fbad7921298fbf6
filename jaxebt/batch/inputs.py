"""Check what a sweep was asked for, before anything is compiled."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from jaxebt.batch.design import ROW, Columns, Design, design_of
from jaxebt.batch.outcome import START, Accuracy
from jaxebt.batch.program import Program, Recipe
from jaxebt.batch.replication import Replication
from jaxebt.batch.summaries import Custom, Reduction, Statistics
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import NOT_NEGATIVE, as_float, is_traced, options_of
from jaxebt.scenario.scenario import Scenario, declaration

MAX_VALUES = 100_000_000


@dataclasses.dataclass(frozen=True)
class Sweep:
    """Runs are numbered through all the sets of the first start, then those of the next."""

    scenarios: dict[str, Scenario]
    recipes: tuple[Recipe, ...]
    design: Design
    transient: float
    accuracies: dict[str, Accuracy] = dataclasses.field(default_factory=dict)
    """Empty until the cycles are settled."""

    @property
    def runs(self) -> int:
        return len(self.scenarios) * self.design.size

    @property
    def programs(self) -> tuple[Program, ...]:
        return tuple(map(Program.of, self.scenarios.values(), self.recipes))

    def program(self, start: str, scenario: Scenario) -> Program:
        return Program.of(scenario, self.recipes[list(self.scenarios).index(start)])

    def runs_from(self, start: str) -> np.ndarray:
        return list(self.scenarios).index(start) * self.design.size + np.arange(self.design.size)


def checked_sweep(
    scenario: Scenario | Mapping[str, Scenario],
    *,
    grid: Columns | None = None,
    table: Columns | None = None,
    transient: float | None = None,
    observables: Sequence[str] | None = None,
    period_of: str | None = None,
    reduce: Reduction | None = None,
    gradients: Sequence[str] = (),
    replicates: int | None = None,
    volume: float = 1.0,
    seed: int = 0,
) -> Sweep:
    """The arguments are those of `jaxebt.sweep`."""
    scenarios = _scenarios(scenario)
    design, gradients = design_of(grid, table, len(scenarios)), _names(gradients)
    first = next(iter(scenarios.values()))
    summary = _summary(first, observables, period_of, reduce)
    if transient is None:
        transient = 0.0 if isinstance(summary, Custom) else float(first.times[-1] - first.start) / 2
    transient = as_float("transient", transient, NOT_NEGATIVE)
    if replicates is None and (volume, seed) != (1, 0):
        raise InputError("'volume' and 'seed' apply to whole individuals. Give the number of 'replicates' too.")
    if replicates is not None and gradients:
        raise InputError("Whole, random individuals have no gradients. Leave out 'gradients' or 'replicates'.")
    recipes = []
    for start, each in scenarios.items():
        with _in_start(start):
            _check_values(each, design, gradients)
            middle = member(each, design, design.size // 2)
            replication = None if replicates is None else Replication.of(middle, volume, replicates, seed)
            recipes.append(Recipe(tuple(design.values), summary, _skipped(each, transient), gradients, replication))
    sweep = Sweep(scenarios, tuple(recipes), design, transient)
    _check_results(sweep)
    return sweep


def check_name(scenario: Scenario, name: str) -> None:
    """Raise InputError unless `name` is one number that a sweep can vary."""
    if name in options_of(scenario.model):
        raise InputError(f"'{name}' is an option, and only numbers can be swept. Run one sweep for each choice.")
    if name not in scenario.parameters and f"initial.{name}" in sweepable(scenario):
        raise InputError(f"To vary where '{name}' starts, write 'initial.{name}'.")
    declaration(scenario, name)
    if np.ndim(scenario.parameters.get(name, 0)):
        raise InputError(f"'{name}' is a list of numbers, and only single numbers can be swept.")
    if name in scenario.schedules and scenario.schedules[name].times[0] <= scenario.start:
        raise InputError(f"'{name}' follows a schedule, so sweeping it would change nothing. Remove one of the two.")


def sweepable(scenario: Scenario) -> list[str]:
    return [*scenario.parameters, *scenario._initial_names()]


def _scenarios(given: Scenario | Mapping[str, Scenario]) -> dict[str, Scenario]:
    scenarios = dict(given) if isinstance(given, Mapping) else {"": given}
    if not scenarios or not all(isinstance(each, Scenario) for each in scenarios.values()):
        raise InputError("A sweep needs a scenario, as jaxebt.load gives, or a dict of scenarios by name.")
    if isinstance(given, Mapping) and not all(isinstance(name, str) and name for name in scenarios):
        raise InputError('Name each start with a word, as in {"few": ..., "many": ...}.')
    if is_traced(scenarios):
        raise InputError("A sweep cannot run under jax.jit, jax.grad or jax.vmap. Ask it for 'gradients'.")
    return scenarios


def _names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))


@contextlib.contextmanager
def _in_start(start: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"In the start '{start}': {error}",) if start else error.args
        raise


def _summary(
    scenario: Scenario, observables: Sequence[str] | None, period_of: str | None, reduce: Reduction | None
) -> Statistics | Custom:
    if reduce is not None:
        if not callable(reduce):
            raise InputError("'reduce' must be a function of one run, as in lambda run: run[\"total\"].mean().")
        if observables is not None or period_of is not None:
            raise InputError("'reduce' replaces the usual results. Leave out 'observables' and 'period_of'.")
        return Custom(reduce)
    names = scenario.observables if observables is None else _names(observables)
    for name in (*names, period_of or "total"):
        if name not in scenario.observables:
            raise unknown("observable", name, scenario.observables)
    return Statistics(names, period_of or "total")


def _check_values(scenario: Scenario, design: Design, gradients: tuple[str, ...]) -> None:
    for name in (*design.values, *gradients):
        check_name(scenario, name)
    for dimension, factor in design.factors.items():
        for name, values in factor.items():
            declared = declaration(scenario, name)
            for bad in np.flatnonzero(~declared.admits(values))[:1]:
                needed = declared.range if np.isfinite(values[bad]) else "a finite number"
                where = f" in row {bad + 1} of the table or sample" if dimension == ROW else ""
                raise InputError(f"'{name}' is {values[bad]:g}{where}, but must be {needed}.")
    first = member(scenario, design, 0)
    for name in gradients:
        if np.ndim(first.value(name)):
            raise InputError(f"'{name}' is a list of numbers, and gradients are with respect to single numbers.")


def member(scenario: Scenario, design: Design, index: int) -> Scenario:
    """The scenario with one of the parameter sets."""
    return scenario.with_parameters(**dict(zip(design.values, design.points(index), strict=True)))


def _skipped(scenario: Scenario, transient: float) -> int:
    elapsed = scenario.times - scenario.start
    skipped = int(np.searchsorted(elapsed, transient * (1 - 1e-12)))
    if skipped == len(elapsed):
        raise InputError(f"'transient' is {transient:g}, but the run lasts only {elapsed[-1]:g}. Lengthen the run.")
    return skipped


def _check_results(sweep: Sweep) -> None:
    program = sweep.programs[0]
    if any(other.shapes != program.shapes for other in sweep.programs):
        raise InputError("The starts give results of different shapes. Give them the same output times.")
    for name in program.shapes.keys() & {*sweep.design.values, START, ROW, "status"}:
        raise InputError(f"The result '{name}' has the name of another column. Rename it.")
    if sweep.runs * program.width > MAX_VALUES:
        raise InputError(
            f"The sweep would keep {program.width:,} numbers from each of {sweep.runs:,} runs, and the limit is "
            f"{MAX_VALUES:,} in all. Ask for fewer 'observables', 'gradients' or runs."
        )
