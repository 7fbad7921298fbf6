"""jaxebt equilibrium"""

import argparse

import jaxebt
from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.cli.analysis_output import print_table, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.io.config import Config, Section, located
from jaxebt.io.results.analyses import equilibrium_tables

add_arguments = add_config_arguments


class EquilibriumTable(Section):
    absent: list[str] = []
    guess: dict[str, float] = {}


def configured(config: Config, *, for_stability: bool = False) -> Equilibrium:
    """The equilibrium that the [equilibrium] table selects."""
    table = config.table("equilibrium", EquilibriumTable)
    with located(str(config.path)):
        if for_stability:
            require_steady(config.scenario, "Stability")
        return jaxebt.equilibrium(config.scenario, absent=table.absent, guess=table.guess)


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    found = configured(config)
    tables = equilibrium_tables(found)
    print(found.message)
    print_table(tables["equilibrium"])
    write_results(args, config.scenario, tables, {"equilibrium": jaxebt.plot.equilibrium(found)})
