"""A run's cycles, and its pseudo-steady state."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from jaxebt.plot.style import COLOURS, label, new_figure, plain
from jaxebt.scenario.scenario import unit_of

if TYPE_CHECKING:
    from jaxebt.analysis.cycles import Cycles
    from jaxebt.analysis.steady_state.pseudo_steady import PseudoSteadyState

_SHOWN = 4  # periods


def cycles(found: "Cycles") -> Figure:
    """The whole run, its last cycles, and the orbit of the part that was measured.

    Args:
        found: The result of `jaxebt.cycles`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.cycles(jaxebt.cycles(jaxebt.simulate(scenario))).savefig("cycles.png")
    """
    result, model = found.result, found.result.scenario.model
    names, times = [name for name in (found.resource, found.consumer) if name], result.times
    labels = [label(name, unit_of(model, name)) for name in names]
    last = times >= (found.start if math.isnan(found.period) else max(found.start, times[-1] - _SHOWN * found.period))
    figure, panels = new_figure(len(names), 1 + len(names), size=(3.9, 2.4))
    for row, name in enumerate(names):
        whole, late = panels[row, :2]
        whole.plot(times, result[name], color=COLOURS[row], linewidth=0.7)
        whole.axvspan(found.start, times[-1], color="0.92", zorder=0)
        late.plot(times[last], np.asarray(result[name])[last], color=COLOURS[row])
        whole.set_ylabel(labels[row])
    for axes in panels[-1, :2]:
        axes.set_xlabel(label("time", model.time_unit))
    if found.resource:
        panels[1, 2].remove()
        panels[0, 2].set_subplotspec(panels[0, 2].get_gridspec()[:, 2])
        panels[0, 2].plot(*(np.asarray(result[name])[times >= found.start] for name in names), "k", linewidth=0.6)
        panels[0, 2].set(xlabel=labels[0], ylabel=labels[1])
    for axes in figure.axes:
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    figure.suptitle(plain(found.message))
    return figure


def pseudo_steady_state(found: "PseudoSteadyState") -> Figure:
    """The state, and the level that it is heading for.

    Args:
        found: The result of `jaxebt.pseudo_steady_state`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.pseudo_steady_state(jaxebt.pseudo_steady_state(scenario)).savefig("pseudo_steady_state.png")
    """
    figure, panels = new_figure(size=(8, 3.2))
    axes, model = panels[0, 0], found.scenario.model
    axes.plot(found.times, found.actual, label="actual")
    axes.plot(found.times, found.steady, linestyle="--", label="pseudo-steady state")
    axes.set(xlabel=label("time", model.time_unit), ylabel=label(found.state, unit_of(model, found.state)))
    axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    figure.legend(loc="outside upper center", frameon=False, ncols=2)
    return figure
