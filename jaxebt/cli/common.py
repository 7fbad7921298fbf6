"""What the commands that run a config share."""

import argparse
from pathlib import Path

import jax

from jaxebt.formats.atomic import check_output, written_files
from jaxebt.io.cache import use_compilation_cache
from jaxebt.io.config import Config, read_config
from jaxebt.simulation.comparison import ErrorEstimate


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    """CONFIG, --out, --set and --overwrite."""
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file; 'jaxebt new' writes one")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the result's folder (default: results/CONFIG-COMMAND)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="NAME=VALUE",
        help="change a parameter, an option or a dotted key such as time.end; may be repeated",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    parser.set_defaults(command=parser.prog.split()[-1])


def prepare(args: argparse.Namespace, *, check_out: bool = True) -> Config:
    """Read the config, settle and check `args.out`, and turn on the compilation cache."""
    use_compilation_cache()
    config = read_config(args.config, args.settings)
    args.out = args.out or Path("results") / f"{args.config.stem}-{args.command}"
    if check_out:
        check_output(args.out, overwrite=args.overwrite)
    return config


def report_error(estimate: ErrorEstimate | None) -> None:
    """There is none if the solver's check is off."""
    if estimate is not None:
        print(f"Estimated relative error at cycle {estimate.cycle:g}: up to {estimate.error:.1e}.")


def report_files(folder: Path) -> None:
    names = dict.fromkeys(name.partition("/")[0] for name in written_files(folder))
    print(f"Results are in {folder}: {', '.join(names)}")


def program_folder() -> Path | None:
    """Where to keep traced programs: beside the compiled ones, if those are kept in jaxebt's own cache."""
    folder = Path(jax.config.values["jax_compilation_cache_dir"] or "")
    own = folder.parts[-2:] == ("jaxebt", "compiled") and folder.is_dir()
    return folder if own and jax.config.values["jax_enable_compilation_cache"] else None
