"""jaxebt boundaries"""

import argparse
import functools
from typing import Annotated

from pydantic import Field

import jaxebt
from jaxebt.analysis.spectrum.characteristic import Plasticity
from jaxebt.cli.analysis_output import write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.cli.continuation import Span
from jaxebt.cli.equilibrium import EquilibriumTable
from jaxebt.io.config import Section, located, one_or_more
from jaxebt.io.results.analyses import boundary_tables

add_arguments = add_config_arguments


class BoundariesTable(Section):
    ranges: dict[str, Span]
    stability: bool = True
    plasticity: Annotated[list[Plasticity], Field(min_length=1), one_or_more] = ["both"]
    scans: int = 3


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("boundaries", "the ranges of two parameters: ranges.death_rate = { from = 0.02, to = 0.2 }")
    table, absent = config.table("boundaries", BoundariesTable), config.table("equilibrium", EquilibriumTable).absent
    ranges = {name: (span.start, span.to) for name, span in table.ranges.items()}
    log = [name for name, span in table.ranges.items() if span.log]
    find = functools.partial(jaxebt.boundaries, log=log, stability=table.stability, scans=table.scans, absent=absent)
    planes = []
    for plasticity in dict.fromkeys(table.plasticity):
        with located(str(config.path)):
            planes.append(find(config.scenario, ranges, plasticity=plasticity))
        kinds = [curve.kind for curve in planes[-1].curves]
        counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))
        print(f"Curves with plasticity = {plasticity}: {counts or 'none'}", flush=True)
    write_results(args, config.scenario, boundary_tables(planes), {"boundaries": jaxebt.plot.boundaries(*planes)})
