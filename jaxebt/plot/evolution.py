"""Figures of adaptive dynamics."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxebt.analysis.evolution.singular import kind_of
from jaxebt.errors import InputError
from jaxebt.plot.style import COLOURS, label, new_figure
from jaxebt.scenario.scenario import Scenario, declaration

if TYPE_CHECKING:
    from jaxebt.analysis.evolution.canonical import TraitSubstitution
    from jaxebt.analysis.evolution.continuation import StrategyContinuation
    from jaxebt.analysis.evolution.invasibility import PairwiseInvasibility
    from jaxebt.analysis.evolution.singular import SingularStrategy

_INVADES, _COEXIST, _MISSING = "#9CCBEA", COLOURS[0], "0.8"


def pairwise_invasibility(*found: "PairwiseInvasibility", strategy: "SingularStrategy | None" = None) -> Figure:
    """Shades where a mutant can invade the residents, and darker where each can invade the other.

    Args:
        *found: One or more results of `jaxebt.pairwise_invasibility`, for a panel each.
        strategy: A singular strategy to mark.

    Returns:
        The figure.

    Raises:
        InputError: If there is nothing to draw.

    Example:
        >>> pairs = jaxebt.pairwise_invasibility(jaxebt.example("indeterminate_growth"), "q", (0.85, 1.05))
        >>> jaxebt.plot.pairwise_invasibility(pairs).savefig("invasibility.png")
    """
    if not found:
        raise InputError("Give one or more results of jaxebt.pairwise_invasibility.")
    figure, panels = new_figure(1, len(found), size=(5.6, 5.2))
    keys: list[Patch | Line2D] = [Patch(color=_INVADES, label="the mutant invades")]
    for axes, pairs in zip(panels.flat, found, strict=True):
        _invasibility(axes, pairs)
        if strategy is not None and pairs.trait in strategy.traits:
            axes.plot(*[strategy[pairs.trait]] * 2, "o", color=COLOURS[1])
    if any(pairs.coexist.any() for pairs in found):
        keys.append(Patch(color=_COEXIST, label="each invades the other"))
    if any(np.isnan(pairs.net_reproduction).any() for pairs in found):
        keys.append(Patch(color=_MISSING, label="no residents, or no R0"))
    if strategy is not None:
        keys.append(Line2D([], [], marker="o", linestyle="", color=COLOURS[1], label=strategy.kind))
    figure.legend(handles=keys, loc="outside lower center", frameon=False, ncols=2)
    return figure


def _invasibility(axes: Axes, pairs: "PairwiseInvasibility") -> None:
    values, missing = pairs.values, np.isnan(pairs.net_reproduction)
    # Fitness is zero on the diagonal. Divided by the distance from it, it has smooth contours where the two cross.
    steps = np.arange(len(values))
    apart = np.where(steps == steps[:, None], np.nan, steps - steps[:, None])
    gain = (pairs.net_reproduction - 1) / (pairs.net_reproduction + 1)
    slope = np.where(np.abs(gain) < 1e-9, 0.0, gain) / apart
    beside = np.ma.masked_invalid([np.append(slope.diagonal(1), np.nan), np.append(np.nan, slope.diagonal(-1))])
    slope[steps, steps] = beside.mean(axis=0).filled(np.nan)
    ends = values[[0, -1]]
    for sign in (1, -1):
        half = axes.fill_between(ends, ends, ends[int(sign > 0)], color="none")
        for field, colour in ((sign * slope, _INVADES), (np.minimum(sign * slope, -sign * slope.T), _COEXIST)):
            if (field > 0).any():
                shade = axes.contourf(values, values, field.T, levels=[1e-12, 2], colors=[colour])
                shade.set_clip_path(half.get_paths()[0], axes.transData)
    if missing.any():
        axes.contourf(values, values, missing.T, levels=[1e-6, 2], colors=[_MISSING])
    axes.plot(ends, ends, color="black", linewidth=0.8)
    name, scale = _label(pairs.scenario, pairs.trait), "log" if pairs.log else "linear"
    axes.set(xscale=scale, yscale=scale, xlim=ends, ylim=ends, xlabel=f"resident {name}", ylabel=f"mutant {name}")
    axes.set_box_aspect(1)
    axes.spines[["top", "right"]].set_visible(True)


def strategy_continuation(found: "StrategyContinuation") -> Figure:
    """Each trait against the parameter: solid where evolution leads to it, and orange where it can be invaded.

    Args:
        found: A result of `jaxebt.strategy_continuation`.

    Returns:
        The figure.

    Example:
        >>> consumer = jaxebt.example("indeterminate_growth")
        >>> branch = jaxebt.strategy_continuation(consumer, "q", "death_rate", (0.008, 0.012), points=5)
        >>> jaxebt.plot.strategy_continuation(branch).savefig("strategies.png")
    """
    figure, panels = _trait_panels(found.scenario, found.traits, _label(found.scenario, found.parameter))
    kinds = list(zip(found.convergence_stable.tolist(), found.invadable.tolist(), strict=True))
    for axes, name in zip(panels, found.traits, strict=True):
        for attracts, invadable in dict.fromkeys(kinds):
            shown = np.array([kind == (attracts, invadable) for kind in kinds])
            values = np.where(shown | np.append(False, shown[:-1]), found[name], np.nan)
            style, kind = "-" if attracts else "--", kind_of(attracts, invadable)
            axes.plot(found[found.parameter], values, color=COLOURS[invadable], linestyle=style, label=kind)
        for change in found.changes:
            marker = "o" if change.kind in ("invadability", "convergence") else "x"
            axes.plot(change.value, change.traits[name], marker, color="black", fillstyle="none")
    panels[-1].set_xscale("log" if found.log else "linear")
    figure.legend(handles=panels[0].get_legend_handles_labels()[0], loc="outside lower center", frameon=False, ncols=4)
    return figure


def canonical_equation(found: "TraitSubstitution") -> Figure:
    """Each trait in evolutionary time.

    Args:
        found: A result of `jaxebt.canonical_equation`.

    Returns:
        The figure.

    Example:
        >>> course = jaxebt.canonical_equation(jaxebt.example("indeterminate_growth"), "q")
        >>> jaxebt.plot.canonical_equation(course).savefig("course.png")
    """
    figure, panels = _trait_panels(found.scenario, found.traits, label("time", found.scenario.model.time_unit))
    for axes, name in zip(panels, found.traits, strict=True):
        axes.plot(found.times, found[name])
    return figure


def _trait_panels(scenario: Scenario, traits: Sequence[str], across: str) -> tuple[Figure, list[Axes]]:
    figure, panels = new_figure(len(traits), size=(8, 2.4 if len(traits) > 1 else 4), sharex=True)
    for axes, name in zip(panels.flat, traits, strict=True):
        axes.set_ylabel(_label(scenario, name))
        axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    panels[-1, 0].set_xlabel(across)
    return figure, list(panels.flat)


def _label(scenario: Scenario, name: str) -> str:
    return label(name, declaration(scenario, name.partition("[")[0]).unit)
