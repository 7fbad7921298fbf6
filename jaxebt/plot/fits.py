"""Figures of a fit: data and model, residuals, the starts and the profiles."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxebt.calibration.estimates.bands import Band
from jaxebt.calibration.estimates.results import AGREEMENT, Fit, animals_at_outset
from jaxebt.calibration.forecasts import Forecast
from jaxebt.calibration.problem.noise import Noise
from jaxebt.calibration.problem.observations import earlier_counts
from jaxebt.errors import InputError
from jaxebt.plot.style import COLOURS, label, new_figure, plain
from jaxebt.scenario.scenario import Scenario

MAX_PANELS = 60
_PANEL = (3.3, 2.4)
_MODEL, _HELD_OUT, _DATA = COLOURS[0], COLOURS[1], COLOURS[-1]


def fit(result: Fit) -> Figure:
    """Data and fitted model for each treatment and observable, with 95% bands.

    Args:
        result: From `jaxebt.fit`.

    Returns:
        The figure.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> figure = jaxebt.plot.fit(jaxebt.fit(problem, starts=1))
    """
    problem, data = result.problem, result.problem.data
    shown = data.value / animals_at_outset(problem, result._curvature.optimum.predicted)
    figure, panels = _series_panels(result)
    for axes, treatment, name, rows in panels:
        _points(axes, result, rows, shown)
        _band(axes, result.bands[treatment, name], name, problem.observe[name], shown[rows])
    _legend(figure)
    return figure


def forecast(result: Forecast) -> Figure:
    """Draw a forecast for each treatment and observable, with 95% bands and any new data.

    Args:
        result: From `jaxebt.predict`.

    Returns:
        The figure.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo").with_times(counts["time"])
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> figure = jaxebt.plot.forecast(jaxebt.predict(jaxebt.fit(problem, starts=1), scenario))
    """
    figure, panels = _grid(len(result.bands), 3)
    for axes, ((treatment, name), band) in zip(panels, result.bands.items(), strict=False):
        data, noise, observed = result.data, result.noises[name], np.empty(0)
        if data is not None and (rows := (data.treatment == treatment) & (data.observable == name)).any():
            observed = data.value[rows]
            if noise.kind == "binomial":
                observed = observed / np.maximum(data.value[earlier_counts(data, [name])[1][rows]], 1)
            axes.plot(data.time[rows], observed, "o", color=_HELD_OUT, markersize=3.5, label="new data", zorder=3)
        _band(axes, band, name, noise, observed)
        _title(axes, treatment, result.scenarios[treatment])
    _legend(figure)
    return figure


def _band(axes: Axes, band: Band, name: str, noise: Noise, observed: np.ndarray) -> None:
    axes.plot(band.time, band.predicted, color=_MODEL, label="model")
    if not observed.size:
        axes.update_datalim(np.column_stack([band.time, np.minimum(band.curve_upper, 3 * band.predicted.max())]))
    elif noise.kind == "lognormal" and not noise.offset and observed.min() > 0:
        _log_axis(axes, observed, band.predicted)
    # A band that the data do not constrain must not flatten them.
    axes.margins(y=0.15)
    axes.set_ylim(axes.get_ylim())
    shade = functools.partial(axes.fill_between, band.time, color=_MODEL, linewidth=0)
    shade(band.curve_lower, band.curve_upper, alpha=0.35, label="95% for the model")
    if np.isfinite(band.lower).any():
        shade(band.lower, band.upper, alpha=0.13, label="95% for an observation")
    axes.set_ylabel(label(name, "share" if noise.kind == "binomial" else noise.unit or ""))


def _title(axes: Axes, treatment: str, scenario: Scenario) -> None:
    axes.set_title(plain(treatment if len(treatment) < 36 else f"{treatment[:33]}..."), fontsize="medium")
    axes.set_xlabel(label("time", scenario.model.time_unit))


def residuals(result: Fit) -> Figure:
    """Data less model, in standard deviations of the noise. About 95% should lie in the band, without a pattern.

    Args:
        result: From `jaxebt.fit`.

    Returns:
        The figure.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> figure = jaxebt.plot.residuals(jaxebt.fit(problem, starts=1))
    """
    figure, panels = _series_panels(result, sharey=True)
    for axes, _, name, rows in panels:
        axes.axhspan(-1.96, 1.96, color=_MODEL, alpha=0.13, linewidth=0)
        axes.axhline(0, color=_MODEL, linewidth=1)
        _points(axes, result, rows, result.residuals)
        axes.set_ylabel(plain(f"residual of {name}"))
    if result.problem.held_out.any():
        _legend(figure)
    return figure


def starts(result: Fit) -> Figure:
    """How far each start was from the best log-likelihood, step by step and at its end.

    Args:
        result: From `jaxebt.fit`.

    Returns:
        The figure.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> figure = jaxebt.plot.starts(jaxebt.fit(problem, starts=1))
    """
    figure, ((progress, ends),) = new_figure(1, 2, size=(4.6, 2.8), sharey=True)
    for place, start in enumerate(sorted(result.starts, key=lambda start: start.shortfall), 1):
        style = {"color": _MODEL if start.shortfall < AGREEMENT else _HELD_OUT, "linestyle": "-"}
        progress.plot(np.maximum(start.trace, 0), linewidth=1, **style)
        if np.isfinite(start.shortfall):
            ends.plot(place, max(start.shortfall, 0), marker="o", **style)
        else:
            ends.text(place, 0, start.status, rotation=90, ha="center", va="bottom", fontsize="small", color=_HELD_OUT)
    progress.set_yscale("symlog", linthresh=1)
    progress.set(xlabel="step", ylabel="log-likelihood below the best", ylim=(-0.2, max(progress.get_ylim()[1], 2)))
    ends.set(xlabel="starts, best first", xlim=(0.5, len(result.starts) + 0.5))
    for axes in (progress, ends):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def profiles(result: Fit) -> Figure:
    """Each profile likelihood. The 95% interval is where it lies below the dashed line.

    Args:
        result: From `jaxebt.profile`.

    Returns:
        The figure.

    Raises:
        InputError: If the fit has no profiles.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> figure = jaxebt.plot.profiles(jaxebt.profile(jaxebt.fit(problem, starts=1)))
    """
    if not result.profiles:
        raise InputError("This fit has no profiles. Add them with fit = jaxebt.profile(fit).")
    units = {each.label: each.declared.unit for each in result.problem.unknowns}
    figure, panels = _grid(len(result.profiles), 3)
    for axes, (name, profile) in zip(panels, result.profiles.items(), strict=False):
        axes.plot(profile.values, profile.deviance, marker=".", color=_MODEL)
        axes.axhline(profile.threshold, color=_HELD_OUT, linestyle="--", linewidth=1)
        axes.set(xlabel=label(name, units[name]), ylabel="deviance")
        if 0 < 20 * profile.values[0] < profile.values[-1]:
            axes.set_xscale("log")
            _plain_log_ticks(axes.xaxis, profile.values[0], profile.values[-1])
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
    return figure


def _grid(count: int, most_columns: int, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    shown = min(count, MAX_PANELS)
    columns = min(shown, most_columns)
    figure, panels = new_figure(
        math.ceil(shown / columns), columns, size=_PANEL if shown > 1 else (8, 3.4), sharey=sharey
    )
    for spare in panels.flat[shown:]:
        spare.remove()
    if count > shown:
        figure.suptitle(f"The first {shown} of {count} panels")
    return figure, list(panels.flat[:shown])


def _series_panels(result: Fit, sharey: bool = False) -> tuple[Figure, Iterator[tuple[Axes, str, str, np.ndarray]]]:
    problem, data = result.problem, result.problem.data
    keys = [(each, name) for name in problem.observe for each in problem.scenarios if (each, name) in result.bands]
    figure, panels = _grid(len(keys), 4 if len(problem.scenarios) % 4 == 0 else 3, sharey=sharey)
    for axes, (treatment, _) in zip(panels, keys, strict=False):
        _title(axes, treatment, problem.scenarios[treatment])
    return figure, (
        (axes, treatment, name, (data.treatment == treatment) & (data.observable == name))
        for axes, (treatment, name) in zip(panels, keys, strict=False)
    )


def _points(axes: Axes, result: Fit, rows: np.ndarray, values: np.ndarray) -> None:
    time, held_out = result.problem.data.time, result.problem.held_out
    for own, colour, name in ((rows & ~held_out, _DATA, "data"), (rows & held_out, _HELD_OUT, "data held out")):
        if own.any():
            axes.plot(time[own], values[own], "o", color=colour, markersize=3.5, label=name, zorder=3)


def _log_axis(axes: Axes, observed: np.ndarray, predicted: np.ndarray) -> None:
    low = max(min(observed.min(), predicted.min()), observed.min() / 10) / 1.5
    high = min(max(observed.max(), predicted.max()), observed.max() * 10) * 1.5
    axes.set(yscale="log", ylim=(low, high))
    _plain_log_ticks(axes.yaxis, low, high)


def _plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _legend(figure: Figure) -> None:
    handles = {
        name: handle for axes in figure.axes for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False, fontsize="small")
