"""jaxebt culture"""

import argparse
import warnings

import numpy as np

import jaxebt
from jaxebt.cli.common import add_config_arguments, prepare, report_error, report_files
from jaxebt.errors import ComputationError, InputError, as_count
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.tables import write_table
from jaxebt.io.config import located

COUNTS = ("animals", "small", "medium", "large")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument("--draws", type=int, default=64, help="the runs that make the band (default: 64)")


def run(args: argparse.Namespace) -> None:
    draws = as_count("--draws", args.draws, 8, 10_000)
    config = prepare(args)
    config.require("time", "end = 42")
    scenario = config.scenario
    if not isinstance(scenario.model, jaxebt.models.DaphniaDEB):
        raise InputError(
            f"{config.path}: A culture needs model = \"daphnia_deb\". 'jaxebt examples daphnia_culture' writes a start."
        )
    with located(str(config.path)):
        best = jaxebt.simulate(scenario)
        table = scenario.model.plausible(draws)
        runs = jaxebt.sweep(best.scenario, table=table, reduce=lambda run: {name: run[name] for name in COUNTS})
    done = np.isfinite(np.asarray(runs["animals"])).all(axis=1)
    if done.sum() < 0.9 * draws:
        raise ComputationError(f"Only {done.sum()} of the band's {draws} runs finished. Try a shorter solver.cycle.")
    if not done.all():
        warnings.warn(f"The band leaves out {draws - done.sum()} of {draws} runs, which failed.", stacklevel=1)
    columns = {"time": np.asarray(best.times)}
    for name in COUNTS:
        lower, upper = np.maximum(np.quantile(np.asarray(runs[name])[done], [0.025, 0.975], axis=0), 0)
        columns |= {name: np.maximum(np.asarray(best[name]), 0), f"{name}_lower": lower, f"{name}_upper": upper}

    from jaxebt.plot.culture import counts_figure
    from jaxebt.plot.style import save_figure

    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "counts.csv", columns)
        save_figure(folder / "counts.png", counts_figure(columns, scenario.model))
    for text, at in (("At the peak", columns["animals"].argmax()), ("At the end", -1)):
        time, count, lower, upper = (columns[key][at] for key in ("time", "animals", "animals_lower", "animals_upper"))
        print(f"{text}, on day {time:g}: {count:.0f} animals (95% band {lower:.0f} to {upper:.0f})")
    report_error(best.error_estimate)
    report_files(args.out)
