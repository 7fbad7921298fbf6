"""The two kinds of cycle (de Roos, Diekmann & Metz 1988, Figs. 2 and 3)."""

from attractors import compare, describe, draw_densities, late
from figures import load, panels, save

import jaxebt

CASES = {"1988 Fig. 2": "prey_escape", "1988 Fig. 3": "generation_cycles"}

figure, axes = panels(1, 2, height=3.2)
for panel, (title, config) in zip(axes, CASES.items(), strict=True):
    run = jaxebt.simulate(late(load(config)))
    compare(describe(title, run), title)
    draw_densities(panel, run, title)
save(figure, "1988_figs2-3")
