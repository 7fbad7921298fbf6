"""jaxebt cycles"""

import argparse

import jaxebt
from jaxebt.analysis.cycles import chosen_series, refinement, with_denser_output
from jaxebt.cli.analysis_output import print_table, write_results
from jaxebt.cli.common import add_config_arguments, prepare, report_error
from jaxebt.io.config import Section, located
from jaxebt.io.results.analyses import cycle_tables

add_arguments = add_config_arguments


class CyclesTable(Section):
    after: float | None = None
    consumer: str = "total"
    resource: str | None = None


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("time", "end = 2000")
    options = config.table("cycles", CyclesTable).model_dump()
    with located(str(config.path)):
        chosen_series(config.scenario, **options)  # refuses before the run
        scenario = with_denser_output(config.scenario, refinement(config.scenario))
        result = jaxebt.simulate(scenario)
        found = jaxebt.cycles(result, **options)
    tables = cycle_tables(found)
    print(found.message)
    print_table(tables["cycles"], 8)
    report_error(result.error_estimate)
    write_results(args, config.scenario, tables, {"cycles": jaxebt.plot.cycles(found)})
