"""The tables of adaptive dynamics. Each column has its unit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxebt._types import Floats
from jaxebt.io.results.analyses import Table, Tables, equilibrium_tables, unit_in
from jaxebt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from jaxebt.analysis.evolution.canonical import TraitSubstitution
    from jaxebt.analysis.evolution.continuation import StrategyContinuation
    from jaxebt.analysis.evolution.invasibility import PairwiseInvasibility
    from jaxebt.analysis.evolution.singular import SingularStrategy


def _unit(scenario: Scenario, name: str) -> str:
    return unit_in(scenario, name.partition("[")[0])


def _with_units(scenario: Scenario, columns: Mapping[str, Floats]) -> Table:
    return {name: (values, _unit(scenario, name)) for name, values in columns.items()}


def strategy_tables(found: "SingularStrategy") -> Tables:
    """One row a trait. The matrices have a column for each trait too."""
    names = list(found.traits)
    verdicts = ("kind", "convergence_stable", "invadable")
    strategy: Table = {
        "trait": (names, ""),
        "value": (list(found.traits.values()), ""),
        "unit": ([_unit(found.scenario, name) for name in names], ""),
        **{name: ([getattr(found, name)] * len(names), "") for name in verdicts},
        **{f"hessian_{name}": (column, "") for name, column in zip(names, found.hessian.T, strict=True)},
        **{f"jacobian_{name}": (column, "") for name, column in zip(names, found.jacobian.T, strict=True)},
    }
    return {"strategy": strategy, "equilibrium": equilibrium_tables(found.equilibrium)["equilibrium"]}


def invasibility_tables(found: Sequence["PairwiseInvasibility"]) -> Tables:
    """One row a pair."""
    columns = {
        "trait": [np.full(each.net_reproduction.size, each.trait) for each in found],
        "resident": [np.repeat(each.values, len(each.values)) for each in found],
        "mutant": [np.tile(each.values, len(each.values)) for each in found],
        "net_reproduction": [each.net_reproduction.ravel() for each in found],
    }
    return {"invasibility": {name: (np.concatenate(parts), "") for name, parts in columns.items()}}


def strategy_continuation_tables(found: "StrategyContinuation") -> Tables:
    scenario, changes = found.scenario, found.changes
    verdicts: Table = {"convergence_stable": (found.convergence_stable, ""), "invadable": (found.invadable, "")}
    places = {found.parameter: np.array([change.value for change in changes])}
    places |= {name: np.array([change.traits[name] for change in changes]) for name in found.traits}
    kinds: Table = {"kind": (np.array([change.kind for change in changes], str), "")}
    return {"branch": _with_units(scenario, found.columns) | verdicts, "changes": kinds | _with_units(scenario, places)}


def substitution_tables(found: "TraitSubstitution") -> Tables:
    return {"course": _with_units(found.scenario, {"time": found.times, **found.columns})}
