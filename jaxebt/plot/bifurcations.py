"""Bifurcation diagrams in one parameter and in two."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withTickedStroke

from jaxebt.errors import InputError, unknown
from jaxebt.modelling.structure import structure_of
from jaxebt.plot.eigenvalues import PLASTICITY_LABELS
from jaxebt.plot.style import COLOURS, label, new_figure, plain
from jaxebt.scenario.scenario import Scenario, declaration, unit_of

if TYPE_CHECKING:
    from jaxebt.analysis.bifurcation.boundaries import Boundaries
    from jaxebt.analysis.bifurcation.continuation import Continuation

_AXES: tuple[Literal["x", "y"], ...] = ("x", "y")
_NAMES = {"invasion": "invasion", "fold": "fold", "hopf": "Hopf", "prey_escape": "prey escape"}
_MARKERS = {"invasion": "s", "fold": "^", "hopf": "o", "prey_escape": "x"}
_LINES = {"invasion": ":", "fold": "--", "hopf": "-", "prey_escape": "-."}


def continuation(found: "Continuation", *, observables: Sequence[str] | None = None) -> Figure:
    """The branches of equilibria: solid where stable and dashed where not.

    Args:
        found: The result of `jaxebt.continuation`.
        observables: Those to draw; by default, the environment's states and each population's total.

    Returns:
        The figure.

    Raises:
        InputError: If an observable is unknown.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.continuation(jaxebt.continuation(scenario, "max_food", (0.01, 0.5))).savefig("continuation.png")
    """
    scenario, parameter = found.scenario, found.parameter
    structure = structure_of(scenario.model)
    usual = [*structure.environment, *(life.prefixed("total") for life in structure.lives)]
    names = [observables] if isinstance(observables, str) else list(observables or usual)
    for name in names:
        if name not in scenario.observables:
            raise unknown("observable", name, scenario.observables)
    figure, panels = new_figure(len(names), size=(8, 2.4 if len(names) > 1 else 4), sharex=True)
    groups = list(dict.fromkeys(branch.present for branch in found.branches))
    colours = {present: COLOURS[index % len(COLOURS)] for index, present in enumerate(groups)}
    marks: dict[str, Any] = {
        kind: {"marker": _MARKERS[kind], "color": "black", "linestyle": "", "fillstyle": "none"} for kind in _NAMES
    }
    for axes, name in zip(panels.flat, names, strict=True):
        for branch in found.branches:
            stable = np.ones(len(branch[name]), bool) if branch.stable is None else branch.stable
            dashed = ~stable | np.append(~stable[1:], False) | np.append(False, ~stable[:-1])
            for shown, style, width in ((stable, "-", 2.0), (dashed, "--", 1.0)):
                values = np.where(shown, branch[name], np.nan)
                axes.plot(branch[parameter], values, color=colours[branch.present], linestyle=style, linewidth=width)
        for point in found.bifurcations:
            axes.plot(point.value, point.equilibrium[name], **marks[point.kind])
        axes.set_ylabel(label(name, unit_of(scenario.model, name)))
        axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    panels[-1, 0].set_xlabel(_parameter_label(scenario, parameter))
    if found.log:
        panels[-1, 0].set_xscale("log")
    keys = [Line2D([], [], color=c, label=plain(" + ".join(present) or "empty")) for present, c in colours.items()]
    if found.branches[0].stable is not None:
        keys.append(Line2D([], [], color="0.4", linestyle="--", linewidth=1, label="unstable"))
    keys += [Line2D([], [], label=_NAMES[k], **marks[k]) for k in dict.fromkeys(p.kind for p in found.bifurcations)]
    figure.legend(handles=keys, loc="outside lower center", frameon=False, ncols=4)
    figure.align_ylabels()
    return figure


def boundaries(*planes: "Boundaries", axes: Axes | None = None) -> Figure:
    """The boundaries in a plane of two parameters. Ticks point to where the equilibrium is unstable.

    Args:
        *planes: Results of `jaxebt.boundaries`. Further ones add their Hopf curves, to compare plasticity.
        axes: Matplotlib axes to draw into, with a legend of their own.

    Returns:
        The figure.

    Raises:
        InputError: If there is no result, or their parameters differ.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> plane = jaxebt.boundaries(scenario, {"death_rate": (0.2, 0.3), "max_food": (0.1, 0.3)}, scans=2)
        >>> jaxebt.plot.boundaries(plane).savefig("boundaries.png")
    """
    if not planes or any(list(plane.ranges) != list(planes[0].ranges) for plane in planes):
        raise InputError("Give one or more results of jaxebt.boundaries, all for the same two parameters.")
    own = axes is None
    axes = new_figure(size=(7, 5.2))[1][0, 0] if axes is None else axes
    first, keys = planes[0], dict[str, Line2D]()
    across, up = first.ranges
    for index, plane in enumerate(planes):
        curves = (curve for curve in plane.curves if index == 0 or curve.kind == "hopf")
        for curve in sorted(curves, key=lambda curve: curve.kind):  # so that a kind keeps its colour between figures
            name = plain(f"{_NAMES[curve.kind]}: {curve.name}" if curve.name else _NAMES[curve.kind])
            if curve.kind == "hopf":
                name += f", {PLASTICITY_LABELS[plane.plasticity]}" if len(planes) > 1 else " (ticks: unstable)"
            style = {"color": COLOURS[len(keys) % len(COLOURS)], "linestyle": _LINES[curve.kind]}
            key = keys.setdefault(name, Line2D([], [], label=name, **style))  # type: ignore[arg-type]
            ticked = curve.kind == "hopf" and curve.oriented
            ticks = [withTickedStroke(spacing=9, angle=60, length=0.6, linewidth=0.6)] if ticked else []
            axes.plot(
                curve[across], curve[up], color=key.get_color(), linestyle=key.get_linestyle(), path_effects=ticks
            )
    for axis, name in zip(_AXES, first.ranges, strict=True):
        axes.set(**{f"{axis}scale": "log" if name in first.log else "linear", f"{axis}lim": first.ranges[name]})
        axes.set(**{f"{axis}label": _parameter_label(first.scenario, name)})
        if name not in first.log:
            axes.ticklabel_format(axis=axis, scilimits=(-3, 5), useOffset=False)
    if not keys:
        axes.text(0.5, 0.5, "No boundary was found in these ranges", ha="center", transform=axes.transAxes)
    elif own:
        axes.figure.legend(handles=list(keys.values()), loc="outside lower center", frameon=False, ncols=2)
    else:
        axes.legend(handles=list(keys.values()), frameon=False, fontsize="small")
    return cast(Figure, axes.figure)


def _parameter_label(scenario: Scenario, name: str) -> str:
    return label(name, declaration(scenario, name).unit)
