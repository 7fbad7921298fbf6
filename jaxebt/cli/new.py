"""jaxebt new"""

import argparse
import shlex
from importlib import resources
from pathlib import Path

from jaxebt.errors import InputError
from jaxebt.formats.atomic import check_file, write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        nargs="?",
        choices=("config", "model"),
        default="config",
        help="a config for a built-in model (the default), or a model of your own with its config",
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="the file's name (default: my_config or my_model)")
    parser.add_argument("--overwrite", action="store_true", help="replace files of that name")


def run(args: argparse.Namespace) -> None:
    name = (args.name or f"my_{args.kind}").removesuffix(".toml").removesuffix(".py")
    if Path(name).name in ("", "..") or not name.isprintable() or '"' in name or name.endswith(("/", "\\")):
        raise InputError(f"'{args.name}' is not a file's name. Give one such as my_{args.kind}.")
    starters = resources.files("jaxebt.cli") / "starters"
    config = Path(f"{name}.toml")
    files = {config: (starters / f"{args.kind}.toml").read_text(encoding="utf-8")}
    if args.kind == "model":
        model = config.with_suffix(".py")
        files[config] = files[config].replace("model.py:", f"{model.name}:")
        files[model] = (starters / "model.py").read_text(encoding="utf-8")
    for path in files:
        check_file(path, overwrite=args.overwrite)
    for path, text in files.items():
        write_text(path, text)
    print(f"Wrote {' and '.join(map(str, files))}. Run it with:\n  jaxebt simulate {shlex.quote(str(config))}")
