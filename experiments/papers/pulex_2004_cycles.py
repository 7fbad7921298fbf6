"""Single-generation cycles, and the sizes during one of them (de Roos & Persson 2004, Figs. 4.7 and 4.8)."""

import numpy as np
from attractors import age_of_youngest_adult, compare, describe, draw, draw_densities, late, span, with_distributions
from figures import BLUE, GREY, load, panels, save

import jaxebt

scenario = load("pulex_cycles").with_size_classes(neonates=jaxebt.SizeClass("age", below=1))
run = with_distributions(late(scenario))
cycle = describe("2004 Fig. 4.7", run)
compare(cycle, "2004 Fig. 4.7")
age, fecundity = age_of_youngest_adult(run), run["birth_rate"] / run["adults"]
for name, values in {"juvenile period": age, "fecundity": fecundity}.items():
    print(f"  {name} {span(values)}, a ratio of {values.max() / values.min():.2f}")

figure, (top, middle, bottom) = panels(3, 1, height=2.3)
draw_densities(top, run, "2004 Fig. 4.7")
stages = {"adults": run["adults"], "neonates (under 1 d)": run["neonates"], "juveniles": run["juveniles"]}
draw(middle, run.times, "", ("Daphnia (1/L)", stages), None)
draw(bottom, run.times, "", ("fecundity (1/d)", {"fecundity": fecundity}), ("time (d)", {"juvenile period": age}))
save(figure, "2004_fig4.7")

# One cycle, from the time with the fewest adults.
step = run.times[1] - run.times[0]
rows = round(cycle.period / step)
first = int(np.argmin(run["adults"][:rows]))
adults = np.asarray(run["adults"])[first : first + rows]
matured = np.cumsum(np.diff(adults) + step * scenario.parameters["death_rate"] * (adults[1:] + adults[:-1]) / 2)
burst = round(4 / step)
print(f"  the busiest 4 days hold {(matured[burst:] - matured[:-burst]).max() / matured[-1]:.0%} of all maturation")

figure, axes = panels(2, 4, height=2.3, sharex=True, sharey=True)
edges = np.asarray(run.edges["length"])
for panel, row in zip(axes, np.linspace(0, rows, len(axes), endpoint=False).astype(int), strict=True):
    panel.stairs(run.distributions["length"][first + row] / np.diff(edges), edges, fill=True, color=BLUE)
    panel.axvline(scenario.parameters["maturation_length"], color=GREY, linestyle="--")
    panel.set(title=f"day {row * step:.0f}", xlim=(0.55, 1.7))
figure.suptitle("2004 Fig. 4.8")
figure.supxlabel("length (mm)")
figure.supylabel("Daphnia (1/L/mm)")
save(figure, "2004_fig4.8")
