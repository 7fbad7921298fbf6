"""A stochastic run as labelled arrays and as tables."""

import numpy as np

from jaxebt._types import Floats
from jaxebt.errors import InputError
from jaxebt.formats.netcdf import Contents, Variable
from jaxebt.io.results.provenance import provenance
from jaxebt.modelling.parameters import is_traced
from jaxebt.scenario.scenario import unit_of
from jaxebt.simulation.stochastic.result import QUANTILES, StochasticResult


def summary_columns(result: StochasticResult) -> dict[str, Floats]:
    """By output time: each observable's mean and quantiles, and the chance of extinction."""
    columns = {"time": result.times}
    for name in result.scenario.observables:
        values = np.asarray(result[name])
        columns[f"{name}_mean"] = values.T.copy().mean(
            axis=1
        )  # summed in pairs, so that equal values keep their digits
        columns |= {f"{name}_q{100 * level:g}": np.quantile(values, level, axis=0) for level in QUANTILES}
    chances = {
        _of(name, "extinction_probability"): result.extinction_probability(name) for name in _populations(result)
    }
    return columns | {name: np.asarray(values) for name, values in chances.items()}


def replicate_contents(result: StochasticResult) -> Contents:
    if is_traced(result) or np.ndim(result.status) != 1:
        raise InputError("This result is a batch of stochastic runs. Take one, or use jaxebt.sweep.")
    scenario, model = result.scenario, result.scenario.model
    variables = {
        "time": Variable(("time",), result.times, model.time_unit),
        "replicate": Variable(("replicate",), np.arange(result.replicates)),
        "quantile": Variable(("quantile",), np.array(QUANTILES)),
    }
    for name in _populations(result):
        variables[_of(name, "extinction_time")] = Variable(
            ("replicate",), result.extinction_time(name), model.time_unit, "When it died out; infinite if it did not"
        )
        variables[_of(name, "extinction_probability")] = Variable(
            ("time",), result.extinction_probability(name), "", "Share of the replicates that have died out"
        )
    for name in scenario.observables:
        if name in variables:
            raise InputError(f"A stochastic run's file has its own '{name}'. Rename that observable in the model.")
        values, unit = np.asarray(result[name]), unit_of(model, "total" if name in scenario.size_classes else name)
        variables[name] = Variable(("replicate", "time"), values, unit)
        variables[f"{name}_quantiles"] = Variable(("quantile", "time"), np.quantile(values, QUANTILES, axis=0), unit)
    for name, numbers in result.distributions.items():
        edges, unit, bins = np.asarray(result.edges[name]), unit_of(model, name), f"{name}_bin"
        variables[bins] = Variable((bins,), (edges[:-1] + edges[1:]) / 2, unit, f"Middle of the {name} bin")
        variables[f"{name}_edge"] = Variable((f"{name}_edge",), edges, unit, f"Edges of the {name} bins")
        variables[f"{name}_distribution"] = Variable(
            ("replicate", "time", bins), numbers, unit_of(model, "total"), f"Individuals in each {name} bin"
        )
    settings = {"volume": float(result.volume), "seed": int(result.seed)}
    status = "ok" if result.ok.all() else result.message
    made = {key: value for key, value in provenance(scenario).items() if key != "scheme"}
    return Contents("stochastic_simulation", variables, {"status": status, **settings, **made})


def _populations(result: StochasticResult) -> list[str]:
    return ["total", *(name for name in result.extinction_times if name != "total")]


def _of(population: str, name: str) -> str:
    return name if population == "total" else f"{population}.{name}"
