"""jaxebt equilibrium"""

import argparse

import jaxebt
from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.periodic.state import PeriodicState
from jaxebt.analysis.steady_state.equilibrium import Equilibrium
from jaxebt.cli.analysis_output import print_table, report_orbit_error, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.io.config import Config, Section, located
from jaxebt.io.results.analyses import equilibrium_tables
from jaxebt.io.results.orbits import periodic_tables

add_arguments = add_config_arguments


class EquilibriumTable(Section):
    absent: list[str] = []
    guess: dict[str, float] = {}
    period: float | None = None


def configured(config: Config, *, for_stability: bool = False) -> Equilibrium:
    """The equilibrium that the [equilibrium] table selects."""
    table = config.table("equilibrium", EquilibriumTable)
    with located(str(config.path)):
        if for_stability:
            require_steady(config.scenario, "Stability")
        return jaxebt.equilibrium(config.scenario, absent=table.absent, guess=table.guess, period=table.period)


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    found = configured(config)
    if isinstance(found, PeriodicState):
        tables, figure = periodic_tables(found), jaxebt.plot.periodic_state(found)
    else:
        tables, figure = equilibrium_tables(found), jaxebt.plot.equilibrium(found)
    print(found.message)
    print_table(tables["equilibrium"])
    if isinstance(found, PeriodicState):
        report_orbit_error(float(found.error))
    write_results(args, config.scenario, tables, {"equilibrium": figure})
