"""jaxebt elasticities"""

import argparse
import math
from typing import Annotated

import jaxebt
from jaxebt.cli.common import add_config_arguments, prepare, report_files
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.netcdf import Contents, Variable, write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config import Section, located, one_or_more
from jaxebt.io.results.provenance import provenance
from jaxebt.plot.style import save_figure


class ElasticitiesTable(Section):
    statistic: str = "total_mean"
    parameters: Annotated[list[str], one_or_more] | None = None
    after: float | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--statistic", metavar="NAME", help="an observable with _mean, _min, _max, _sd or _final (default: total_mean)"
    )


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("time", "end = 200")
    table = config.table("elasticities", ElasticitiesTable)
    with located(str(config.path)):
        statistic = args.statistic or table.statistic
        result = jaxebt.elasticities(config.scenario, statistic, parameters=table.parameters, after=table.after)
    columns: dict[str, list[str] | list[float]] = {"parameter": list(result), "elasticity": list(result.values())}
    variables = {name: Variable(("parameter",), values) for name, values in columns.items()}
    after = config.scenario.start if table.after is None else table.after
    attributes = {"statistic": statistic, "value": result.value, "after": after, **provenance(result.scenario)}
    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "elasticities.csv", columns)
        write_netcdf(folder / "elasticities.nc", Contents("elasticities", variables, attributes))
        save_figure(folder / "elasticities.png", jaxebt.plot.elasticities(result))
    print(f"{statistic} is {result.value:.4g}. Its elasticities:")
    known = [name for name in result if not math.isnan(result[name])]
    for name in sorted(known, key=lambda name: -abs(result[name])):
        print(f"{result[name]:+9.3f}  {name}")
    for name in (name for name in result if name not in known):
        print(f"{'none':>9}  {name} (no derivative)")
    if result.error is not None:
        print(result.error)
    report_files(args.out)
