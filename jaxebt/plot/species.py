"""The life history of a DEB species."""

import numpy as np
from matplotlib.figure import Figure

from jaxebt.models.deb.statistics import LifeHistory
from jaxebt.plot.style import COLOURS, label, new_figure, plain

_MOMENTS = {"b": ("birth", "o"), "j": ("metamorphosis", "s"), "p": ("puberty", "^")}


def life_history_figure(life: LifeHistory, title: str, credit: str) -> Figure:
    by_age = {name: np.asarray(values) for name, values in life.by_age.items()}
    found = {name: float(value) for name, value in life.statistics.items()}
    shown = by_age["survival"] > 1e-3
    figure, panels = new_figure(2, 2, size=(4.6, 2.8))
    names = ("length", "length", "eggs", "survival")
    labels = (*[label("Structural length", "cm")] * 2, label("Eggs laid", "1/d"), "Survival of ageing")
    for axes, name, text in zip(panels.flat, names, labels, strict=True):
        axes.plot(by_age["age"][shown], by_age[name][shown])
        axes.set(xlabel=label("Age from egg laying", "d"), ylabel=text, ylim=(0, None))
    early = panels[0, 1]  # logarithmic, since an egg may last a ten-thousandth of a life
    early.set(ylim=(found["L_b"] / 5, found["L_i"] * 1.5), xlim=(found["a_b"] / 5, None), xscale="log", yscale="log")
    for (key, (moment, marker)), colour in zip(_MOMENTS.items(), COLOURS[1:], strict=False):
        if np.isfinite(found[f"a_{key}"]) and (key != "j" or found["a_j"] > found["a_b"]):
            for axes in panels[0]:
                axes.plot(found[f"a_{key}"], found[f"L_{key}"], marker, color=colour, linestyle="none", label=moment)
    panels[0, 0].legend(frameon=False, loc="lower right")
    figure.suptitle(plain(title))
    figure.supxlabel(plain(credit), fontsize="x-small", wrap=True)
    return figure
