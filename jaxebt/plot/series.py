"""A simulation's observables through time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxebt.errors import InputError, unknown
from jaxebt.modelling.structure import structure_of
from jaxebt.plot.style import COLOUR_MAP, label, new_figure, plain
from jaxebt.scenario.scenario import unit_of

if TYPE_CHECKING:
    from jaxebt.simulation.result import Result

_DECADES = 4  # of density that a distribution's colours span
_MAX_COLUMNS = 2000  # of a distribution: more than the figure has pixels


def series(result: "Result", *, observables: Sequence[str] | None = None, log: bool = False) -> Figure:
    """Draw a simulation through time.

    Args:
        result: One run.
        observables: Those to draw. By default, all.
        log: Whether their scale is logarithmic.

    Returns:
        A figure with one panel for each unit, and one for each distribution.

    Raises:
        InputError: If an observable is unknown, or the result is a batch of runs.

    Example:
        >>> result = jaxebt.simulate(jaxebt.example("prey_escape"))
        >>> jaxebt.plot.series(result, observables=["food", "total"], log=True).savefig("run.png")
    """
    scenario = result.scenario
    names = [observables] if isinstance(observables, str) else list(observables or scenario.observables)
    for name in names:
        if name not in scenario.observables:
            raise unknown("observable", name, scenario.observables)
    if np.ndim(result[names[0]]) != 1:
        raise InputError("This result is a batch of runs. Plot one at a time.")
    groups = _by_unit(result, names)
    count = len(groups) + len(result.distributions)
    figure, panels = new_figure(count, size=(8, 2.0 if count > 1 else 3.2), sharex=True)
    times = np.asarray(result.times)
    for axes, (unit, group) in zip(panels.flat, groups, strict=False):
        for name in group:
            axes.plot(times, np.asarray(result[name]), label=plain(name), marker="o" if len(times) < 15 else None)
        if len(group) > 1:
            axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(group) // 9)
        axes.set_ylabel(label(group[0], unit) if len(group) == 1 else plain(unit))
        _set_scale(axes, np.array([result[name] for name in group]), log)
    for axes, name in zip(panels.flat[len(groups) :], result.distributions, strict=True):
        _distribution(axes, result, name)
    panels[-1, 0].set_xlabel(label("time", scenario.model.time_unit))
    if len(times) > 1:
        panels[-1, 0].set_xlim(times[0], times[-1])
    figure.align_ylabels()
    return figure


def _by_unit(result: "Result", names: list[str]) -> list[tuple[str, list[str]]]:
    """The environment's states, and observables without a unit, each get a panel of their own."""
    scenario = result.scenario
    environment = structure_of(scenario.model).environment
    groups: dict[tuple[str, str], list[str]] = {}
    for name in names:
        unit = unit_of(scenario.model, "total" if name in scenario.size_classes else name)
        groups.setdefault((unit, name if name in environment or not unit else ""), []).append(name)
    return [(unit, group) for (unit, _), group in groups.items()]


def _set_scale(axes: Axes, values: np.ndarray, log: bool) -> None:
    if log and np.any(values > 0):
        axes.set_yscale("log", nonpositive="mask")
        return
    if not np.any(values < 0):
        axes.update_datalim([(axes.dataLim.x0, 0)], updatex=False)
        axes.autoscale_view()
        axes.set_ylim(bottom=0)
    axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)


def _distribution(axes: Axes, result: "Result", name: str) -> None:
    model = result.scenario.model
    edges, unit = np.asarray(result.edges[name]), unit_of(model, name)
    shown = slice(None, None, 1 + len(result.times) // _MAX_COLUMNS)
    times, density = np.asarray(result.times)[shown], np.asarray(result.distributions[name])[shown] / np.diff(edges)
    axes.set_ylabel(label(name, unit))
    if not np.any(density > 0):
        axes.text(0.5, 0.5, "No individuals in this range", ha="center", transform=axes.transAxes)
        return
    middles = (times[:-1] + times[1:]) / 2
    columns = np.concatenate([times[:1], middles, times[-1:]]) if len(times) > 1 else times[0] + np.array([-0.5, 0.5])
    highest = np.nanmax(density)
    norm = LogNorm(highest / 10**_DECADES, highest)
    mesh = axes.pcolormesh(
        columns,
        edges,
        np.ma.masked_less(density.T, highest / 10**_DECADES),
        norm=norm,
        cmap=COLOUR_MAP,
        rasterized=True,
    )
    per = f"{unit_of(model, 'total') or 'individuals'} per {unit or name}"
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label=plain(per))
