"""jaxebt continuation"""

import argparse

from pydantic import Field

import jaxebt
from jaxebt.analysis.spectrum.characteristic import Plasticity
from jaxebt.cli.analysis_output import print_table, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.cli.equilibrium import EquilibriumTable, configured
from jaxebt.io.config import Section, located
from jaxebt.io.results.analyses import continuation_tables

add_arguments = add_config_arguments


class Span(Section):
    start: float = Field(alias="from")
    to: float
    log: bool = False


class ContinuationTable(Span):
    parameter: str
    points: int = 200
    stability: bool = True
    plasticity: Plasticity = "both"
    switch: bool = True


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("continuation", "a parameter, from and to")
    table, selection = config.table("continuation", ContinuationTable), config.table("equilibrium", EquilibriumTable)
    start = configured(config, for_stability=table.stability) if selection.guess else config.scenario
    options = table.model_dump(exclude={"parameter", "start", "to"})
    with located(str(config.path)):
        found = jaxebt.continuation(start, table.parameter, (table.start, table.to), absent=selection.absent, **options)
    tables = continuation_tables(found)
    if found.bifurcations:
        print_table(tables["bifurcations"], 4)
    else:
        print("No bifurcation was found in this range.")
    write_results(args, config.scenario, tables, {"continuation": jaxebt.plot.continuation(found)})
