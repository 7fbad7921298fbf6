"""Where attractors coexist (de Roos, Metz, Evers & Leipoldt 1990, Fig. 6), and where two cycles do.

A sweep from one cohort of newborns finds the large cycle. Wherever it does, either the eigenvalues show a stable
equilibrium beside it, or a second run starts from the unstable equilibrium, to see whether it finds another cycle.
"""

import numpy as np
from attractors import BLUE, RED, near_equilibrium, panels
from figures import load, save
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from tqdm import tqdm

import jaxebt

DEATH_RATES = np.linspace(0.042, 0.062, 21)
MAX_FOODS = np.geomspace(1e5, 1e7, 17)
END, SETTLED = 6000, 5400
LEAST_RANGE = 0.01  # of the mean, for a run to count as cycling
OTHER_PERIOD = 0.1  # the least relative difference between two cycles
COLOURS = {
    "no population": "0.6",
    "equilibrium": "white",
    "one cycle": "0.87",
    "equilibrium and cycle": BLUE,
    "two cycles": RED,
    "undecided": "#F0E442",
}

scenario = load("stability_map").with_times(end=END).with_solver(cycle=0.5)
death_rates, max_foods = (values.ravel() for values in np.meshgrid(DEATH_RATES, MAX_FOODS))
sets = {"death_rate": death_rates, "max_food": max_foods, "initial.number": 1e-7 * max_foods}
swept = jaxebt.sweep(scenario, table=sets, transient=SETTLED, observables=["total"], progress=True)
cycling = np.isfinite(swept["period"]) & (swept["total_max"] - swept["total_min"] > LEAST_RANGE * swept["total_mean"])
ratios = []


def attractors_of(index: int) -> str:
    found = jaxebt.equilibrium(scenario.with_parameters(death_rate=death_rates[index], max_food=max_foods[index]))
    if found.empty:
        return "no population"
    if not swept.ok[index]:
        return "undecided"
    if jaxebt.stability(found, count=1).stable:
        return "equilibrium and cycle" if cycling[index] else "equilibrium"
    other = jaxebt.cycles(jaxebt.simulate(near_equilibrium(found)), after=SETTLED)
    ratio = other.period / swept["period"][index]
    if abs(ratio - 1) < OTHER_PERIOD:
        return "one cycle"
    if not (other.settled and cycling[index] and np.isfinite(ratio)):
        return "undecided"
    ratios.append(ratio)
    return "two cycles"


kinds = np.array([attractors_of(index) for index in tqdm(range(len(death_rates)), unit=" sets", mininterval=10)])
for kind in ("equilibrium and cycle", "two cycles", "undecided"):
    print(f"{kind}: {np.sum(kinds == kind)} of {len(kinds)} sets")
    for max_food in np.unique(max_foods[kinds == kind]):
        rates = death_rates[(kinds == kind) & (max_foods == max_food)]
        print(f"  max_food {max_food:.2g}: death rates {' '.join(f'{rate:.3f}' for rate in rates)}")
print(f"The periods of two cycles have ratios of {min(ratios):.2f} to {max(ratios):.2f}")

figure, (axes,) = panels(1, 1, height=5)
codes = np.reshape([list(COLOURS).index(kind) for kind in kinds], (len(MAX_FOODS), -1))
axes.pcolormesh(DEATH_RATES, MAX_FOODS, codes, cmap=ListedColormap(list(COLOURS.values())), vmin=0, vmax=len(COLOURS))
ranges = {"death_rate": DEATH_RATES[[0, -1]], "max_food": MAX_FOODS[[0, -1]]}
for curve in jaxebt.boundaries(scenario, ranges, log=["max_food"]).curves:
    axes.plot(curve["death_rate"], curve["max_food"], "k-" if curve.kind == "hopf" else "k:")
axes.set(yscale="log", xlim=ranges["death_rate"], ylim=ranges["max_food"], xticks=DEATH_RATES[::2])
axes.set(title="1990 Fig. 6", xlabel="death_rate (1/d)", ylabel="max_food (cells/mL)")
keys = [Patch(facecolor=colour, edgecolor="0.3", label=kind) for kind, colour in COLOURS.items() if kind in kinds]
figure.legend(handles=keys, loc="outside right center", frameon=False)
save(figure, "1990_fig6")
