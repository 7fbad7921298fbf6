"""jaxebt stability"""

import argparse

from pydantic import Field

import jaxebt
from jaxebt.analysis.periodic.floquet import FloquetStability
from jaxebt.analysis.spectrum.characteristic import Plasticity
from jaxebt.analysis.spectrum.stability import MAX_EIGENVALUES
from jaxebt.cli.analysis_output import print_table, report_orbit_error, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.cli.equilibrium import configured
from jaxebt.io.config import Section
from jaxebt.io.results.analyses import stability_tables
from jaxebt.io.results.orbits import floquet_tables

add_arguments = add_config_arguments


class StabilityTable(Section):
    count: int = Field(6, ge=1, le=MAX_EIGENVALUES)
    plasticity: Plasticity = "both"


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    table = config.table("stability", StabilityTable)
    found = jaxebt.stability(configured(config), count=table.count, plasticity=table.plasticity)
    tables = floquet_tables(found) if isinstance(found, FloquetStability) else stability_tables(found)
    if found.equilibrium.empty:
        print(found.equilibrium.message)
    print(found.message)
    print_table(next(iter(tables.values())))
    if isinstance(found, FloquetStability):
        report_orbit_error(float(found.equilibrium.error))
    write_results(args, config.scenario, tables, {"stability": jaxebt.plot.stability(found)})
