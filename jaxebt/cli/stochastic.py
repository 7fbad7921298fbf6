"""jaxebt simulate --stochastic, and the flags that it shares with other commands."""

import argparse
from collections.abc import Mapping

import numpy as np

import jaxebt
from jaxebt._types import Floats
from jaxebt.cli.common import report_files
from jaxebt.errors import InputError
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.netcdf import write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config import Config, located
from jaxebt.io.config.stochastic import StochasticTable

_FLAGS = ("volume", "replicates", "seed")
_FOLLOW = "follow individuals, with random births and deaths"


def add_stochastic_arguments(parser: argparse.ArgumentParser, effect: str = _FOLLOW) -> None:
    group = parser.add_argument_group("whole individuals (the table [stochastic] can hold the numbers)")
    group.add_argument("--stochastic", action="store_true", help=effect)
    group.add_argument(
        "--volume", type=float, metavar="V", help="of one replicate; numbers are per volume (default: 1)"
    )
    group.add_argument("--replicates", type=int, metavar="N", help="how many to run (default: 100)")
    group.add_argument("--seed", type=int, metavar="N", help="of the random numbers (default: 0)")


def stochastic_settings(args: argparse.Namespace, config: Config) -> StochasticTable | None:
    """The config's table with the flags laid over it, or None without --stochastic."""
    given = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    if not args.stochastic:
        for name in given:
            raise InputError(f"--{name} applies to whole individuals. Add --stochastic.")
        return None
    return config.table("stochastic", StochasticTable).model_copy(update=given)


def simulate_replicates(
    args: argparse.Namespace, config: Config, settings: StochasticTable, edges: Mapping[str, Floats]
) -> None:
    from jaxebt.io.results.replicates import replicate_contents, summary_columns
    from jaxebt.plot.style import save_figure

    with located(str(config.path)):
        result = jaxebt.simulate_stochastic(config.scenario, **settings.model_dump(), distributions=edges)
    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "series.csv", summary_columns(result))
        write_netcdf(folder / "series.nc", replicate_contents(result))
        save_figure(folder / "series.png", result.plot())
    counts, end = np.rint(np.asarray(result["total"])[:, -1] * settings.volume), result.times[-1]
    low, median, high = np.quantile(counts, (0.025, 0.5, 0.975))
    print(
        f"At time {end:g} the median replicate has {median:,.0f} individuals, and 95% have {low:,.0f} to {high:,.0f}."
    )
    for name in result.extinction_times:
        times = np.asarray(result.extinction_time(name))
        print(_extinctions("Died out" if name == "total" else f"'{name}' died out", times))
    report_files(args.out)


def _extinctions(subject: str, times: Floats) -> str:
    from scipy.stats import binomtest

    lost = times[np.isfinite(times)]
    low, high = binomtest(lost.size, times.size).proportion_ci()
    when = f", at a median time of {np.median(lost):.3g}" if lost.size else ""
    return f"{subject} in {lost.size:,} of {times.size:,} replicates{when}. The risk is {low:.1%} to {high:.1%} (95%)."
