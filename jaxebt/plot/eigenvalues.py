"""Eigenvalues in the complex plane."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxebt.plot.style import label, new_figure

if TYPE_CHECKING:
    from jaxebt.analysis.spectrum.mechanisms import Mechanisms
    from jaxebt.analysis.spectrum.stability import Stability

PLASTICITY_LABELS = {
    "both": "growth acts on both",
    "reproduction": "growth acts on reproduction only",
    "feeding": "growth acts on feeding only",
    "none": "fixed growth curve",
}


def stability(found: "Stability") -> Figure:
    """The eigenvalues in the complex plane. Any in the grey part were not sought.

    Args:
        found: The result of `jaxebt.stability`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.stability(jaxebt.stability(scenario)).savefig("stability.png")
    """
    figure, axes = _plane({"eigenvalues": found})
    left, right = axes.get_xlim()
    if found.complete_above > left:
        axes.axvspan(left, found.complete_above, color="0.92", label="not searched", zorder=0)
        axes.set_xlim(left, right)
        figure.legend(loc="outside lower center", frameon=False, ncols=2)
    axes.set_title("Stable" if found.stable else "Unstable")
    return figure


def mechanisms(found: "Mechanisms") -> Figure:
    """The rightmost eigenvalues with and without each effect of the growth curve.

    Args:
        found: The result of `jaxebt.mechanisms`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.mechanisms(jaxebt.mechanisms(scenario)).savefig("mechanisms.png")
    """
    figure, axes = _plane({PLASTICITY_LABELS[name]: each for name, each in found.stability.items()})
    axes.set_title("Rightmost eigenvalues: unstable right of the line")
    figure.legend(loc="outside lower center", frameon=False, ncols=2)
    return figure


def _plane(cases: Mapping[str, "Stability"]) -> tuple[Figure, Axes]:
    figure, panels = new_figure(size=(6.5, 4.2))
    axes = panels[0, 0]
    for marker, (name, found) in zip("os^D", cases.items(), strict=False):
        axes.plot(found.eigenvalues.real, found.eigenvalues.imag, linestyle="", marker=marker, label=name)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=1)
    axes.update_datalim([(0, 0)])
    axes.margins(0.15)
    axes.ticklabel_format(scilimits=(-3, 4))
    unit = f"1/{found.equilibrium.scenario.model.time_unit}"
    axes.set(xlabel=label("real part", unit), ylabel=label("imaginary part", unit))
    return figure, axes
