"""jaxebt mechanisms"""

import argparse

import jaxebt
from jaxebt.cli.analysis_output import print_table, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.cli.equilibrium import configured
from jaxebt.errors import unknown
from jaxebt.io.config import Section, located
from jaxebt.io.results.analyses import mechanism_tables
from jaxebt.modelling.structure import structure_of

add_arguments = add_config_arguments


class MechanismsTable(Section):
    state: str | None = None


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    scenario, state = config.scenario, config.table("mechanisms", MechanismsTable).state
    states = structure_of(scenario.model).environment
    if state is not None and state not in states:
        raise unknown("mechanisms.state", state, states)
    found = jaxebt.mechanisms(configured(config, for_stability=True))
    figures, steady = {"mechanisms": jaxebt.plot.mechanisms(found)}, None
    if "time" in config.tables and (state or found.escape_rates):
        with located(str(config.path)):
            steady = jaxebt.pseudo_steady_state(scenario, state=state or next(iter(found.escape_rates)))
        figures["pseudo_steady_state"] = jaxebt.plot.pseudo_steady_state(steady)
    tables = mechanism_tables(found, steady)
    print_table(tables["mechanisms"])
    for name, rate in found.escape_rates.items():
        verdict = "escapes" if rate > 0 else "does not escape"
        print(f"The {name} {verdict}: its escape rate is {rate:.4g} per {scenario.model.time_unit}.")
    write_results(args, scenario, tables, figures)
