"""jaxebt effects"""

import argparse
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np

import jaxebt
from jaxebt.calibration.effects.result import effect_columns
from jaxebt.calibration.estimates.diagnostics import FitWarning
from jaxebt.cli.common import add_config_arguments, prepare, report_files
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.netcdf import Contents, Variable, write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config import Config, Section, located, one_or_more
from jaxebt.io.config.fits import SearchKeys, fit_table, problem_of
from jaxebt.io.results.provenance import provenance
from jaxebt.plot.style import save_figure


class EffectsTable(Section):
    """Arguments of `jaxebt.effects`, which has their defaults."""

    fit: str | None = None
    statistic: Annotated[list[str], one_or_more] | None = None
    percent: Annotated[list[float], one_or_more] | None = None
    value: Annotated[list[float], one_or_more] | None = None
    times: Annotated[list[float], one_or_more] | None = None
    window: float | None = None
    every: float | None = None
    vary: str | None = None
    after: float | None = None
    individual: bool | None = None
    limit: float | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument("--fit", type=Path, metavar="DIR", help="the folder that 'jaxebt fit' wrote")
    parser.add_argument("--statistic", action="append", metavar="NAME", help="such as survival; may be repeated")
    parser.add_argument("--percent", action="append", type=float, metavar="X", help="by default 10 and 50")
    parser.add_argument("--window", type=float, metavar="LENGTH", help="find the most harmful window of a profile")


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    table = config.table("effects", EffectsTable)
    flags = {key: getattr(args, key) for key in ("fit", "statistic", "percent", "window")}
    settings = {key: value for key, value in [*table, *flags.items()] if value is not None}
    if args.fit is None and table.fit is not None:
        settings["fit"] = config.file(table.fit)
    elif args.fit is None and "fit" in config.tables:
        settings["fit"] = _fitted(config)
    if "fit" in config.tables and "time" not in config.tables and "times" not in settings:
        settings["times"] = problem_of(config, fit_table(config)).data.time.max()  # the test's length
    with located(f"{config.path}: effects"):
        result = jaxebt.effects(config.scenario, **settings)
    columns = effect_columns(result.rows)
    variables = {name: Variable(("effect",), values) for name, values in columns.items()}
    attributes = {"varied": result.varied, "notes": "\n".join(result.notes), **provenance(result.scenario)}
    dose_responses = [
        (name, time or np.nan, *point)
        for (name, time), c in result.dose_responses.items()
        for point in zip(*c[:2], strict=True)
    ]
    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "effects.csv", columns)
        if result.windows:
            write_table(folder / "windows.csv", effect_columns(result.windows))
        if dose_responses:
            write_table(
                folder / "dose_responses.csv",
                dict(zip(("statistic", "time", "dose", "value"), zip(*dose_responses, strict=True), strict=True)),
            )
        write_netcdf(folder / "effects.nc", Contents("effects", variables, attributes))
        save_figure(folder / "effects.png", jaxebt.plot.effects(result))
    print(result)
    report_files(args.out)


def _fitted(config: Config) -> "jaxebt.Fit":
    """The config's own fit. Its warnings are repeated with the effects."""
    table = fit_table(config)
    problem = problem_of(config, table)
    search = {key: value for key, value in table if key in SearchKeys.known_keys() and value is not None}
    with located(f"{config.path}: fit"), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fit = jaxebt.fit(problem, **search)
    if fit.interrupted:
        raise KeyboardInterrupt
    print(fit)
    return fit
