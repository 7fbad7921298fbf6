"""How a statistic of a run responds to each parameter."""

import warnings
from collections.abc import Callable, Iterable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Scalar
from jaxebt.calibration.estimates.diagnostics import announce, scheme_warnings
from jaxebt.engine.numerics.compiling import outermost
from jaxebt.engine.run import run
from jaxebt.engine.status import message
from jaxebt.errors import AccuracyWarning, ComputationError, InputError, unknown
from jaxebt.modelling.parameters import as_float
from jaxebt.modelling.slopes import is_unbounded
from jaxebt.scenario.amounts import value_of, with_values
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.accuracy import ErrorEstimate, verified

Series = Float[Array | np.ndarray, " times"]
Values = dict[str, Array]
Statistic = Callable[[Mapping[str, Series]], Scalar]
SUMMARIES: dict[str, Callable[[Series], Scalar]] = {
    "mean": jnp.mean,
    "min": jnp.min,
    "max": jnp.max,
    "sd": jnp.std,
    "final": lambda values: values[-1],
}
_STEPS = (-0.01, 0.01)


class Elasticities(dict[str, float]):
    """By parameter, d log(statistic) / d log(parameter). NaN where that derivative does not exist.

    Attributes:
        statistic: Its name.
        value: Its value.
        scenario: The run, with the cohort cycle that was used.
        error: The estimate of that run's numerical error, unless the solver's check is off.

    Example:
        >>> scenario = jaxebt.example("prey_escape").with_times(end=5)
        >>> found = jaxebt.elasticities(scenario, "total_final", parameters=["death_rate"])
        >>> found.statistic, list(found)
        ('total_final', ['death_rate'])
    """

    def __init__(
        self,
        found: Mapping[str, float],
        statistic: str,
        value: float,
        scenario: Scenario,
        error: ErrorEstimate | None = None,
    ) -> None:
        super().__init__(found)
        self.statistic, self.value, self.scenario, self.error = statistic, value, scenario, error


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
        parameters: By default all of the model's. Others can be named too: "initial.food", "events.0.food" or
            "schedules.supply.0".
        after: Leave out the output before this time.

    Returns:
        A dict by parameter. If you named none, one without a derivative gets NaN and a warning.

    Raises:
        InputError: If the statistic or a parameter is unknown.
        ComputationError: If the run fails, the statistic is 0, or a parameter that you named has no derivative.

    Example:
        >>> scenario = jaxebt.example("prey_escape").with_times(end=5)
        >>> found = jaxebt.elasticities(scenario, "total_final", parameters=["death_rate"])
        >>> round(found["death_rate"] / float(scenario.value("death_rate")), 2)
        -5.0
    """
    names = list(
        scenario.parameters if parameters is None else [parameters] if isinstance(parameters, str) else parameters
    )
    values = {name: value_of(scenario, name) for name in names}
    if not values:
        raise InputError("There are no parameters to vary. Name one or more.")
    kept = scenario.times >= (scenario.start if after is None else as_float("after", after))
    if not kept.any():
        raise InputError(f"'after' is {after:g}, but the last output is at {scenario.times[-1]:g}. Lower it.")
    title = statistic if isinstance(statistic, str) else getattr(statistic, "__name__", "").strip("<>")
    function = _named_statistic(statistic, scenario) if isinstance(statistic, str) else statistic
    _dry_run(function, scenario, kept)
    scenario, error = verified(scenario)

    def evaluate(values: Values, scenario: Scenario) -> tuple[Scalar, tuple[Scalar, Array]]:
        result = run(with_values(scenario, values))
        value = function({"time": scenario.times[kept]} | {k: v[kept] for k, v in result.observables.items()})
        return value, (value, result.status)

    slopes, (value, status) = jax.device_get(outermost(jax.jacfwd(evaluate, has_aux=True))(values, scenario))
    if status:
        raise ComputationError(message(status))
    if value == 0 or not np.isfinite(value):
        raise ComputationError(f"The statistic is {value:g} and has no finite elasticity there. Choose another.")
    found, missing = {}, []
    for name in values:
        for index, slope in np.ndenumerate(slopes[name]):
            label, at = name + (str(list(index)) if index else ""), np.asarray(values[name])[index]
            exists = np.isfinite(slope) and not is_unbounded(np.asarray(slope))
            found[label] = float(slope * at / value) + 0.0 if exists else np.nan
            missing += [] if exists else [f"'{label}' at {label} = {at:g}"]
    if missing:
        text = (
            f"The statistic has no derivative with respect to {' or '.join(missing)}: its slope is infinite or "
            "undefined there, as a root's is at zero. Ask at another value, or leave that parameter out."
        )
        if parameters is not None or len(missing) == len(found):
            raise ComputationError(text)
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    announce(scheme_warnings([scenario]))
    if scenario.solver.check:
        compiled = outermost(evaluate)
        _warn_if_rough(lambda values: float(compiled(values, scenario)[0]) / value, values, found)
    return Elasticities(found, "the statistic" if title in ("", "lambda") else title, float(value), scenario, error)


def _warn_if_rough(relative: Callable[[Values], float], values: Values, found: Mapping[str, float]) -> None:
    """Holds each elasticity against runs with 1% less and 1% more, between whose slopes it normally lies."""
    entries = [(name, index) for name in values for index in np.ndindex(jnp.shape(values[name]))]
    rough = []
    for (name, index), (label, elasticity) in zip(entries, found.items(), strict=True):
        changed = (values | {name: jnp.asarray(values[name]).at[index].multiply(1 + step)} for step in _STEPS)
        low, high = np.sort([(relative(each) - 1) / step for each, step in zip(changed, _STEPS, strict=True)])
        margin = max(abs(low), abs(high), 0.3) / 2
        if np.isfinite(low + high) and (elasticity < low - margin or elasticity > high + margin):
            rough.append(f"'{label}' ({(low + high) / 2:.3g} in place of {elasticity:.3g})")
    if rough:
        text = (
            f"Runs with a change of 1% give another elasticity than the derivative does, for {' and '.join(rough)}. "
            "The statistic is rough at that scale. Try a mean, more output times or a shorter 'cycle'."
        )
        warnings.warn(text, AccuracyWarning, stacklevel=3)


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
