"""jaxebt species"""

import argparse
import math
import re
import shlex
from pathlib import Path

from jaxebt.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "species", nargs="+", metavar="FILE_OR_NAME", help="a results_*.mat of Add-my-Pet, or a name: Danio rerio"
    )
    parser.add_argument("--f", type=float, default=1.0, help="the scaled functional response (default: 1)")
    parser.add_argument("--T", "--temperature", type=float, metavar="K", help="in kelvin (default: the entry's T_ref)")
    parser.add_argument(
        "--set", action="append", default=[], dest="settings", metavar="NAME=VALUE", help="change a parameter"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the result's folder (default: results/NAME-species)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")


def run(args: argparse.Namespace) -> None:
    from jaxebt.cli.common import report_files
    from jaxebt.formats.atomic import atomic_directory, check_output
    from jaxebt.formats.tables import write_table
    from jaxebt.io.cache import use_compilation_cache
    from jaxebt.io.config import write_config
    from jaxebt.io.species import load_species
    from jaxebt.modelling.parameters import with_parameters
    from jaxebt.models.deb.chemostat import chemostat
    from jaxebt.models.deb.statistics import STATISTICS, life_history
    from jaxebt.plot.species import life_history_figure
    from jaxebt.plot.style import save_figure

    changes = _changes(args)
    use_compilation_cache()
    species = load_species(" ".join(args.species))
    stem = re.sub(r"\W+", "_", species.name)
    out = args.out or Path("results") / f"{stem}-species"
    check_output(out, overwrite=args.overwrite)
    model = with_parameters(species.model, changes)
    life = life_history(model, args.f)
    population = chemostat(model)

    rows = {"f": ("", "Scaled functional response"), "T": ("K", "Temperature"), **STATISTICS}
    values = {name: float(value) for name, value in {"f": args.f, "T": model.T, **life.statistics}.items()}
    print(f"{species.name}, type {model.type}")
    for name, (unit, meaning) in rows.items():
        print(f"  {name:<14}{'-' if math.isnan(values[name]) else format(values[name], '.6g'):>12} {unit:<4} {meaning}")
    print("Ages count from egg laying, and ageing is the only hazard.")
    if math.isnan(values["a_p"]):
        print("With so little food it never reaches puberty.")
    typical = species.typical_temperature
    if typical and abs(typical - values["T"]) > 0.5:
        print(f"Its typical body temperature is {typical:g} K: for that, add --T {typical:g}.")
    print(*species.notes, f"Credit: {species.credit}", sep="\n")

    column = [None if math.isnan(values[name]) else values[name] for name in rows]
    title = f"{species.name} at f = {args.f:g} and {values['T']:g} K"
    comment = [
        f"{species.name} in a chemostat for three life spans, from a few eggs.",
        "The background hazard h_b is half of the growth rate in the inflow. It and the food are only a start.",
        *species.notes,
        f"Parameters: {species.credit}",
    ]
    with atomic_directory(out, overwrite=args.overwrite) as folder:
        units = [unit for unit, _ in rows.values()]
        write_table(folder / "statistics.csv", {"name": list(rows), "value": column, "unit": units})
        save_figure(folder / "life_history.png", life_history_figure(life, title, species.credit))
        write_config(folder / "population.toml", population, comment="\n".join(comment))
    report_files(out)
    print(f"Run a population with:\n  jaxebt simulate {shlex.quote(str(out / 'population.toml'))}")


def _changes(args: argparse.Namespace) -> dict[str, float]:
    changes = {} if args.T is None else {"T": args.T}
    for setting in args.settings:
        name, _, text = setting.partition("=")
        try:
            changes[name.strip()] = float(text)
        except ValueError:
            raise InputError(f"--set {setting}: Write it as name=number, as in kap=0.8.") from None
    if changes.get("T", math.inf) < 200:
        raise InputError(f"The temperature is in kelvin. For {changes['T']:g} °C, give {changes['T'] + 273.15:g}.")
    return changes
