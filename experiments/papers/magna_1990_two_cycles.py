"""Attractors that coexist (de Roos, Metz, Evers & Leipoldt 1990, Fig. 5, and a point of Fig. 6)."""

from attractors import compare, describe, draw_densities, late, near_equilibrium
from figures import load, panels, save

import jaxebt

chemostat = late(load("stability_map"))
scenario = chemostat.with_parameters(death_rate=0.045, max_food=3e6)
starts = {
    "1990 Fig. 5a": scenario.with_initial(jaxebt.Cohort(0.3)),
    "1990 Fig. 5b": near_equilibrium(jaxebt.equilibrium(scenario)),
}
figure, axes = panels(1, 2, height=3.2)
found = []
for panel, (title, start) in zip(axes, starts.items(), strict=True):
    run = jaxebt.simulate(start)
    found.append(describe(title, run))
    draw_densities(panel, run, title)
    if start is starts["1990 Fig. 5a"]:
        compare(found[0], title)
for a, b in zip(figure.axes[::2], figure.axes[1::2], strict=True):
    b.set_ylim(a.get_ylim())
print(f"The ratio of the periods is {found[1].period / found[0].period:.2f}")
print(f"At equilibrium, maturation takes {jaxebt.equilibrium(scenario).threshold_ages['adult']:.1f} d")
save(figure, "1990_fig5")

scenario = chemostat.with_parameters(max_food=2e6).with_initial(jaxebt.Cohort(0.2))
compare(describe("1990 Fig. 6", jaxebt.simulate(scenario)), "1990 Fig. 6")
print(f"  {jaxebt.stability(scenario, count=1).message}")
