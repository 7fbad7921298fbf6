"""The course of life, and the population's structure, by age."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from jaxebt.plot.style import label, new_figure, plain
from jaxebt.scenario.scenario import Scenario, unit_of

if TYPE_CHECKING:
    from jaxebt.analysis.life_history.age_structure import Profile
    from jaxebt.analysis.life_history.demography import Demography
    from jaxebt.analysis.steady_state.equilibrium import Equilibrium


def demography(found: "Demography") -> Figure:
    """The states, survival, the stable distribution and reproductive value."""
    figure = _by_age(found.structure, found.scenario, "stable distribution")
    rate = f"{float(found.growth_rate):.4g} per {found.scenario.model.time_unit}"
    figure.suptitle(f"$R_0$ = {float(found.net_reproduction):.4g}, $r$ = {plain(rate)}")
    return figure


def equilibrium(found: "Equilibrium") -> Figure:
    """The states, survival and density."""
    model = found.scenario.model
    figure = _by_age(found.structure, found.scenario, label("density by age", unit_of(model, "birth_rate")))
    figure.suptitle("The empty equilibrium: the life of a newcomer" if found.empty else "Structure at equilibrium")
    return figure


def _by_age(profiles: Mapping[str, "Profile"], scenario: Scenario, density: str) -> Figure:
    curves: dict[str, dict[str, np.ndarray]] = {}
    for kind, profile in profiles.items():
        own = {label(name, unit_of(scenario.model, name)): values for name, values in profile.states.items()}
        own |= {"survival": profile.survival, density: profile.density}
        if profile.reproductive_value is not None:
            own["reproductive value"] = profile.reproductive_value
        for name, values in own.items():
            curves.setdefault(name, {})[kind] = values
    figure, panels = new_figure(len(curves), size=(7, 2.0), sharex=True)
    for axes, (name, by_kind) in zip(panels.flat, curves.items(), strict=True):
        for kind, profile in profiles.items():
            axes.plot(profile.age, by_kind.get(kind, np.nan * profile.age), label=plain(kind))
        axes.set_ylabel(name)
        values = np.concatenate(list(by_kind.values()))
        if name in ("survival", density) and np.any(values > 0):
            axes.set_yscale("log", nonpositive="mask")
            highest = np.nanmax(values)
            axes.set_ylim(max(values[values > 0].min(), 1e-7 * highest) / 2, 2 * highest)
    if len(profiles) > 1:
        panels[0, 0].legend(frameon=False)
    panels[-1, 0].set_xlabel(label("age", scenario.model.time_unit))
    panels[-1, 0].set_xlim(left=0)
    figure.align_ylabels()
    return figure
