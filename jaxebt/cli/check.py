"""jaxebt check"""

import argparse
import math

from jaxebt.cli.common import add_config_arguments, prepare, report_files
from jaxebt.errors import ComputationError
from jaxebt.formats.atomic import atomic_directory
from jaxebt.formats.tables import write_table
from jaxebt.io.config import located
from jaxebt.io.config.stochastic import StochasticTable
from jaxebt.simulation.stochastic.comparison import INDIVIDUALS, INTERACTING, Comparison, compared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--individuals",
        type=int,
        metavar="N",
        help=f"at the peak in the largest volume (default: from {INDIVIDUALS:,}; {INTERACTING} with `interaction`)",
    )
    parser.add_argument("--replicates", type=int, default=24, metavar="N", help="in each volume (default: 24)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the random numbers (default: that in [stochastic])")


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    config.require("time", "end = 200")
    seed = config.table("stochastic", StochasticTable).seed if args.seed is None else args.seed
    with located(str(config.path)):
        comparison = compared(config.scenario, args.individuals, args.replicates, seed)

    from jaxebt.plot.replicates import convergence
    from jaxebt.plot.style import save_figure

    with atomic_directory(args.out, overwrite=args.overwrite) as folder:
        write_table(folder / "check.csv", _columns(comparison))
        save_figure(folder / "check.png", convergence(comparison))
    print(_report(comparison))
    report_files(args.out)
    if comparison.verdict == "disagree":
        raise ComputationError(
            f"Cohorts and individuals differ in {', '.join(comparison.differing)}. Shorten the solver's 'cycle' or "
            "lower its 'tolerance', and check again. If offspring differ by parent, give them more kinds."
        )


def _columns(comparison: Comparison) -> dict[str, list[str | float]]:
    samples = [*(("random", sample) for sample in comparison.samples), ("regular", comparison.quiet)]
    rows = [
        (name, events, sample.volume, sample.difference[name], sample.noise(name), sample.scatter[name])
        for name in comparison.cohorts
        for events, sample in samples
    ]
    names = ("observable", "births_and_deaths", "volume", "difference", "standard_error", "scatter")
    return {name: list(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def _report(comparison: Comparison) -> str:
    times, quiet = comparison.times, comparison.quiet
    lines = [f"Compared from time {times[0]:g} to {times[-1]:g}, in volumes up to {quiet.volume:.3g}."]
    if times[-1] < comparison.scenario.times[-1]:
        lines.append(
            "Later the numbers range too widely, or the replicates drift apart. More --individuals go further."
        )
    lines += [
        f"  {name}: differs by {quiet.difference[name]:.2%}; up to {comparison.allowed(quiet, name):.2%} passes"
        for name in comparison.cohorts
    ]
    if math.isfinite(comparison.exponent):
        lines.append(f"The scatter goes as the volume to the power {comparison.exponent:.2f}; in theory, -0.5.")
    verdicts = {
        "agree": "the cohort method and whole individuals agree.",
        "disagree": "the cohort method and whole individuals disagree.",
        "undecided": "undecided, because the replicates scatter too much. Raise --individuals or shorten the run.",
    }
    return "\n".join([*lines, f"Verdict: {verdicts[comparison.verdict]}"])
