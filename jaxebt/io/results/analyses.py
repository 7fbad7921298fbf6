"""The tables of demography, equilibria, stability, continuation and cycles. Each column has its unit."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxebt._types import Scalar
from jaxebt.formats.netcdf import Contents, Variable
from jaxebt.io.results.provenance import provenance
from jaxebt.scenario.scenario import Scenario, declaration, unit_of

if TYPE_CHECKING:
    from jaxebt.analysis.bifurcation.boundaries import Boundaries
    from jaxebt.analysis.bifurcation.continuation import Continuation
    from jaxebt.analysis.cycles import Cycles
    from jaxebt.analysis.life_history.age_structure import AgeDistribution
    from jaxebt.analysis.life_history.demography import Demography
    from jaxebt.analysis.spectrum.mechanisms import Mechanisms
    from jaxebt.analysis.spectrum.stability import Stability
    from jaxebt.analysis.steady_state.equilibrium import Equilibrium
    from jaxebt.analysis.steady_state.pseudo_steady import PseudoSteadyState

Table = dict[str, tuple[Collection, str]]
Tables = dict[str, Table]


def unit_in(scenario: Scenario, name: str) -> str:
    """Of a parameter, a state or an observable."""
    if name in scenario.parameters:
        return declaration(scenario, name).unit
    return unit_of(scenario.model, "total" if name in scenario.size_classes else name)


def contents(kind: str, scenario: Scenario, tables: Tables) -> Contents:
    """Each table is a dimension. The columns of all but the first are named after their table."""
    variables = {
        f"{table}_{name}" if index else name: Variable((f"{table}_row",), values, unit)
        for index, (table, columns) in enumerate(tables.items())
        for name, (values, unit) in columns.items()
    }
    return Contents(kind, variables, provenance(scenario))


def _listed(rows: Sequence[tuple[str, Scalar, str]]) -> Table:
    names, values, units = zip(*rows, strict=True)
    return {"quantity": (names, ""), "value": (np.array(values, float), ""), "unit": (units, "")}


def _stacked(parts: Sequence[Mapping[str, Any]], units: Mapping[str, str], scenario: Scenario) -> Table:
    """One part below another. A single value fills its part, and a column that a part lacks is NaN."""
    names = dict.fromkeys(name for part in parts for name in part)
    sizes = [max(np.size(values) for values in part.values()) for part in parts]
    return {
        name: (
            np.concatenate([np.broadcast_to(part.get(name, np.nan), n) for part, n in zip(parts, sizes, strict=True)]),
            units.get(name, unit_in(scenario, name)),
        )
        for name in names
    }


def _structure(distributions: Mapping[str, "AgeDistribution"], scenario: Scenario, density_unit: str) -> Table:
    parts = [
        {"kind": kind, "age": each.age, **each.states, "survival": each.survival, "density": each.density}
        | ({} if each.reproductive_value is None else {"reproductive_value": each.reproductive_value})
        for kind, each in distributions.items()
    ]
    return _stacked(parts, {"density": density_unit}, scenario)


def _rate(scenario: Scenario) -> str:
    return f"1/{scenario.model.time_unit}"


def demography_tables(found: "Demography") -> Tables:
    scenario, time = found.scenario, found.scenario.model.time_unit
    durations = ("generation_time", "life_expectancy", "maturation_age", "first_reproduction_age")
    rows = [
        ("net_reproduction", found.net_reproduction, ""),
        ("growth_rate", found.growth_rate, _rate(scenario)),
        *((name, getattr(found, name), time) for name in durations),
        *((f"age_at_{name}", age, time) for name, age in found.threshold_ages.items()),
        *((f"{name}_at_death", value, unit_in(scenario, name)) for name, value in found.state_at_death.items()),
        *(
            (f"{name}_at_first_reproduction", value, unit_in(scenario, name))
            for name, value in found.state_at_first_reproduction.items()
        ),
        *((f"share_of_{kind}", share, "") for kind, share in found.birth_shares.items() if len(found.birth_shares) > 1),
        *((name, value, unit_in(scenario, name)) for name, value in found.environment.items()),
    ]
    return {"demography": _listed(rows), "structure": _structure(found.structure, scenario, "")}


def _equilibrium(found: "Equilibrium") -> Table:
    scenario = found.scenario
    values = {name: found[name] for name in (*scenario.observables, *found.environment)}
    births = found.birth_rates if len(found.birth_rates) > 1 else {}
    return _listed(
        [
            *((name, value, unit_in(scenario, name)) for name, value in values.items()),
            *((f"births_of_{kind}", rate, unit_in(scenario, "birth_rate")) for kind, rate in births.items()),
            *((f"age_at_{name}", age, scenario.model.time_unit) for name, age in found.threshold_ages.items()),
            *((f"net_reproduction_of_{name}", value, "") for name, value in found.net_reproduction.items()),
        ]
    )


def equilibrium_tables(found: "Equilibrium") -> Tables:
    structure = _structure(found.structure, found.scenario, unit_in(found.scenario, "birth_rate"))
    return {"equilibrium": _equilibrium(found), "structure": structure}


def _eigenvalues(values: np.ndarray, scenario: Scenario) -> Table:
    periods = 2 * np.pi / np.where(values.imag == 0, np.nan, np.abs(values.imag))
    rate, time = _rate(scenario), scenario.model.time_unit
    return {"real": (values.real, rate), "imaginary": (values.imag, rate), "period": (periods, time)}


def stability_tables(found: "Stability") -> Tables:
    eigenvalues = _eigenvalues(found.eigenvalues, found.equilibrium.scenario)
    return {"eigenvalues": eigenvalues, "equilibrium": _equilibrium(found.equilibrium)}


def mechanism_tables(found: "Mechanisms", steady: "PseudoSteadyState | None") -> Tables:
    cases, scenario = found.stability, found.stability["both"].equilibrium.scenario
    rightmost = np.array([np.append(each.eigenvalues, np.nan)[0] for each in cases.values()])
    tables: Tables = {
        "mechanisms": {
            "plasticity": (list(cases), ""),
            "stable": ([each.stable for each in cases.values()], ""),
            **_eigenvalues(rightmost, scenario),
        },
        "prey_escape": {
            "state": (np.array(list(found.escape_rates), str), ""),
            "escape_rate": (list(found.escape_rates.values()), _rate(scenario)),
        },
    }
    if steady is not None:
        unit = unit_in(scenario, steady.state)
        tables["pseudo_steady_state"] = {
            "time": (steady.times, scenario.model.time_unit),
            steady.state: (steady.actual, unit),
            "steady": (steady.steady, unit),
        }
    return tables


def gap_tables(gaps: Sequence[str]) -> Tables:
    return {"gaps": {"gap": (list(dict.fromkeys(gaps)), "")}} if gaps else {}


def continuation_tables(found: "Continuation") -> Tables:
    scenario, parameter, points = found.scenario, found.parameter, found.bifurcations
    parts = [
        {"branch": number, "present": " ".join(branch.present), **branch.columns}
        | ({} if branch.stable is None else {"stable": branch.stable})
        for number, branch in enumerate(found.branches, 1)
    ]
    bifurcations: Table = {
        "kind": (np.array([point.kind for point in points], str), ""),
        "name": (np.array([point.name for point in points], str), ""),
        parameter: ([point.value for point in points], unit_in(scenario, parameter)),
        "frequency": ([point.frequency for point in points], _rate(scenario)),
    }
    for name in scenario.observables:
        bifurcations.setdefault(name, ([point.equilibrium[name] for point in points], unit_in(scenario, name)))
    return {"branches": _stacked(parts, {}, scenario), "bifurcations": bifurcations} | gap_tables(found.gaps)


def boundary_tables(planes: Sequence["Boundaries"]) -> Tables:
    scenario = planes[0].scenario
    curves = [(plane, c) for k, plane in enumerate(planes) for c in plane.curves if k == 0 or c.kind == "hopf"]
    parts = [
        {"curve": number, "kind": curve.kind, "name": curve.name, "plasticity": plane.plasticity, **curve.columns}
        for number, (plane, curve) in enumerate(curves, 1)
    ]
    empty: Table = {name: (np.zeros(0), "") for name in ("curve", "kind", "name", "plasticity", *planes[0].ranges)}
    return {"boundaries": _stacked(parts, {"frequency": _rate(scenario)}, scenario) or empty} | gap_tables(
        [gap for plane in planes for gap in plane.gaps]
    )


def cycle_tables(found: "Cycles") -> Tables:
    scenario, names = found.result.scenario, list(found.mean)
    statistics = ("mean", "minimum", "maximum", "amplitude", "variability", "lag")
    return {
        "cycles": {
            "observable": (names, ""),
            "unit": ([unit_in(scenario, name) for name in names], ""),
            **{name: (list(getattr(found, name).values()), "") for name in statistics},
            "period": ([found.period] * len(names), scenario.model.time_unit),
            "settled": ([found.settled] * len(names), ""),
            "type": ([found.type or ""] * len(names), ""),
        }
    }
