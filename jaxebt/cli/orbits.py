"""jaxebt orbits"""

import argparse

import jaxebt
from jaxebt.analysis.periodic.forcing import is_driven
from jaxebt.cli.analysis_output import print_table, report_orbit_error, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.cli.continuation import ContinuationTable
from jaxebt.cli.equilibrium import EquilibriumTable
from jaxebt.io.config import located
from jaxebt.io.results.orbits import orbit_tables

add_arguments = add_config_arguments


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("continuation", "a parameter, from and to")
    table, selection = config.table("continuation", ContinuationTable), config.table("equilibrium", EquilibriumTable)
    given = (config.scenario, table.parameter, (table.start, table.to))
    options = table.model_dump(include={"log", "points"}, exclude_unset=True)
    options["absent"] = selection.absent
    with located(str(config.path)):
        if is_driven(config.scenario):
            found = jaxebt.periodic_continuation(*given, period=selection.period, **options)
        else:
            found = jaxebt.limit_cycles(*given, **options)
    tables = orbit_tables(found)
    if found.bifurcations:
        print_table(tables["bifurcations"])
    elif found.branches:
        print("The orbits have no bifurcation in this range.")
    else:
        print("There is no Hopf point in this range.")
    report_orbit_error(found.error)
    write_results(args, config.scenario, tables, {"orbits": jaxebt.plot.orbits(found)})
