"""What the commands that run a config share."""

import argparse
import os
import sys
from pathlib import Path

import jax

from jaxebt.formats.atomic import check_output
from jaxebt.io.config import Config, read_config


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


def report_files(folder: Path) -> None:
    names = sorted(item.name for item in folder.expanduser().iterdir() if not item.name.startswith("."))
    print(f"Results are in {folder}: {', '.join(names)}")


def use_compilation_cache() -> None:
    """Keep compiled programs between calls, unless the user has settled that with JAX's own settings."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = _cache_home() / "jaxebt" / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home, or a read-only one
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def program_folder() -> Path | None:
    """Where to keep traced programs: beside the compiled ones, if those are kept in jaxebt's own cache."""
    folder = Path(jax.config.values["jax_compilation_cache_dir"] or "")
    own = folder.parts[-2:] == ("jaxebt", "compiled") and folder.is_dir()
    return folder if own and jax.config.values["jax_enable_compilation_cache"] else None


def _cache_home() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
