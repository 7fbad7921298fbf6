"""Where attractors coexist (de Roos, Metz, Evers & Leipoldt 1990, Fig. 6), and where two cycles do.

A sweep from one cohort of newborns finds the large cycle, and the eigenvalues tell whether a stable equilibrium lies
beside it. Where the equilibrium is unstable, a run from near it looks for a second cycle, which is then followed to
lower death rates until it is lost.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attractors import near_equilibrium
from figures import BLUE, RED, load, panels, save
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from tqdm import tqdm

import jaxebt

DEATH_RATES = np.linspace(0.062, 0.041, 22)
MAX_FOODS = np.geomspace(1e5, 1e7, 17)[1:]
DAYS, LAST = 6000, 600
LEAST_RANGE = 0.01  # of the mean, for a run to count as cycling
OTHER_PERIOD = 0.1  # the least relative difference between two cycles
COLOURS = {
    "equilibrium": "white",
    "one cycle": "0.87",
    "equilibrium and cycle": BLUE,
    "two cycles": RED,
    "undecided": "#F0E442",
}


def compared(start: jaxebt.Scenario, period: float) -> tuple[str, jaxebt.Result]:
    """Whether a run ends on the cycle that has this period."""
    run = jaxebt.simulate(start)
    cycle = jaxebt.cycles(run, after=start.end - LAST)
    if abs(cycle.period / period - 1) < OTHER_PERIOD:
        return "one cycle", run
    large = 2 * cycle.amplitude["total"] > LEAST_RANGE * cycle.mean["total"]
    return "two cycles" if cycle.settled and large and np.isfinite(period) else "undecided", run


def attractors_along(scenario: jaxebt.Scenario, periods: np.ndarray) -> Iterator[str]:
    """For each death rate. `periods` are those of the large cycle, and NaN where there is none."""
    second: Any = None
    for death_rate, period in zip(DEATH_RATES, periods, strict=True):
        here = scenario.with_parameters(death_rate=death_rate)
        found = jaxebt.equilibrium(here)
        if jaxebt.stability(found, count=1).stable:
            yield "equilibrium and cycle" if np.isfinite(period) else "equilibrium"
            continue
        if second is None:
            kind, run = compared(near_equilibrium(found), period)
        else:
            kind, run = compared(here.continued_from(second, end=second.time + DAYS), period)
        second = run.final_state if kind == "two cycles" else None
        if kind == "undecided":  # at the boundary, the solver's slight damping can outweigh the growth
            kind, _ = compared(near_equilibrium(jaxebt.equilibrium(here.with_solver(cycle=0.125))), period)
        yield kind


scenario = load("stability_map").with_times(end=DAYS).with_solver(cycle=0.5)
swept = jaxebt.sweep(
    scenario,
    {"death_rate": DEATH_RATES},
    table={"max_food": MAX_FOODS, "initial.number": 1e-7 * MAX_FOODS},
    transient=DAYS - LAST,
    observables=["total"],
    progress=True,
)
if not swept.ok.all():
    raise SystemExit(f"Some runs failed: {swept.failures}")
cycling = swept["total_max"] - swept["total_min"] > LEAST_RANGE * swept["total_mean"]
periods = np.where(cycling, swept["period"], np.nan)
rows = (
    list(attractors_along(scenario.with_parameters(max_food=food), periods[swept["max_food"] == food]))
    for food in tqdm(MAX_FOODS, unit=" rows", mininterval=10)
)
kinds = np.array(list(rows))
for kind in ("equilibrium and cycle", "two cycles", "undecided"):
    print(f"{kind}: {np.sum(kinds == kind)} of {kinds.size} sets")
    for food, row in zip(MAX_FOODS, kinds, strict=True):
        if kind in row:
            print(f"  max_food {food:.2g}: death rates", *(f"{rate:.3f}" for rate in DEATH_RATES[row == kind][::-1]))

figure, (axes,) = panels(1, 1, height=5)
codes = np.vectorize(list(COLOURS).index)(kinds)
axes.pcolormesh(DEATH_RATES, MAX_FOODS, codes, cmap=ListedColormap(list(COLOURS.values())), vmin=0, vmax=len(COLOURS))
ranges = {"death_rate": DEATH_RATES[[-1, 0]], "max_food": (1e5, MAX_FOODS[-1])}
for curve in jaxebt.boundaries(scenario, ranges, log=["max_food"]).curves:
    axes.plot(curve["death_rate"], curve["max_food"], "k-" if curve.kind == "hopf" else "k:")
axes.set(yscale="log", xlim=ranges["death_rate"], ylim=ranges["max_food"], xticks=DEATH_RATES[::2])
axes.set(title="1990 Fig. 6", xlabel="death_rate (1/d)", ylabel="max_food (cells/mL)")
keys = [Patch(facecolor=colour, edgecolor="0.3", label=kind) for kind, colour in COLOURS.items() if kind in kinds]
figure.legend(handles=keys, loc="outside right center", frameon=False)
save(figure, "1990_fig6")
