"""A Daphnia culture's counts by size class, with their bands."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from jaxebt._types import Floats
from jaxebt.models.daphnia_deb import DaphniaDEB
from jaxebt.plot.style import label, new_figure


def counts_figure(columns: Mapping[str, Floats], model: DaphniaDEB) -> Figure:
    medium, large, time = float(model.medium_length), float(model.large_length), columns["time"]
    titles = {
        "animals": "All animals",
        "small": f"Below {medium:g} mm",
        "medium": f"{medium:g} to {large:g} mm",
        "large": f"Above {large:g} mm",
    }
    figure, panels = new_figure(2, 2, size=(4.4, 2.6), sharex=True)
    for axes, (name, title) in zip(panels.flat, titles.items(), strict=True):
        axes.plot(time, columns[name], label="best parameters")
        axes.fill_between(time, columns[f"{name}_lower"], columns[f"{name}_upper"], alpha=0.25, lw=0, label="95% band")
        axes.set(title=title, ylabel="Number in the vessel", ylim=(0, None))
    for axes in panels[-1]:
        axes.set_xlabel(label("time", "d"))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=2)
    return figure
