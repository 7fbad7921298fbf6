"""A sweep as a bifurcation diagram over one parameter, or as a map over two."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxebt.batch.design import ROW
from jaxebt.batch.outcome import START, SweepResult
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.structure import structure_of
from jaxebt.plot.style import COLOUR_MAP, COLOURS, label, new_figure, plain
from jaxebt.scenario.scenario import INITIAL

_MAX_SLICES = 4
_MAX_PANELS = 4  # of results, unless the user lists them
_MAX_DOTS = 20_000
_LEAST_GAP = 0.05  # of a result's largest value
_BLANK, _FAILED = "#DDDDDD", "#D55E00"

Index = tuple[int | slice, ...]
Slice = tuple[str, Index]  # a title, and an index into the results


def overview(result: SweepResult) -> Figure | None:
    """The figure that suits the sweep; none if its results are all arrays."""
    if not _scalars(result):
        return None
    varied = [name for name in _axes(result) if len(np.unique(result.coordinates[name][1])) > 1]
    # A few initial values beside one parameter are starts to compare, not an axis.
    axes = [name for name in varied if not name.startswith(INITIAL) or len(result.coordinates[name][1]) > _MAX_SLICES]
    return sweep_map(result) if len(axes) > 1 else bifurcation_diagram(result)


def bifurcation_diagram(
    result: SweepResult, *, x: str | None = None, observables: Sequence[str] | None = None
) -> Figure:
    """Draw the lowest and highest values that each run of a sweep reached, along one swept parameter.

    Each start, or value of another axis, has its own colour.

    Args:
        result: What `jaxebt.sweep` returned.
        x: The swept parameter on the horizontal axis; by default the first.
        observables: One panel each; by default `total`, the environment's first state and the period. With `reduce`,
            name its results here.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the sweep has no such parameter or result.

    Example:
        >>> grid = {"death_rate": [0.2, 0.25, 0.3], "max_food": [8e5, 1e6]}
        >>> result = jaxebt.sweep(jaxebt.example("prey_escape"), grid)
        >>> jaxebt.plot.bifurcation_diagram(result, observables=["adults"]).savefig("diagram.png")
    """
    x = _axis(result, x)
    names = _chosen(observables) or [*_main_observables(result), *_others(result)]
    ranged = {name: all(f"{name}_{end}" in result.values for end in ("min", "max")) for name in names}
    figure, panels = new_figure(len(names), size=(7, 2.3), sharex=True)
    slices = _slices(result, [x])
    for axes, name in zip(panels.flat, names, strict=True):
        keys = [f"{name}_min", f"{name}_max"] if ranged[name] else [name]
        for place, (title, index) in enumerate(slices):
            along = result[x][index]
            # Dots, since a line would join two attractors. Rings of falling size stay visible where they agree.
            size = (2.5 + 2 * (len(slices) - 1 - place)) * (1 if len(along) < 300 else 0.5)
            style = {"color": COLOURS[place], "markerfacecolor": "none" if place < len(slices) - 1 else None}
            for key in keys:
                shown = slice(None, None, 1 + len(along) // _MAX_DOTS)
                named = title if key == keys[0] else ""
                axes.plot(along[shown], _quantity(result, key)[index][shown], "o", ms=size, label=named, **style)
        failed = np.unique(np.concatenate([result[x][index][~result.ok[index]] for _, index in slices]))
        if failed.size:
            floor = axes.get_xaxis_transform()
            axes.plot(failed, np.zeros(failed.size), "kx", transform=floor, clip_on=False, label="failed")
        if not any(np.isfinite(result[key]).any() for key in keys if key in result.values):
            axes.text(0.5, 0.5, _blank(name), ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        else:
            axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        axes.set_ylabel(label(name, _unit(result, keys[0])) + ("\nmin and max" if ranged[name] else ""))
    if panels[0, 0].get_legend_handles_labels()[0]:
        figure.legend(*panels[0, 0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=3)
    panels[-1, 0].set(xlabel=label(x, _unit(result, x)), xscale=_scale(result.coordinates[x][1]))
    figure.align_ylabels()
    return figure


def sweep_map(
    result: SweepResult, *, x: str | None = None, y: str | None = None, results: Sequence[str] | None = None
) -> Figure:
    """Draw the results of a sweep in colour, over two swept parameters.

    Each start, or value of another axis, has its own column. A last column shows where the starts disagree.

    Args:
        result: What `jaxebt.sweep` returned.
        x: The swept parameter on the horizontal axis; by default the first.
        y: That on the vertical axis; by default the next.
        results: One row of panels each; by default `total_mean`, `total_range` and the period. A name that ends in
            `_range` means the maximum less the minimum.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If fewer than two parameters were swept, or the sweep has no such parameter or result.

    Example:
        >>> grid = {"death_rate": [0.2, 0.25, 0.3], "max_food": [8e5, 1e6]}
        >>> result = jaxebt.sweep(jaxebt.example("prey_escape"), grid)
        >>> jaxebt.plot.sweep_map(result, results=["total_mean"]).savefig("map.png")
    """
    x = _axis(result, x, y)
    y = _axis(result, y, x)
    main = [f"{name}_{kind}" for name in _main_observables(result)[:1] for kind in ("mean", "range")]
    names = _chosen(results) or [*main, *_others(result)]
    slices = _slices(result, [x, y])
    compared = len(slices) > 1 and _rest(result, [x, y]) == [START]
    figure, panels = new_figure(len(names), len(slices) + compared, size=(4.4, 2.8), sharex=True, sharey=True)
    legend = {}
    for row, name in zip(panels, names, strict=True):
        values, title = _quantity(result, name), label(name, _unit(result, name))
        norm = _norm(values, may_be_log=not name.endswith("_range"))
        for axes, (_, index) in zip(row, slices, strict=False):
            drawn = _paint(axes, result, x, y, index, values[index], result.ok[index], norm, COLOUR_MAP)
        ticks: list[float] | None = None if np.isfinite(values).any() else []
        figure.colorbar(drawn, ax=list(row[: len(slices)]), label=title, ticks=ticks)
        if compared:
            gap, all_ok = np.ptp(values, axis=0), np.asarray(result.ok.all(axis=0))
            # Where the starts agree, the last of their transients must not fill the scale.
            scale = _norm(np.append(gap, [0, _LEAST_GAP * (_norm(np.abs(values)).vmax or 0)]))
            drawn = _paint(row[-1], result, x, y, slices[0][1], gap, all_ok, scale, "magma")
            figure.colorbar(drawn, ax=row[-1], label=title, ticks=ticks)
        if np.any(result.ok & ~np.isfinite(values)):
            legend[_blank(name)] = Patch(color=_BLANK)
        row[0].set_ylabel(label(y, _unit(result, y)))
    for axes, title in zip(panels[0], [*(title for title, _ in slices), "difference between starts"], strict=False):
        axes.set_title(title, fontsize="medium")
    for axes in panels[-1]:
        axes.set_xlabel(label(x, _unit(result, x)))
    handles: dict[str, Artist] = dict(legend)
    if not result.ok.all():
        handles["failed"] = Line2D([], [], color=_FAILED, marker="x", linestyle="")
    if handles:
        figure.legend(handles.values(), handles, frameon=False, loc="outside lower center", ncols=3)
    return figure


def _paint(
    axes: Axes,
    result: SweepResult,
    x: str,
    y: str,
    index: Index,
    values: np.ndarray,
    ok: np.ndarray,
    norm: Normalize,
    colours: str,
) -> Collection:
    drawn: Collection
    xs, ys = result[x][index], result[y][index]
    (across, along_x), (up, along_y) = result.coordinates[x], result.coordinates[y]
    axes.set(xscale=_scale(along_x), yscale=_scale(along_y))
    if ROW in (across, up):
        shown = slice(None, None, 1 + values.size // _MAX_DOTS)
        xs, ys, values, ok = (array.ravel()[shown] for array in (xs, ys, values, ok))
        size = float(np.clip(8000 / values.size, 2, 40))
        blank = ~np.isfinite(values)
        axes.scatter(xs[blank], ys[blank], s=size, color=_BLANK, linewidths=0)
        drawn = axes.scatter(xs[~blank], ys[~blank], s=size, c=values[~blank], norm=norm, cmap=colours, linewidths=0)
    else:
        table = values.T if result.dimensions.index(across) < result.dimensions.index(up) else values
        (along_x, columns), (along_y, rows) = (np.unique(along, return_index=True) for along in (along_x, along_y))
        axes.set_facecolor(_BLANK)
        cells = np.ma.masked_invalid(table[np.ix_(rows, columns)])
        drawn = axes.pcolormesh(_edges(along_x), _edges(along_y), cells, norm=norm, cmap=colours, rasterized=True)
    axes.plot(xs[~ok], ys[~ok], "x", color=_FAILED, markersize=float(np.clip(120 / math.sqrt(ok.size), 1, 6)))
    return drawn


def _axes(result: SweepResult) -> list[str]:
    """The swept names, with the likeliest axes first."""

    def unlikely(name: str) -> tuple[bool, bool]:
        return len(result.coordinates[name][1]) == 1, name.startswith(INITIAL)

    return sorted((name for name in result.coordinates if name != START), key=unlikely)


def _axis(result: SweepResult, name: str | None, taken: str | None = None) -> str:
    if not isinstance(result, SweepResult):
        raise InputError(f"This figure shows the result of jaxebt.sweep, not a {type(result).__name__}.")
    free = [other for other in _axes(result) if other != taken]
    if not free:
        raise InputError("A map needs two swept parameters. For one, use jaxebt.plot.bifurcation_diagram.")
    if name is not None and name not in free:
        raise unknown("axis", name, free)
    return name or free[0]


def _rest(result: SweepResult, axes: list[str]) -> list[str]:
    used = [result.coordinates[name][0] for name in axes]
    return [key for key in result.dimensions if key not in used]


def _slices(result: SweepResult, axes: list[str]) -> list[Slice]:
    """The runs at some values of the other dimensions: all if they are few, else a choice from end to end."""
    sizes = dict(zip(result.dimensions, result.shape, strict=True))
    rest, room, choices = _rest(result, axes), _MAX_SLICES, []
    for key in rest:
        count = min(sizes[key], room)
        choices.append(np.linspace(0, sizes[key] - 1, count).round().astype(int) if count > 1 else [sizes[key] // 2])
        room //= count

    def title(key: str, place: int) -> str:
        if key == ROW:
            return f"row {place + 1}"
        value = result.coordinates[key][1][place]
        return str(value) if key == START else f"{key} = {value:.4g}"

    slices = []
    for places in itertools.product(*choices):
        fixed = dict(zip(rest, places, strict=True))
        index = tuple(fixed.get(key, slice(None)) for key in result.dimensions)
        slices.append((plain(", ".join(itertools.starmap(title, fixed.items()))), index))
    return slices


def _chosen(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _scalars(result: SweepResult) -> list[str]:
    return [name for name, values in result.values.items() if values.shape == result.shape]


def _main_observables(result: SweepResult) -> list[str]:
    """`total` and the environment's first state, or else the first that were kept."""
    scenario, scalars = next(iter(result.scenarios.values())), _scalars(result)
    kept = [name for name in scenario.observables if all(f"{name}_{k}" in scalars for k in ("mean", "min", "max"))]
    main = [name for name in ("total", *structure_of(scenario.model).environment[:1]) if name in kept]
    return main or kept[:2]


def _others(result: SweepResult) -> list[str]:
    scalars = _scalars(result)
    if not scalars:
        raise InputError("The sweep's results are all arrays, and this figure needs one number a run.")
    return [name for name in scalars if name == "period"] if _main_observables(result) else scalars[:_MAX_PANELS]


def _quantity(result: SweepResult, name: str) -> np.ndarray:
    scalars, stem = _scalars(result), name.removesuffix("_range")
    if name in scalars:
        return result[name]
    if stem != name and f"{stem}_min" in scalars and f"{stem}_max" in scalars:
        return result[f"{stem}_max"] - result[f"{stem}_min"]
    raise unknown("result", name, scalars)


def _unit(result: SweepResult, name: str) -> str:
    return result.units.get(name, result.units.get(f"{name.removesuffix('_range')}_max", ""))


def _blank(name: str) -> str:
    return "no regular cycle" if name == "period" else "no value"


def _scale(values: np.ndarray) -> str:
    """Logarithmic if the values lie more evenly on that scale."""
    values = np.unique(values)
    if len(values) < 3 or values[0] <= 0 or values[-1] < 3 * values[0]:
        return "linear"
    even = np.linspace(0, 1, len(values))
    linear, log = (np.abs((v - v[0]) / (v[-1] - v[0]) - even).mean() for v in (values, np.log(values)))
    return "log" if log < linear else "linear"


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    log = _scale(centres) == "log"
    at = np.log(centres) if log else centres
    edges = np.concatenate([[1.5 * at[0] - at[1] / 2], (at[:-1] + at[1:]) / 2, [1.5 * at[-1] - at[-2] / 2]])
    return np.exp(edges) if log else edges


def _norm(values: np.ndarray, *, may_be_log: bool = False) -> Normalize:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return Normalize(0, 1)
    low, high = finite.min(), finite.max()
    # Dying populations would stretch a logarithmic scale without end.
    return LogNorm(low, high) if may_be_log and 30 * low < high < 1e4 * low else Normalize(low, high)
