"""The tables of periodic states and limit cycles. Each column has its unit."""

from typing import TYPE_CHECKING

import numpy as np

from jaxebt.io.results.analyses import Table, Tables, gap_tables, unit_in

if TYPE_CHECKING:
    from jaxebt.analysis.periodic.diagram import OrbitContinuation
    from jaxebt.analysis.periodic.floquet import FloquetStability
    from jaxebt.analysis.periodic.state import PeriodicState

_STATISTICS = ("mean", "minimum", "maximum")


def periodic_tables(found: "PeriodicState") -> Tables:
    scenario, names = found.scenario, found.scenario.observables
    summary: Table = {
        "quantity": (names, ""),
        "value": ([float(found[name]) for name in names], ""),
        "unit": ([unit_in(scenario, name) for name in names], ""),
        **{each: ([float(getattr(found, each)[name]) for name in names], "") for each in _STATISTICS},
    }
    columns = {"time": found.times, **found.series}
    series: Table = {name: (values, unit_in(scenario, name)) for name, values in columns.items()}
    return {"equilibrium": summary, "series": series}


def floquet_tables(found: "FloquetStability") -> Tables:
    values = found.multipliers
    multipliers: Table = {"real": (values.real, ""), "imaginary": (values.imag, ""), "modulus": (np.abs(values), "")}
    return {"multipliers": multipliers, "equilibrium": periodic_tables(found.equilibrium)["equilibrium"]}


def orbit_tables(found: "OrbitContinuation") -> Tables:
    scenario, parameter, branches, marks = found.scenario, found.parameter, found.branches, found.bifurcations
    time = scenario.model.time_unit
    columns = {
        "branch": ([np.full(len(each.period), number) for number, each in enumerate(branches, 1)], ""),
        parameter: ([each[parameter] for each in branches], unit_in(scenario, parameter)),
        "period": ([each.period for each in branches], time),
        "stable": ([each.stable for each in branches], ""),
        "multiplier": ([np.abs(each.multiplier) for each in branches], ""),
    }
    for name in scenario.observables:
        for statistic in _STATISTICS:
            parts = [getattr(each, statistic)[name] for each in branches]
            columns[f"{statistic}_{name}"] = parts, unit_in(scenario, name)
    bifurcations: Table = {
        "kind": (np.array([mark.kind for mark in marks], str), ""),
        parameter: (np.array([mark.value for mark in marks]), unit_in(scenario, parameter)),
        "period": (np.array([branches[mark.branch].period[mark.index] for mark in marks]), time),
        "branch": (np.array([mark.branch + 1 for mark in marks], int), ""),
    }
    orbits: Table = {name: (np.concatenate(parts or [np.zeros(0)]), unit) for name, (parts, unit) in columns.items()}
    return {"orbits": orbits, "bifurcations": bifurcations} | gap_tables(found.gaps)
