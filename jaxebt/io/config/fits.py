"""Set up a fit, from Python or from the [fit] table of a config."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

from jaxebt import datasets
from jaxebt.calibration.problem.free import Free, Prior
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.calibration.problem.problem import FitProblem, is_individual
from jaxebt.errors import InputError
from jaxebt.formats.tables import TableFormat
from jaxebt.io.config import Changes, Config, Format, Section, apply_changes, located, one_or_more, read_config
from jaxebt.io.config.validation import validated
from jaxebt.io.observations import Columns, Data, Source, read_observations
from jaxebt.io.toxicity.problems import problem_of_test, toxicity_test
from jaxebt.scenario.amounts import PREFIXES, with_values
from jaxebt.scenario.scenario import Scenario, unit_of

Treatments = Mapping[str, Scenario | Mapping[str, float]]


def fit_problem(
    scenario: Scenario,
    data: Data,
    *,
    observe: Mapping[str, str | Noise] | None = None,
    free: Mapping[str, Free | float] | Sequence[str] | None = None,
    treatments: Treatments | None = None,
    columns: Columns | None = None,
    format: TableFormat | None = None,
    credit: str = "",
    controls: str | Sequence[str] | None = None,
    fixed: Sequence[str] = (),
    derivatives: str = "auto",
) -> FitProblem:
    """Check a scenario, data and free parameters against each other, for `jaxebt.fit`.

    A toxicity test, for a model with an `exposure`, needs only the scenario and the data. It supplies the rest.

    Args:
        scenario: What the treatments share. Its output times do not matter.
        data: A file, a DataFrame, a dict of columns or one of `jaxebt.datasets`; or a list of those.
        observe: The noise of each observable to fit: a kind, or a `Noise`.
        free: For each number to estimate, a `Free` or a starting value. Or just their names: of parameters, or such
            as "initial.food", "events.0.food" and "schedules.supply.0".
        treatments: For each label in the data, its scenario, or the values in which it differs from `scenario`.
        columns: The data's own names for `time`, `treatment`, `replicate`, `observable`, `value` or an observable.
        format: Settings for a file that is ambiguous.
        credit: Whose data they are, for the report.
        controls: Treatments to fit first. What has an effect in them is estimated from them alone, and then held.
        fixed: For a toxicity test without `free`, the parameters that keep the scenario's values.
        derivatives: "exact", or by finite "differences", which need no compiling. "auto" takes differences only
            for a model so large that its exact derivatives would take minutes to compile.

    Returns:
        The problem, with nothing compiled yet.

    Raises:
        InputError: If the data, a name or a setting is wrong. The message gives the row or the key.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> jaxebt.fit_problem(jaxebt.example("fit_demo"), counts, observe={"total": "lognormal"}, free=["death_rate"])
        FitProblem(5 observations of total; free: death_rate, total.scale)
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"A fit needs a Scenario first, not a {type(scenario).__name__}. See jaxebt.load.")
    test = toxicity_test(scenario, data, columns, format)
    if not (isinstance(observe, Mapping) and observe) and (test is None or observe):
        lacking = "The data have no column 'concentration', as a toxicity test's do. " * bool(scenario.model.exposure)
        raise InputError(
            f"{lacking}Say under 'observe' what was observed: in a config as total = {{ noise = \"lognormal\" }}, "
            'and in Python as observe={"total": "lognormal"}.'
        )
    noises = {name: how if isinstance(how, Noise) else Noise(how) for name, how in (observe or {}).items()}
    scenarios = scenarios_of(scenario, treatments)
    if free is not None and not isinstance(free, Mapping):
        free = dict.fromkeys([free] if isinstance(free, str) else free, Free())
    first = (
        controls if controls is None else list(map(str, [controls] if isinstance(controls, str | int) else controls))
    )
    if test is not None:
        return problem_of_test(scenario, test, noises, free, scenarios, credit, first, derivatives, fixed)
    for name, noise in noises.items() if not scenarios else ():
        is_individual(name, noise, scenario)  # a misspelt observable is not the table's fault
    found = observations_for(scenario, data, noises, scenarios, columns, format)
    found = dataclasses.replace(found, credit=f"{found.credit} {credit}".strip())
    scenarios = scenarios or dict.fromkeys(found.treatment.tolist(), scenario)
    return FitProblem(scenarios, found, noises, free or {}, derivatives, first or [])


def scenarios_of(scenario: Scenario, treatments: Treatments | None) -> dict[str, Scenario]:
    given = (treatments or {}).items()
    return {str(label): own if isinstance(own, Scenario) else with_values(scenario, own) for label, own in given}


def observations_for(
    scenario: Scenario,
    data: Data,
    noises: Mapping[str, Noise],
    treatments: Iterable[str],
    columns: Columns | None,
    format: TableFormat | None,
) -> Observations:
    """A column whose name states a unit must have the model's, unless the noise has a unit or fraction of its own."""
    units = {name: unit_of(scenario.model, name) * (noise.fraction == 1) for name, noise in noises.items()}
    units |= {name: noise.unit for name, noise in noises.items() if noise.unit is not None}
    weights = {name: noise.weights for name, noise in noises.items() if noise.weights is not None}
    units["time"] = scenario.model.time_unit
    return read_observations(data, list(noises), list(treatments), columns or {}, format, units, weights)


def load_fit_problem(path: str | os.PathLike[str]) -> FitProblem:
    """Read the problem in a config's [fit] table.

    Args:
        path: The config. Its settings for the search are not read: they are arguments of `jaxebt.fit`.

    Returns:
        The problem, for `jaxebt.fit`.

    Raises:
        InputError: If the config or its data are wrong.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("counts.csv").write_text("time,total\\n0,10\\n1,9.4\\n2,9.1\\n")
        >>> _ = Path("fit.toml").write_text('''
        ... model = "daphnia_magna"
        ... initial.cohorts = [{ number = 10 }]
        ... fit = { data = "counts.csv", observe.total = "lognormal", free.death_rate = 0.1 }
        ... ''')
        >>> jaxebt.load_fit_problem("fit.toml")
        FitProblem(3 observations of total; free: death_rate, total.scale)
    """
    config = read_config(path)
    return problem_of(config, fit_table(config))


class PriorTable(Section):
    kind: str = "lognormal"
    centre: float
    sd: float


class FreeTable(Section):
    start: float | None = None
    min: float | None = None
    max: float | None = None
    prior: PriorTable | None = None
    each: bool = False
    treatments: Annotated[list[str | int], one_or_more] | None = None
    unit: str | None = None

    def built(self) -> Free:
        keys: dict[str, Any] = dict(self) | {"prior": self.prior and Prior(**dict(self.prior))}
        return Free(**keys)


class NoiseTable(Section):
    noise: str
    scale: float | FreeTable | None = None
    fraction: float | FreeTable = 1.0
    offset: float = 0.0
    individual: bool | None = None
    unit: str | None = None
    weights: str | None = None

    def built(self) -> Noise:
        keys: dict[str, Any] = {key: each.built() if isinstance(each, FreeTable) else each for key, each in self}
        return Noise(keys.pop("noise"), **keys)


class SampleTable(Section):
    draws: int = 500
    warmup: int = 300
    chains: int = 2


class SearchKeys(Section):
    """Arguments of `jaxebt.fit`, which has their defaults."""

    starts: int | None = None
    spread: float | None = None
    seed: int | None = None
    steps: int | None = None
    horizons: int | None = None
    polish_steps: int | None = None
    check_intervals: bool | None = None


class DataKeys(Section):
    """The data and treatments of a fit or a forecast."""

    data: Annotated[list[str], one_or_more] = []
    dataset: Annotated[list[str], one_or_more] = []
    format: Format | None = None
    columns: dict[str, str | int | list[str | int] | dict[str, str | int]] = {}
    treatments: dict[str, Changes] = {}

    def sources(self, config: Config) -> list[Source]:
        return [*map(config.file, self.data), *map(datasets.load, self.dataset)]

    def scenarios(self, config: Config, table: str) -> dict[str, Scenario]:
        found = {}
        for label, changes in self.treatments.items():
            with located(f"{table}.treatments.{label}"):
                found[label] = apply_changes(config.scenario, changes, config.folder)
        return found


class FitTable(SearchKeys, DataKeys):
    credit: str = ""
    controls: Annotated[list[str | int], one_or_more] = []
    derivatives: str = "auto"
    until: float | None = None
    observe: dict[str, object] = {}
    free: dict[str, object] = {}
    optimiser: str | None = None
    learning_rate: float | None = None
    profiles: bool | list[str] = False
    sample: SampleTable | None = None


def fit_table(config: Config) -> FitTable:
    config.require("fit", 'data = "counts.csv", and the tables [fit.observe] and [fit.free]')
    table, model = config.table("fit", FitTable), config.scenario.model
    if model.exposure and "mw" in config.scenario.parameters and "profiles" not in table.model_fields_set:
        return table.model_copy(update={"profiles": True})  # the intervals of GUTS are far from symmetric
    return table


def problem_of(config: Config, table: FitTable) -> FitProblem:
    with located(str(config.path)):
        if not (table.data or table.dataset):
            raise InputError(
                "fit: The key 'data' is missing. Name the table of measurements, as in data = \"counts.csv\"."
            )
        observe = _entries(table.observe, NoiseTable, "noise", "fit.observe")
        free = _entries(table.free, FreeTable, "start", "fit.free")
        treatments = table.scenarios(config, "fit")
        with located("fit"):
            problem = fit_problem(
                config.scenario,
                table.sources(config),
                observe=observe,
                free=free or None,
                treatments=treatments,
                columns=table.columns,
                format=table.format,
                credit=table.credit,
                controls=list(map(str, table.controls)) if "controls" in table.model_fields_set else None,
                fixed=list(config.tables.get("parameters", {})),
                derivatives=table.derivatives,
            )
            return problem if table.until is None else problem.until(table.until)


def _entries(
    tables: dict[str, object], schema: type[FreeTable] | type[NoiseTable], main_key: str, where: str, prefix: str = ""
) -> dict[str, Any]:
    """By dotted name, which TOML reads as nested tables. A bare value stands for the `main_key`."""
    found: dict[str, Any] = {}
    for key, table in tables.items():
        name = prefix + key
        keys = table if isinstance(table, dict) else {main_key: table}
        nested = key in ("initial", "cohorts") or (prefix.startswith("initial.") and key.isdecimal())
        if keys is table and keys and not keys.keys() & set(schema.known_keys()):
            of_amounts = f"{name}.".startswith(PREFIXES) and name.count(".") < 2
            nested = nested or of_amounts or all(isinstance(value, dict) for value in keys.values())
        if nested and keys is table:
            found |= _entries(keys, schema, main_key, where, f"{name}.")
            continue
        checked = validated(schema, keys, f"{where}.{name}")
        with located(f"{where}.{name}"):
            found[name] = checked.built()
    return found
