"""Effects against the dose, or against the start of their window."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxebt.calibration.effects.result import Effects
from jaxebt.errors import InputError
from jaxebt.plot.style import label, new_figure, plain


def effects(*results: Effects) -> Figure:
    """Draw each statistic's fall against the dose, with the effects that were sought and their intervals.

    Args:
        results: From `jaxebt.effects`. Several share the axes, such as an individual's and a population's.

    Returns:
        The figure. With windows, a second panel shows the dose that each needs.

    Raises:
        InputError: If there is no result.

    Example:
        >>> figure = jaxebt.plot.effects(jaxebt.effects(jaxebt.Scenario(jaxebt.models.GutsSD(), end=4)))
    """
    if not results or not all(isinstance(each, Effects) for each in results):
        raise InputError("Give one or more results of jaxebt.effects.")
    first, windowed = results[0], [each for each in results if each.windows]
    figure, (panels,) = new_figure(1, 1 + bool(windowed), size=(5.5 if windowed else 7, 3.6))
    axes, in_percent = panels[0], np.isfinite(first.rows[0].percent)
    for result in results:
        for (name, time), curve in result.dose_responses.items():
            title = plain(name if time is None else f"{name}, {time:g} {result.scenario.model.time_unit}")
            heights = np.clip(curve.percent, -1e3, 1e3) if in_percent else curve.value
            (line,) = axes.plot(curve.dose, heights, label=title)
            for row in (row for row in result.rows if row.statistic == name and time in (None, row.time)):
                height = row.percent if in_percent else row.target
                axes.plot([row.lower, row.upper], [height] * 2, "-", color=line.get_color(), linewidth=3, alpha=0.4)
                axes.plot(row.estimate, height, "o", color=line.get_color(), markersize=5)
    if in_percent:
        axes.set_ylim(max(axes.get_ylim()[0], -105), min(axes.get_ylim()[1], 105))
    unit = first.rows[0].unit
    dose = f"factor on {first.varied}" if unit == "times" else label(first.varied, unit.replace("conc", ""))
    axes.set(xscale="log", xlabel=dose, ylabel="effect (% fall)" if in_percent else "statistic")
    decades = np.ptp(np.log10(axes.get_xlim()))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3.5 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if axes.lines:
        axes.legend(frameon=False, fontsize="small")
    for result in windowed:
        _windows(panels[1], result)
        panels[1].set(ylabel=dose, xlabel=label("start of the window", result.scenario.model.time_unit))
    return figure


def _windows(axes: Axes, result: Effects) -> None:
    count = len(result.windows) // len(result.rows)
    for index, least in enumerate(result.rows):
        own = result.windows[index * count : (index + 1) * count]
        starts, estimates = np.array([(each.window_start, each.estimate) for each in own], float).T
        (line,) = axes.plot(starts, estimates, label=plain(f"{least.measure} of {least.statistic}"))
        axes.plot(least.window_start, least.estimate, "o", color=line.get_color(), markersize=5)
    if reached := [row.estimate for row in result.rows if np.isfinite(row.estimate)]:
        axes.set(yscale="log", ylim=(min(reached) / 2, 100 * max(reached)))
    axes.legend(frameon=False, fontsize="small")
