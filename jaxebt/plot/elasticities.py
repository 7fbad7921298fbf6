"""Elasticities as a bar chart."""

import math

from matplotlib.figure import Figure

from jaxebt.calibration.elasticities import Elasticities
from jaxebt.plot.style import COLOURS, new_figure, plain

MAX_BARS = 50


def elasticities(result: Elasticities) -> Figure:
    """One bar a parameter, the most influential on top.

    Args:
        result: From `jaxebt.elasticities`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("prey_escape").with_times(end=5)
        >>> figure = jaxebt.plot.elasticities(jaxebt.elasticities(scenario, "total_final", parameters=["death_rate"]))
    """
    names = sorted(result, key=lambda name: math.inf if math.isnan(result[name]) else abs(result[name]))[-MAX_BARS:]
    values = [0 if math.isnan(result[name]) else result[name] for name in names]
    texts = [
        "no derivative" if math.isnan(each) else f"{each:+.3f}" if each else "0"
        for each in map(result.__getitem__, names)
    ]
    figure, ((axes,),) = new_figure(size=(7, 0.28 * len(names) + 0.6))
    bars = axes.barh([plain(name) for name in names], values, color=[COLOURS[value < 0] for value in values])
    axes.bar_label(bars, texts, padding=3, fontsize="small")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.15, y=0.02)
    axes.set_xlabel(plain(f"% change in {result.statistic} for 1% more of the parameter"))
    if len(result) > len(names):
        axes.set_title(f"The largest {len(names)} of {len(result)}", fontsize="medium")
    return figure
