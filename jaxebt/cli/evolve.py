"""jaxebt evolve"""

import argparse
from typing import Annotated

import numpy as np
from pydantic import Field

import jaxebt
from jaxebt.analysis.evolution.invasibility import MAX_POINTS
from jaxebt.analysis.evolution.singular import SingularStrategy
from jaxebt.analysis.evolution.traits import axis_of, selectable, traits_in
from jaxebt.analysis.life_history.coverage import require_steady
from jaxebt.analysis.life_history.inputs import concrete
from jaxebt.cli.analysis_output import print_table, write_results
from jaxebt.cli.common import add_config_arguments, prepare
from jaxebt.cli.continuation import Span
from jaxebt.cli.equilibrium import EquilibriumTable, configured
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.io.config import Section, located
from jaxebt.io.config.validation import one_or_more
from jaxebt.io.results import evolution as tables_of
from jaxebt.io.results.analyses import Tables
from jaxebt.scenario.scenario import Scenario


class BranchTable(Span):
    parameter: str
    points: int = 50


class CanonicalTable(Section):
    end: float | None = None
    mutation_chance: float = 1e-3
    volume: float = 1.0
    points: int = 200


class EvolveTable(Section):
    traits: Annotated[list[str], one_or_more] = []
    ranges: dict[str, Span] = {}
    points: int = Field(100, ge=2, le=MAX_POINTS)
    mutations: dict[str, float] | list[list[float]] | None = None
    continuation: BranchTable | None = None
    canonical_equation: CanonicalTable | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--trait",
        action="append",
        dest="traits",
        metavar="NAME",
        help="a parameter that evolves, in place of the config's; may be repeated",
    )


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    table, absent = config.table("evolve", EvolveTable), config.table("equilibrium", EquilibriumTable).absent
    with located(str(config.path)):
        names, spans = _checked(config.scenario, args.traits, table)
    residents, mutations = configured(config), table.mutations
    tables, figures, strategy, failure = Tables(), {}, None, None
    with located(str(config.path)):
        try:
            strategy = jaxebt.singular_strategy(residents, names, mutations=mutations, absent=absent)
        except ComputationError as error:
            if residents.empty:
                raise
            failure = error  # the plot then shows where selection leads
        if strategy is not None:
            print(strategy.message)
            tables |= tables_of.strategy_tables(strategy)
            print_table(tables["strategy"], 6)
        around, pairs = residents if strategy is None else strategy.equilibrium, []
        for name in names:
            span = spans.get(name) or _around(config.scenario, name, strategy)
            ends, log = (span.start, span.to), span.log
            pairs.append(jaxebt.pairwise_invasibility(around, name, ends, points=table.points, log=log, absent=absent))
        tables |= tables_of.invasibility_tables(pairs)
        figures["evolve"] = jaxebt.plot.pairwise_invasibility(*pairs, strategy=strategy)
        if (wanted := table.continuation) is not None and strategy is not None:
            options = wanted.model_dump(exclude={"start", "to"})
            options["between"] = wanted.start, wanted.to
            branch = jaxebt.strategy_continuation(around, names, **options, mutations=mutations, absent=absent)
            tables |= tables_of.strategy_continuation_tables(branch)
            figures["branch"] = jaxebt.plot.strategy_continuation(branch)
            if branch.changes:
                print_table(tables["changes"])
        if table.canonical_equation is not None:
            options = table.canonical_equation.model_dump()
            course = jaxebt.canonical_equation(residents, names, **options, mutations=mutations, absent=absent)
            print(course.message)
            tables |= tables_of.substitution_tables(course)
            figures["course"] = jaxebt.plot.canonical_equation(course)
    write_results(args, config.scenario, tables, figures)
    if failure is not None:
        raise failure


def _checked(scenario: Scenario, chosen: list[str] | None, table: EvolveTable) -> tuple[list[str], dict[str, Span]]:
    """The traits and their ranges, before anything is compiled."""
    packing, numbers = concrete(scenario, "Evolution")
    require_steady(scenario, "Evolution")
    if not (chosen or table.traits):
        raise InputError(
            'Name what evolves, with --trait NAME or with traits = ["NAME"] under [evolve]. '
            f"Choose from: {', '.join(selectable(packing))}."
        )
    traits = {trait.name: trait for trait in traits_in(packing, numbers, chosen or table.traits)}
    for name, span in table.ranges.items():
        if name in traits:
            axis_of(name, traits[name].place, traits[name].declared, (span.start, span.to), span.log)
        elif not chosen:
            raise unknown("trait in evolve.ranges:", name, traits)
    return list(traits), table.ranges


def _around(scenario: Scenario, name: str, strategy: SingularStrategy | None) -> Span:
    """A range about the strategy that holds the scenario's own value."""
    packing, numbers = concrete(scenario, "Evolution")
    (trait,) = traits_in(packing, numbers, name)
    own = float(numbers[trait.place])
    centre = own if strategy is None else strategy[name]
    reach = max(1.25 * abs(own - centre), 0.25 * abs(centre), trait.typical)
    low, high = np.clip([centre - reach, centre + reach], trait.low, trait.high).tolist()
    return Span.model_validate({"from": low, "to": high})
