"""Figures of periodic states and limit cycles."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from jaxebt._types import Floats
from jaxebt.errors import unknown
from jaxebt.modelling.structure import structure_of
from jaxebt.plot.style import COLOURS, label, new_figure
from jaxebt.scenario.scenario import Scenario, declaration, unit_of

if TYPE_CHECKING:
    from jaxebt.analysis.periodic.diagram import OrbitContinuation
    from jaxebt.analysis.periodic.state import PeriodicState

_MARKERS = {"fold": "^", "period_doubling": "D", "torus": "*", "branching": "s", "hopf": "o"}


def periodic_state(found: "PeriodicState", *, observables: Sequence[str] | None = None) -> Figure:
    """A periodic state over two periods.

    Args:
        found: A result of `jaxebt.periodic_state`.
        observables: By default, the environment's states and each population's total.

    Returns:
        The figure.

    Example:
        >>> salmon = jaxebt.periodic_state(jaxebt.example("coho_nursery"))
        >>> jaxebt.plot.periodic_state(salmon).savefig("year.png")
    """
    figure, panels = _panels(found.scenario, observables)
    times, series = found.times, found.series
    for name, axes in panels.items():
        axes.plot(np.append(times, times + found.period), np.tile(series[name], 2))
    figure.axes[-1].set_xlabel(label("time", found.scenario.model.time_unit))
    return figure


def orbits(found: "OrbitContinuation", *, observables: Sequence[str] | None = None) -> Figure:
    """The highest and lowest values of each orbit against the parameter, solid where stable and dashed where not.

    Args:
        found: A result of `jaxebt.periodic_continuation` or `jaxebt.limit_cycles`.
        observables: By default, the environment's states and each population's total.

    Returns:
        The figure. For limit cycles it also has the equilibria, and a panel for the period.

    Example:
        >>> diagram = jaxebt.periodic_continuation(jaxebt.example("coho_nursery"), "eggs", (100, 3000), points=5)
        >>> jaxebt.plot.orbits(diagram).savefig("orbits.png")
    """
    scenario, parameter, equilibria = found.scenario, found.parameter, found.equilibria
    figure, panels = _panels(scenario, observables, with_period=equilibria is not None)
    hopf = [point for point in equilibria.bifurcations if point.kind == "hopf"] if equilibria else []
    for name, axes in panels.items():
        for branch in equilibria.branches if equilibria and name else ():
            if branch.stable is not None and (branch.present or not hopf):
                _line(axes, branch[parameter], branch[name], branch.stable, "0.5")
        for number, own in enumerate(found.branches):
            for values in (own.minimum[name], own.maximum[name]) if name else (own.period,):
                _line(axes, own[parameter], values, own.stable, COLOURS[0])
                for mark in (mark for mark in found.bifurcations if mark.branch == number):
                    axes.add_line(_marker(mark.kind, mark.value, values[mark.index]))
        for point in hopf:
            height = point.equilibrium[name] if name else 2 * np.pi / point.frequency
            axes.add_line(_marker("hopf", point.value, float(height)))
    unit = declaration(scenario, parameter).unit if parameter in scenario.parameters else ""
    figure.axes[-1].set(xlabel=label(parameter, unit), xscale="log" if found.log else "linear")
    keys = [Line2D([], [], color=COLOURS[0], label="highest and lowest")]
    keys += [Line2D([], [], color="0.5", label="equilibrium")] * (equilibria is not None)
    keys += [Line2D([], [], color="black", linestyle="--", linewidth=1, label="unstable")]
    for kind in dict.fromkeys([*(["hopf"] if hopf else []), *(mark.kind for mark in found.bifurcations)]):
        keys.append(_marker(kind))
    figure.legend(handles=keys, loc="outside lower center", frameon=False, ncols=5)
    return figure


def _marker(kind: str, x: float = np.nan, y: float = np.nan) -> Line2D:
    text = "Hopf" if kind == "hopf" else kind.replace("_", " ")
    return Line2D([x], [y], marker=_MARKERS.get(kind, "x"), label=text, color="black", linestyle="", fillstyle="none")


def _line(axes: Axes, across: Floats, values: Floats, stable: NDArray[np.bool_], colour: str) -> None:
    dashed = ~stable | np.append(~stable[1:], False) | np.append(False, ~stable[:-1])
    for shown, style, width in ((stable, "-", 2.0), (dashed, "--", 1.0)):
        axes.plot(across, np.where(shown, values, np.nan), color=colour, linestyle=style, linewidth=width)


def _panels(
    scenario: Scenario, wanted: Sequence[str] | None, with_period: bool = False
) -> tuple[Figure, dict[str, Axes]]:
    """By observable. That of the period has an empty name."""
    structure = structure_of(scenario.model)
    usual = [*structure.environment, *(life.prefixed("total") for life in structure.lives)]
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted or usual))
    for name in names:
        if name not in scenario.observables:
            raise unknown("observable", name, scenario.observables)
    names += [""] * with_period
    figure, panels = new_figure(len(names), size=(8, 2.4 if len(names) > 1 else 4), sharex=True)
    for axes, name in zip(panels.flat, names, strict=True):
        axes.set_ylabel(label(name or "period", unit_of(scenario.model, name or "time")))
        axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    figure.align_ylabels()
    return figure, dict(zip(names, panels.flat, strict=True))
