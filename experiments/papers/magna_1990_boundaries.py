"""The boundaries of existence, stability and prey escape (de Roos, Metz, Evers & Leipoldt 1990, Figs. 2 and 3)."""

from figures import load, panels, save
from planes import report

import jaxebt

chemostat, logistic = load("stability_map"), load("prey_escape")
LOW = {"death_rate": (0.02, 0.12), "max_food": (8e4, 1e7)}
WIDE = {"death_rate": (0.03, 0.3), "max_food": (8e4, 2e6)}
# Each panel's scenario and ranges, and where the paper's runs lie in it.
CASES = {
    "1990 Fig. 2a: chemostat, 0.5/d": (chemostat, LOW, {4: (0.055, 2e5), 5: (0.045, 3e6)}),
    "b: logistic, 0.5/d": (logistic, WIDE, {7: (0.055, 2e5), 8: (0.25, 1e6)}),
    "c: logistic, 2/d": (logistic.with_parameters(regrowth_rate=2.0), WIDE, {}),
}

figure, axes = panels(1, 3, height=4.4)
for panel, (title, (scenario, ranges, runs)) in zip(axes, CASES.items(), strict=True):
    plane = jaxebt.boundaries(scenario, ranges, log=["max_food"] if ranges is LOW else list(ranges))
    report(title, plane)
    jaxebt.plot.boundaries(plane, axes=panel)
    if ranges is WIDE:
        panel.set_xticks([], minor=True)
        panel.set_xticks([0.03, 0.05, 0.1, 0.2, 0.3], ["0.03", "0.05", "0.1", "0.2", "0.3"])
    panel.set_title(title)
    for number, point in runs.items():
        panel.plot(*point, "k*")
        panel.annotate(str(number), point, xytext=(-5, 3), textcoords="offset points", ha="right")
save(figure, "1990_fig2")
report("Chemostat, 2/d", jaxebt.boundaries(chemostat.with_parameters(regrowth_rate=2.0), LOW, log=["max_food"]))

ranges = {"death_rate": (0.005, 0.1), "max_food": LOW["max_food"]}
planes = []
for plasticity in ("both", "none", "reproduction"):
    planes.append(jaxebt.boundaries(chemostat, ranges, log=["max_food"], plasticity=plasticity))
    report(f"1990 Fig. 3, plasticity {plasticity}", planes[-1])
figure = jaxebt.plot.boundaries(*planes)
figure.suptitle("1990 Fig. 3")
save(figure, "1990_fig3")
