"""A simulation as labelled arrays, and the public way to save and load."""

import os
from typing import TYPE_CHECKING

import numpy as np

from jaxebt._types import Floats
from jaxebt.batch.outcome import SweepResult
from jaxebt.errors import InputError
from jaxebt.formats.atomic import check_file
from jaxebt.formats.netcdf import Contents, Variable, as_xarray, read_netcdf, write_netcdf
from jaxebt.io.results.provenance import provenance
from jaxebt.io.results.replicates import replicate_contents
from jaxebt.io.results.states import state_contents
from jaxebt.io.results.sweeps import sweep_contents
from jaxebt.modelling.parameters import is_traced
from jaxebt.scenario.scenario import Scenario, unit_of
from jaxebt.scenario.state import State
from jaxebt.simulation.result import Result
from jaxebt.simulation.stochastic.result import StochasticResult

if TYPE_CHECKING:
    import xarray


def to_xarray(result: Result | StochasticResult | SweepResult) -> "xarray.Dataset":
    """Label a result's arrays, as `load_result` would after saving it.

    Args:
        result: That of a simulation or a sweep.

    Returns:
        Its arrays with their units, and attributes that tell how it was made.

    Raises:
        InputError: If it is a batch of runs from `jax.vmap`, or some other object.

    Example:
        >>> jaxebt.to_xarray(jaxebt.simulate(jaxebt.example("prey_escape")))["food"].units
        'cells/mL'
    """
    if (contents := _contents(result)) is None:
        raise InputError(f"Give the result of a simulation or a sweep, not a {type(result).__name__}.")
    return as_xarray(contents)


def _contents(item: object) -> Contents | None:
    if isinstance(item, Result):
        return simulation_contents(item)
    if isinstance(item, StochasticResult):
        return replicate_contents(item)
    return sweep_contents(item) if isinstance(item, SweepResult) else None


def save(
    item: Result | StochasticResult | SweepResult | State | Scenario,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write a result or a state as netCDF, or a scenario as a TOML config. The file appears whole or not at all.

    Args:
        item: The result of a simulation or a sweep, a result's `final_state`, or a scenario.
        path: The file to write.
        overwrite: Whether to replace a file that is there.

    Raises:
        InputError: If the file exists, or `item` is a batch, is being traced, or is the state of a failed run.

    Example:
        >>> jaxebt.save(jaxebt.example("prey_escape"), "mine.toml")
        >>> jaxebt.load("mine.toml").end
        200.0
    """
    if is_traced(item):
        raise InputError("Traced values cannot be saved. Save outside jax.jit, jax.grad and jax.vmap.")
    if isinstance(item, Scenario):
        from jaxebt.io.config import write_config

        write_config(path, item, overwrite=overwrite)
    elif contents := state_contents(item) if isinstance(item, State) else _contents(item):
        check_file(path, overwrite=overwrite)
        write_netcdf(path, contents)
    else:
        raise InputError(f"Cannot save a {type(item).__name__}. Give a result, a state or a scenario, and then a path.")


def load_result(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Read a saved result into memory. Loading runs no code.

    Args:
        path: A netCDF file from `save`, or from any command.

    Returns:
        Its arrays with their units, and attributes that tell how it was made. netCDF allows no / in a name, so `a/b`
        comes back as `a_b`, unless that name is taken.

    Raises:
        InputError: If the file is damaged, is not jaxebt's, or comes from a later version.

    Example:
        >>> jaxebt.save(jaxebt.simulate(jaxebt.example("prey_escape")), "run.nc")
        >>> jaxebt.load_result("run.nc")["total"].sizes["time"]
        201
    """
    return as_xarray(read_netcdf(path))


def series_columns(result: Result) -> dict[str, Floats]:
    """`time`, then the observables."""
    if is_traced(result) or np.ndim(result.status):
        raise InputError("This result is a batch of runs. Take one, or use jaxebt.sweep.")
    observables = {name: np.asarray(result[name]) for name in result.scenario.observables}
    return {"time": np.asarray(result.times), **observables}


def simulation_contents(result: Result) -> Contents:
    scenario = result.scenario
    variables = {
        name: Variable(("time",), values, unit_of(scenario.model, "total" if name in scenario.size_classes else name))
        for name, values in series_columns(result).items()
    }
    for name, numbers in result.distributions.items():
        edges, unit = np.asarray(result.edges[name]), unit_of(scenario.model, name)
        bins = f"{name}_bin"
        variables[bins] = Variable((bins,), (edges[:-1] + edges[1:]) / 2, unit, f"Middle of the {name} bin")
        variables[f"{name}_edge"] = Variable((f"{name}_edge",), edges, unit, f"Edges of the {name} bins")
        variables[f"{name}_distribution"] = Variable(
            ("time", bins), numbers, unit_of(scenario.model, "total"), f"Individuals in each {name} bin"
        )
    status = "ok" if result.ok else result.message
    return Contents("simulation", variables, {"status": status, **provenance(scenario)})
