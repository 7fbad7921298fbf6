"""jaxebt predict"""

import argparse
from pathlib import Path
from typing import Annotated

import jaxebt
from jaxebt.calibration.estimates.scores import compared_columns
from jaxebt.calibration.forecasts import Forecast, forecast_columns
from jaxebt.cli.common import add_config_arguments, prepare, report_files
from jaxebt.cli.stochastic import add_stochastic_arguments, stochastic_settings
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.netcdf import Contents, Variable, write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config import located, one_or_more
from jaxebt.io.config.fits import DataKeys
from jaxebt.io.results.provenance import provenance
from jaxebt.plot.style import save_figure


class PredictTable(DataKeys):
    observables: Annotated[list[str], one_or_more] | None = None
    like: str | int | None = None
    keep: Annotated[list[str], one_or_more] = []


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=Path, metavar="FIT", help="the folder that 'jaxebt fit' wrote")
    add_config_arguments(parser)
    add_stochastic_arguments(parser, "add the scatter of whole, random individuals to the bands")


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    stochastic = stochastic_settings(args, config)
    table = config.table("predict", PredictTable)
    with located(str(config.path)):
        result = jaxebt.predict(
            args.fit,
            config.scenario,
            table.sources(config) or None,
            observables=table.observables,
            treatments=table.scenarios(config, "predict"),
            like=None if table.like is None else str(table.like),
            keep=table.keep,
            columns=table.columns,
            format=table.format,
        )
        if stochastic:
            result = jaxebt.with_scatter(result, **stochastic.model_dump())
    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "forecast.csv", forecast_columns(result))
        if result.data is not None:
            write_table(folder / "predictions.csv", compared_columns(result.data, result.bands, result.noises))
            scores = [{"observable": name, **score._asdict()} for name, score in result.scores.items()]
            write_table(folder / "scores.csv", {key: [each[key] for each in scores] for key in scores[0]})
        write_netcdf(folder / "forecast.nc", _contents(result))
        save_figure(folder / "forecast.png", jaxebt.plot.forecast(result))
    print(result)
    if result.data is not None and result.data.credit:
        print(f"Data: {result.data.credit}")
    report_files(args.out)


def _contents(result: Forecast) -> Contents:
    columns, scenario = forecast_columns(result), next(iter(result.scenarios.values()))
    variables = {name: Variable(("row",), values) for name, values in columns.items()}
    variables["time"] = Variable(("row",), columns["time"], scenario.model.time_unit)
    variables["unit"] = Variable(("row",), [result.noises[name].unit for name in columns["observable"]])
    return Contents(
        "forecast",
        variables,
        {"notes": "\n".join(filter(None, [*result.notes, result.scatter])), **provenance(scenario)},
    )
