"""A sweep's result as labelled arrays."""

from jaxebt.batch.outcome import SweepResult
from jaxebt.formats.netcdf import Contents, Variable
from jaxebt.io.results.provenance import provenance


def sweep_contents(result: SweepResult, **attributes: str) -> Contents:
    """`scenario` is the first start's; each of several starts also has its own `scenario_NAME`."""
    time_unit = next(iter(result.scenarios.values())).model.time_unit
    variables = {
        name: Variable((dimension,), values, result.units.get(name, ""))
        for name, (dimension, values) in result.coordinates.items()
    }
    variables["status"] = Variable(result.dimensions, result.status, "", "ok, or why the run failed")
    for name, values in result.values.items():
        own = tuple(f"{name}_axis_{axis}" for axis in range(values.ndim - len(result.shape)))
        variables[name] = Variable((*result.dimensions, *own), values, result.units.get(name, ""))
    variables.setdefault("cohort_cycle", Variable(result.dimensions, result.cycles, time_unit, "the run's cycle"))
    origins = {start: provenance(scenario) for start, scenario in result.scenarios.items()}
    starts = {f"scenario_{start}": origin["scenario"] for start, origin in origins.items() if start}
    first = next(iter(origins.values()))
    error = {} if result.error is None else {"estimated_error": result.error}
    return Contents("sweep", variables, {**first, **starts, "transient": result.transient, **error, **attributes})
