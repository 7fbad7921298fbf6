"""Replicates of whole individuals: their fan of quantiles, and their comparison with the cohort method."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from jaxebt._types import Floats
from jaxebt.errors import InputError
from jaxebt.plot.style import COLOURS, label, new_figure, plain
from jaxebt.scenario.scenario import Scenario, unit_of
from jaxebt.simulation.stochastic.comparison import Comparison, scale_of

if TYPE_CHECKING:
    from jaxebt.simulation.stochastic.result import StochasticResult

_PATHS = 3  # replicates that are drawn singly
_ROWS = 5


def fan(result: "StochasticResult", *, observables: Sequence[str] | None = None, log: bool = False) -> Figure:
    """Draw the quantiles of a stochastic run, a few of its replicates, and the chance of extinction.

    Args:
        result: From `simulate_stochastic`.
        observables: Those to draw, each in a panel of its own; by default all.
        log: Whether their scale is logarithmic.

    Returns:
        The figure.

    Raises:
        InputError: If an observable is unknown, or the result is a batch from `jax.vmap`.

    Example:
        >>> from jaxebt.models import DaphniaPulex
        >>> jar = jaxebt.Scenario(DaphniaPulex(), end=20, cohorts=jaxebt.Cohort(5))
        >>> result = jaxebt.simulate_stochastic(jar, replicates=50, capacity=128)
        >>> figure = jaxebt.plot.fan(result, observables=["total"])
    """
    scenario, times = result.scenario, result.times
    names = [observables] if isinstance(observables, str) else list(observables or scenario.observables)
    if np.ndim(result.status) != 1:
        raise InputError("This result is a batch of stochastic runs. Plot one at a time.")
    columns = min(math.ceil((len(names) + 1) / _ROWS), 3)
    rows = math.ceil((len(names) + 1) / columns)
    figure, grid = new_figure(rows, columns, size=(8 if columns == 1 else 5, 1.9))
    panels = list(grid.T.flat)
    for axes, name in zip(panels, names, strict=False):
        values = np.asarray(result[name])
        lowest, low, median, high, highest = np.quantile(values, (0.025, 0.25, 0.5, 0.75, 0.975), axis=0)
        axes.fill_between(times, lowest, highest, color=COLOURS[0], alpha=0.18, linewidth=0, label="95%")
        axes.fill_between(times, low, high, color=COLOURS[0], alpha=0.35, linewidth=0, label="50%")
        axes.plot(times, median, color=COLOURS[0], label="median")
        axes.plot(times, values.mean(axis=0), color=COLOURS[1], linestyle="--", label="mean")
        axes.plot(times, values[:_PATHS].T, color="0.25", linewidth=0.5, linestyle="-")[0].set_label("replicates")
        axes.set_ylabel(_label(scenario, name))
        if log and np.any(values > 0):
            axes.set_yscale("log", nonpositive="clip")
        elif not np.any(values < 0):
            axes.set_ylim(bottom=0)
    risk = panels[len(names)]
    for name in result.extinction_times:
        risk.plot(times, np.asarray(result.extinction_probability(name)), label=plain(name), clip_on=False)
    risk.set(ylabel="chance of extinction", ylim=(0, max(risk.get_ylim()[1], 0.1)))
    if len(result.extinction_times) > 1:
        risk.legend(frameon=False)
    for place, axes in enumerate(panels):
        axes.set_visible(place <= len(names))
        if place % rows == rows - 1 or place == len(names):
            axes.set_xlabel(label("time", scenario.model.time_unit))
        if len(times) > 1:
            axes.set_xlim(times[0], times[-1])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(f"{result.replicates:,} replicates in a volume of {float(result.volume):g}", fontsize="medium")
    figure.align_ylabels()
    return figure


def convergence(comparison: Comparison) -> Figure:
    """For each observable the runs and their difference, and how the total's scatter falls with the volume."""
    scenario, times, samples = comparison.scenario, comparison.times, comparison.samples
    figure, panels = new_figure(len(comparison.cohorts), 3, size=(4.2, 2.6))
    for (runs, differences, sizes), (name, limit) in zip(panels, comparison.cohorts.items(), strict=True):
        for sample, colour in zip(samples, (COLOURS[4], COLOURS[2], COLOURS[0]), strict=True):
            low, high = np.quantile(sample.values[name], (0.1, 0.9), axis=0)
            runs.fill_between(
                times, low, high, color=colour, alpha=0.45, linewidth=0, label=f"volume {sample.volume:.3g}"
            )
        runs.plot(times, limit, color="black", linewidth=1, label="cohorts")
        runs.set(xlabel=label("time", scenario.model.time_unit), ylabel=_label(scenario, name))
        _difference(differences, times, samples[-1].values[name], limit, COLOURS[0], "random")
        _difference(differences, times, comparison.quiet.values[name], limit, COLOURS[1], "regular")
        differences.axhline(0, color="black", linewidth=1)
        differences.set(xlabel=label("time", scenario.model.time_unit), ylabel="mean - cohorts (%)")
        _by_volume(sizes, comparison, name)
    titles = ("80% of the replicates", "Largest volume, with 2 standard errors", "Approach to the limit")
    for axes, title in zip(panels[0], titles, strict=True):
        axes.set_title(title, fontsize="medium")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
    figure.suptitle(f"Cohorts and individuals: {comparison.verdict}")
    return figure


def _difference(axes: Axes, times: Floats, values: Floats, limit: Floats, colour: str, name: str) -> None:
    relative = 100 * (values - limit) / scale_of(limit)
    mean, error = relative.mean(axis=0), 2 * relative.std(axis=0, ddof=1) / len(values) ** 0.5
    axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    axes.plot(times, mean, color=colour, linestyle="-", label=f"{name} births and deaths")


def _by_volume(axes: Axes, comparison: Comparison, name: str) -> None:
    volumes = np.array([sample.volume for sample in comparison.samples])
    scatter = np.array([100 * sample.scatter[name] for sample in comparison.samples])
    if scatter.min() < 1e-10:
        axes.text(0.5, 0.5, "No scatter", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.loglog(volumes, scatter, "o", label="scatter")
    axes.loglog(volumes, [100 * each.difference[name] for each in comparison.samples], "s", label="mean - cohorts")
    axes.loglog(volumes, scatter[-1] * np.sqrt(volumes[-1] / volumes), ":", color="0.4", label="1 / √volume")
    axes.set_xticks(volumes, [f"{volume:.3g}" for volume in volumes])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set_yticks([], minor=True)
    axes.set(xlabel="volume", ylabel="root mean square (%)")


def _label(scenario: Scenario, name: str) -> str:
    text = label(name, unit_of(scenario.model, "total" if name in scenario.size_classes else name))
    return text if len(text) < 20 else text.replace(" (", "\n(", 1)
