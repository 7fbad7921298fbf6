"""jaxebt demography"""

import argparse

import jaxebt
from jaxebt.cli.analysis_output import print_table, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.io.config import Section, located
from jaxebt.io.results.analyses import demography_tables

add_arguments = add_config_arguments


class DemographyTable(Section):
    environment: dict[str, float] = {}
    population: str | None = None


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    table = config.table("demography", DemographyTable)
    with located(str(config.path)):
        found = jaxebt.demography(config.scenario, environment=table.environment, population=table.population)
    tables = demography_tables(found)
    print_table(tables["demography"])
    write_results(args, config.scenario, tables, {"demography": jaxebt.plot.demography(found)})
