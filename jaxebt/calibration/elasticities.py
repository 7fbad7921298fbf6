"""How a statistic of a run responds to each parameter."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.calibration.estimates.diagnostics import announce, scheme_warnings
from jaxebt.engine.run import run
from jaxebt.engine.status import message
from jaxebt.errors import ComputationError, InputError, unknown
from jaxebt.modelling.parameters import as_float
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import verified

Statistic = Callable[[Mapping[str, Any]], Any]
SUMMARIES: dict[str, Callable[[Any], Any]] = {
    "mean": jnp.mean,
    "min": jnp.min,
    "max": jnp.max,
    "sd": jnp.std,
    "final": lambda values: values[-1],
}


class Elasticities(dict[str, float]):
    """d log(statistic) / d log(parameter), by parameter. `value` is the statistic itself."""

    def __init__(self, found: Mapping[str, float], statistic: str, value: float, scenario: Scenario) -> None:
        super().__init__(found)
        self.statistic, self.value, self.scenario = statistic, value, scenario


def elasticities(
    scenario: Scenario,
    statistic: str | Statistic = "total_mean",
    *,
    parameters: Iterable[str] | None = None,
    after: float | None = None,
) -> Elasticities:
    """The percentage change in a statistic for a change of 1% in each parameter.

    Args:
        scenario: The run.
        statistic: An observable with `_mean`, `_min`, `_max`, `_sd` or `_final`. Or a function, written with
            `jax.numpy`, from a dict of the observables and `time` to one number.
        parameters: By default all of the model's. Initial values such as "initial.food" can be named too.
        after: Leave out the output before this time.
    """
    names = list(
        scenario.parameters if parameters is None else [parameters] if isinstance(parameters, str) else parameters
    )
    values = {name: scenario.value(name) for name in names}
    if not values:
        raise InputError("There are no parameters to vary. Name one or more.")
    kept = scenario.times >= (scenario.start if after is None else as_float("after", after))
    if not kept.any():
        raise InputError(f"'after' is {after:g}, but the last output is at {scenario.times[-1]:g}. Lower it.")
    title = statistic if isinstance(statistic, str) else getattr(statistic, "__name__", "").strip("<>")
    function = _named_statistic(statistic, scenario) if isinstance(statistic, str) else statistic
    _dry_run(function, scenario, kept)
    scenario = verified(scenario)[0]

    def evaluate(values: dict[str, Any], scenario: Scenario) -> Any:
        result = run(scenario.with_parameters(**values))
        value = function({"time": scenario.times[kept]} | {k: v[kept] for k, v in result.observables.items()})
        return value, (value, result.status)

    slopes, (value, status) = jax.device_get(jax.jit(jax.jacfwd(evaluate, has_aux=True))(values, scenario))
    if status:
        raise ComputationError(message(status))
    if value == 0 or not all(np.isfinite(each).all() for each in (value, *slopes.values())):
        raise ComputationError(f"The statistic is {value:g} and has no finite elasticity there. Choose another.")
    found = {
        name + (str(list(index)) if index else ""): float(entry) + 0.0
        for name in values
        for index, entry in np.ndenumerate(slopes[name] * np.asarray(values[name]) / value)
    }
    announce(scheme_warnings([scenario]))
    return Elasticities(found, "the statistic" if title in ("", "lambda") else title, float(value), scenario)


def _named_statistic(name: str, scenario: Scenario) -> Statistic:
    observable, _, summary = (f"{name}_mean" if name in scenario.observables else name).rpartition("_")
    if observable not in scenario.observables or summary not in SUMMARIES:
        raise unknown("statistic", name, [f"{each}_{how}" for each in scenario.observables for how in SUMMARIES])
    return lambda series: SUMMARIES[summary](series[observable])


def _dry_run(function: Statistic, scenario: Scenario, kept: np.ndarray) -> None:
    blank = dict.fromkeys(scenario.observables, np.ones(kept.sum()))
    try:
        found = jax.eval_shape(lambda series: jnp.asarray(function({"time": scenario.times[kept]} | series)), blank)
    except KeyError as error:
        raise unknown("observable", str(error.args[0]), blank) from None
    except (TypeError, AttributeError) as error:
        raise InputError(
            "The statistic must be a function of a dict of arrays, written with jax.numpy and without `if`, such as "
            f"lambda run: run['total'].max(). It raised {type(error).__name__}: {str(error).splitlines()[0]}"
        ) from error
    if found.shape != () or found.dtype.kind != "f":
        raise InputError(f"The statistic must give one real number, but gives {found.dtype} of shape {found.shape}.")
