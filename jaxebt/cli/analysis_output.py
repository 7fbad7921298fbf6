"""How the commands of the analyses write their results."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxebt.cli.common import report_files
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.netcdf import write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.results.analyses import Table, Tables, contents
from jaxebt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_results(
    args: argparse.Namespace, scenario: Scenario, tables: Tables, figures: Mapping[str, "Figure"]
) -> None:
    from jaxebt.plot.style import save_figure

    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        for name, table in tables.items():
            write_table(folder / f"{name}.csv", {column: values for column, (values, _) in table.items()})
        write_netcdf(folder / f"{args.command}.nc", contents(args.command, scenario, tables))
        for name, figure in figures.items():
            save_figure(folder / f"{name}.png", figure)
    report_files(args.out)


def report_orbit_error(error: float) -> None:
    """It is NaN if the solver's check is off."""
    if not np.isnan(error):
        print(f"Estimated relative error: up to {error:.1e}.")


def print_table(table: Table, columns: int | None = None) -> None:
    cells = [
        [name, *(f"{value:.7g}" if isinstance(value, float) else str(value) for value in np.asarray(values).tolist())]
        for name, (values, _) in list(table.items())[:columns]
    ]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
