"""The course of life, and the population's structure, by age."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from jaxebt.plot.style import label, new_figure, plain
from jaxebt.scenario.scenario import Scenario, unit_of

if TYPE_CHECKING:
    from jaxebt.analysis.life_history.age_structure import AgeDistribution
    from jaxebt.analysis.life_history.demography import Demography
    from jaxebt.analysis.steady_state.equilibrium import Equilibrium


def demography(found: "Demography") -> Figure:
    """The states, survival, the stable distribution and reproductive value, by age.

    Args:
        found: The result of `jaxebt.demography`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.demography(jaxebt.demography(scenario)).savefig("demography.png")
    """
    figure = _by_age(found.structure, found.scenario, "stable distribution")
    rate = f"{float(found.growth_rate):.4g} per {found.scenario.model.time_unit}"
    figure.suptitle(f"$R_0$ = {float(found.net_reproduction):.4g}, $r$ = {plain(rate)}")
    return figure


def equilibrium(found: "Equilibrium") -> Figure:
    """The states, survival and density, by age.

    Args:
        found: The result of `jaxebt.equilibrium`.

    Returns:
        The figure.

    Example:
        >>> scenario = jaxebt.example("rosenzweig_macarthur")
        >>> jaxebt.plot.equilibrium(jaxebt.equilibrium(scenario)).savefig("equilibrium.png")
    """
    model = found.scenario.model
    figure = _by_age(found.structure, found.scenario, label("density by age", unit_of(model, "birth_rate")))
    figure.suptitle("The empty equilibrium: the life of a newcomer" if found.empty else "Structure at equilibrium")
    return figure


def _by_age(distributions: Mapping[str, "AgeDistribution"], scenario: Scenario, density: str) -> Figure:
    lines: dict[str, dict[str, np.ndarray]] = {}
    for kind, distribution in distributions.items():
        own = {label(name, unit_of(scenario.model, name)): values for name, values in distribution.states.items()}
        own |= {"survival": distribution.survival, density: distribution.density}
        if distribution.reproductive_value is not None:
            own["reproductive value"] = distribution.reproductive_value
        for name, values in own.items():
            lines.setdefault(name, {})[kind] = values
    figure, panels = new_figure(len(lines), size=(7, 2.0), sharex=True)
    for axes, (name, by_kind) in zip(panels.flat, lines.items(), strict=True):
        for kind, distribution in distributions.items():
            axes.plot(distribution.age, by_kind.get(kind, np.nan * distribution.age), label=plain(kind))
        axes.set_ylabel(name)
        values = np.concatenate(list(by_kind.values()))
        if name in ("survival", density) and np.any(values > 0):
            axes.set_yscale("log", nonpositive="mask")
            highest = np.nanmax(values)
            axes.set_ylim(max(values[values > 0].min(), 1e-7 * highest) / 2, 2 * highest)
    if len(distributions) > 1:
        panels[0, 0].legend(frameon=False)
    panels[-1, 0].set_xlabel(label("age", scenario.model.time_unit))
    panels[-1, 0].set_xlim(left=0)
    figure.align_ylabels()
    return figure
