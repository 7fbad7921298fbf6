"""jaxebt sweep"""

import argparse
import sys

import tomli_w

from jaxebt.batch.checkpoints.folder import Checkpoint
from jaxebt.batch.execution import execute
from jaxebt.batch.outcome import columns_of
from jaxebt.cli.common import add_config_arguments, prepare, report_files
from jaxebt.cli.stochastic import add_stochastic_arguments, stochastic_settings
from jaxebt.errors import ComputationError
from jaxebt.formats.atomic import PARTIAL, atomic_directory
from jaxebt.formats.netcdf import write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config.sweeps import sweep_of
from jaxebt.io.results.sweeps import sweep_contents

CHECKPOINT = f"{PARTIAL}sweep"  # a name that does not count as an earlier result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the dask cluster with this scheduler")
    parser.add_argument("--workers", type=int, metavar="N", help="threads here (default: one a core or device)")
    parser.add_argument("--chunk-size", type=int, metavar="N", help="the most runs in one chunk")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_stochastic_arguments(parser)
    parser.epilog = "An interrupted sweep goes on where it stopped when the same command is given again."


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    stochastic = stochastic_settings(args, config)
    sweep = sweep_of(config, stochastic)
    store = Checkpoint(args.out / CHECKPOINT, overwrite=args.overwrite, remedy="add --overwrite or change --out")
    try:
        result = execute(
            sweep,
            store=store,
            client=args.scheduler,
            workers=args.workers,
            chunk_size=args.chunk_size,
            progress=not args.quiet,
        )

        from jaxebt.plot.style import save_figure
        from jaxebt.plot.sweeps import overview

        with atomic_directory(args.out, overwrite=args.overwrite) as folder:
            write_table(folder / "sweep.csv", columns_of(result))
            tables = {"sweep": config.tables["sweep"]} | ({"stochastic": stochastic.model_dump()} if stochastic else {})
            write_netcdf(
                folder / "sweep.nc", sweep_contents(result, **{k: tomli_w.dumps(v) for k, v in tables.items()})
            )
            if (figure := overview(result)) is not None:
                save_figure(folder / "sweep.png", figure)
    except (KeyboardInterrupt, OSError):
        if any(store.folder.glob("*.npz")):
            print("The finished runs are saved. Give the same command to go on.", file=sys.stderr)
        raise
    store.remove()
    for failure in result.failures:
        print(f"jaxebt: warning: {failure}", file=sys.stderr)
    resumed = f", {store.resumed:,} of them resumed from an earlier call" if store.resumed else ""
    left_out = f" The transient, the first {result.transient:g} {config.scenario.model.time_unit} of each, is left out."
    print(f"{sweep.runs:,} run{'s' * (sweep.runs > 1)}{resumed}.{left_out if result.transient else ''}")
    if result.error is not None:
        cycles = " to ".join(f"{cycle:g}" for cycle in sorted({result.cycles.min(), result.cycles.max()}))
        print(f"Estimated relative error at cycle {cycles}: up to {result.error:.1e} in {result.checked} checked runs.")
    report_files(args.out)
    if not result.ok.any():
        raise ComputationError("Every run failed. The column 'status' of sweep.csv gives the causes.")
