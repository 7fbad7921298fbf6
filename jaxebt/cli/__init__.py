"""The command line.

To add a command: list it in `COMMANDS`, and write `cli/<name>.py` with `add_arguments(parser)` and `run(args)`.
Only the chosen command is imported. `cli/common.py` has the arguments that commands share.
"""

import argparse
import gc
import importlib
import io
import itertools
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import jaxebt
from jaxebt.errors import ComputationError, InputError, suggest, unknown

COMMANDS = {
    "new": "Write a starter config, or a starter model with its config",
    "examples": "List the example configs, or copy some here",
    "models": "List the built-in models, or describe one",
    "species": "Give the life history of a species of Add-my-Pet, and a config for its population",
    "simulate": "Run a config and write its time series",
    "check": "Check a run against whole, random individuals",
    "culture": "Forecast a laboratory culture of Daphnia magna by size class, with a band",
    "fit": "Estimate parameters from data, with intervals and a report",
    "predict": "Run a saved fit on a new scenario, with bands, and score it against new data",
    "compare": "Rank saved fits of the same data by AIC",
    "effects": "Find the concentration, or the factor on a profile, at which a statistic falls by a percentage",
    "elasticities": "Show how a statistic of a run responds to each parameter",
    "sweep": "Run a config over a grid, sample or table of parameter sets",
    "throughput": "Print the runs a second on this machine's device, by the size of the batch",
    "demography": "Give R0, r and the life history in a constant environment",
    "equilibrium": "Find the equilibrium and its structure",
    "stability": "Give the equilibrium's rightmost eigenvalues",
    "continuation": "Follow equilibria as one parameter changes",
    "boundaries": "Map existence and stability in two parameters",
    "mechanisms": "Show what makes the equilibrium stable or unstable",
    "cycles": "Measure the period, amplitudes and type of a run's cycles",
    "orbits": "Follow a periodic state, or limit cycles, as one parameter changes",
    "evolve": "Find where evolution takes a trait, and which mutants can invade",
}

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if arguments is None:
        gc.set_threshold(100_000)  # importing and tracing make many objects that all stay alive
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a unit such as °C must not stop a plain console
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _dispatch(list(sys.argv[1:] if arguments is None else arguments))
            sys.stdout.flush()
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("JAXEBT_DEBUG"):
            raise
        status, message = _explain(error)
        print(f"jaxebt: {message}", file=sys.stderr, flush=True)
        if status == INTERRUPTED and arguments is None:
            os._exit(status)  # an ordinary exit would wait for the compiled run to finish
        return status
    if arguments is None:
        gc.freeze()  # spares the collections at exit
    return 0


def _dispatch(arguments: list[str]) -> None:
    if not arguments or arguments[0].startswith("-"):
        listing = "\n".join(f"  {name:<13}{summary}" for name, summary in COMMANDS.items())
        overview = _Parser(
            prog="jaxebt",
            usage="jaxebt COMMAND ...",
            description=f"{jaxebt.__doc__}\n\ncommands:\n{listing}",
            epilog="'jaxebt COMMAND --help' describes a command. To begin, run 'jaxebt new'.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        overview.add_argument("--version", action="version", version=f"jaxebt {jaxebt.__version__}")
        overview.parse_args(arguments)
        raise InputError(f"Name a command.\n\n{overview.format_help()}")
    name = arguments[0]
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    _screen_config(name, arguments[1:])
    command = importlib.import_module(f"jaxebt.cli.{name.replace('-', '_')}")
    parser = _Parser(prog=f"jaxebt {name}", description=f"{COMMANDS[name]}.", allow_abbrev=False)
    command.add_arguments(parser)
    flags = [flag for action in parser._actions for flag in action.option_strings]
    for flag in (argument.partition("=")[0] for argument in arguments[1:]):
        if flag.startswith("--") and flag not in (*flags, "--"):
            raise InputError(f"Unknown option '{flag}'. {suggest(flag, flags)}")
    command.run(parser.parse_args(arguments[1:]))


def _screen_config(command: str, arguments: list[str]) -> None:
    """Importing a command takes over a second, which a mistake in its config need not wait for."""
    pairs = itertools.pairwise(["", *arguments])
    first = next((each for before, each in pairs if not each.startswith("-") and not _takes_value(before)), "")
    if not first.endswith(".toml") or {"-h", "--help"} & {*arguments}:
        return
    from jaxebt.io.config.schema import COMMAND_TABLES
    from jaxebt.io.config.screening import screen

    if command in COMMAND_TABLES:
        screen(Path(first).expanduser(), changed=any(each.startswith("--set") for each in arguments))


def _takes_value(argument: str) -> bool:
    return argument.startswith("-") and "=" not in argument and argument != "--overwrite"


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted."
    if isinstance(error, InputError):
        return BAD_INPUT, f"error: {error}"
    if isinstance(error, ComputationError):
        return FAILED, f"failed: {error}"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return FAILED, "failed: out of memory. Ask for fewer output times, slots or runs."
    if isinstance(error, OSError):
        return FAILED, f"failed: {os.strerror(error.errno) if error.errno else error}{_file_of(error)}."
    summary = str(error).strip().partition("\n")[0]
    return FAILED, f"failed unexpectedly with {type(error).__name__}: {summary}\nSet JAXEBT_DEBUG=1 to see where."


def _file_of(error: OSError) -> str:
    return f" ({error.filename})" if error.filename else ""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"jaxebt: warning: {message}", file=sys.stderr)
