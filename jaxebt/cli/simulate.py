"""jaxebt simulate"""

import argparse
import warnings

import numpy as np

import jaxebt
from jaxebt.cli.common import add_config_arguments, prepare, program_folder, report_error, report_files
from jaxebt.cli.stochastic import add_stochastic_arguments, simulate_replicates, stochastic_settings
from jaxebt.errors import InputError
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.netcdf import write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config import Config, Range, Section, Values, located
from jaxebt.io.programs import stored_programs
from jaxebt.io.results.simulations import series_columns, simulation_contents
from jaxebt.io.results.states import state_contents

MAX_BINS = 10_000


class SimulateTable(Section):
    individual: bool = False
    distributions: dict[str, Values] = {}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--estimate-error", action="store_true", help="estimate each observable's error more surely (slower)"
    )
    add_stochastic_arguments(parser)


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("time", "end = 200")
    table = config.table("simulate", SimulateTable)
    if (settings := stochastic_settings(args, config)) is not None:
        if table.individual or args.estimate_error:
            raise InputError("--stochastic follows a population, and has no error estimate. Try 'jaxebt check'.")
        simulate_replicates(args, config, settings, _edges(table))
        return
    if table.individual and (table.distributions or args.estimate_error):
        raise InputError("One individual has no distributions or error estimate. Ask for those of a population.")
    with located(str(config.path)), stored_programs(program_folder()):
        if table.individual:
            result = jaxebt.simulate_individual(config.scenario)
        else:
            result = jaxebt.simulate(config.scenario, distributions=_edges(table) or None)
    columns = series_columns(result)

    from jaxebt.plot.style import save_figure

    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "series.csv", columns)
        write_netcdf(folder / "series.nc", simulation_contents(result))
        if not table.individual:
            write_netcdf(folder / "state.nc", state_contents(result.final_state))
        save_figure(folder / "series.png", result.plot())
    _warn_if_empty(config, columns)
    if not args.estimate_error:
        report_error(result.error_estimate)
    report_files(args.out)
    if args.estimate_error:
        print(jaxebt.estimate_error(result.scenario))


def _edges(table: SimulateTable) -> dict[str, np.ndarray]:
    edges = {}
    for name, given in table.distributions.items():
        if (given.count if isinstance(given, Range) else len(given)) > MAX_BINS + 1:
            raise InputError(f"simulate.distributions.{name}: The limit is {MAX_BINS:,} bins. Ask for fewer.")
        edges[name] = given.values() if isinstance(given, Range) else np.array(given)
    return edges


def _warn_if_empty(config: Config, columns: dict[str, np.ndarray]) -> None:
    if "total" in columns and not config.scenario.cohorts and not columns["total"].any():
        warnings.warn("There are no individuals. Add some under [initial]: cohorts = [{ number = 1 }].", stacklevel=1)
