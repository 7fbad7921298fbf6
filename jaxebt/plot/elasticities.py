"""Elasticities as a bar chart."""

from matplotlib.figure import Figure

from jaxebt.calibration.elasticities import Elasticities
from jaxebt.plot.style import COLOURS, new_figure, plain

MAX_BARS = 50


def elasticities(result: Elasticities) -> Figure:
    """One bar a parameter, the most influential on top."""
    names = sorted(result, key=lambda name: abs(result[name]))[-MAX_BARS:]
    values = [result[name] for name in names]
    figure, ((axes,),) = new_figure(size=(7, 0.28 * len(names) + 0.6))
    bars = axes.barh([plain(name) for name in names], values, color=[COLOURS[value < 0] for value in values])
    axes.bar_label(bars, [f"{value:+.3f}" if value else "0" for value in values], padding=3, fontsize="small")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.15, y=0.02)
    axes.set_xlabel(plain(f"% change in {result.statistic} for 1% more of the parameter"))
    return figure
