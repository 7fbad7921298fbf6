"""jaxebt examples"""

import argparse
import shlex
import shutil
import textwrap
from pathlib import Path

from jaxebt.formats.atomic import atomic_file, check_file
from jaxebt.io.examples import FOLDER, command_for, example_names, files_of, find_example, summary_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="examples to copy, with the files that they need")
    parser.add_argument("--all", action="store_true", help="copy every example")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="where to copy to (default: here)")
    parser.add_argument("--overwrite", action="store_true", help="replace files of the same names")


def run(args: argparse.Namespace) -> None:
    configs = [find_example(name) for name in (*args.names, *(example_names() if args.all else ()))]
    if configs:
        _copy(configs, args.out.expanduser(), args.overwrite)
    else:
        _list()


def _list() -> None:
    indent = 4 + max(map(len, example_names()))
    width = max(shutil.get_terminal_size().columns, indent + 40)
    print("Examples")
    for name in example_names():
        summary = summary_of(find_example(name))
        print(textwrap.fill(summary, width, initial_indent=f"  {name}".ljust(indent), subsequent_indent=" " * indent))
    print("\n'jaxebt examples NAME' copies one here. In Python, jaxebt.example(\"NAME\") loads it.")


def _copy(configs: list[Path], folder: Path, overwrite: bool) -> None:
    contents = {folder / file.relative_to(FOLDER): file.read_bytes() for config in configs for file in files_of(config)}
    # Examples may share a file, which the second then finds in place.
    new = [path for path, content in contents.items() if not (path.is_file() and path.read_bytes() == content)]
    for path in new:
        check_file(path, overwrite=overwrite)
    for path in new:
        with atomic_file(path) as partial:
            partial.write_bytes(contents[path])
    copied = ", ".join(map(str, contents)) if len(contents) <= 3 else f"{len(contents)} files to '{folder}'"
    print(f"Copied {copied}. Try:\n  jaxebt {command_for(configs[0])} {shlex.quote(str(folder / configs[0].name))}")
