"""The boundaries of existence, stability and prey escape (de Roos & Persson 2004, Fig. 4.6)."""

from figures import load, save
from planes import report

import jaxebt

scenario = load("pulex_cycles")
# At lower death rates, growth stalls so close to maturation that the boundaries are hard to follow.
plane = jaxebt.boundaries(scenario, {"death_rate": (0.035, 0.3), "max_food": (0.05, 1.0)})
report("2004 Fig. 4.6", plane)
figure = jaxebt.plot.boundaries(plane)
point = float(scenario.value("death_rate")), float(scenario.value("max_food"))
figure.axes[0].plot(*point, "k*")
figure.axes[0].annotate("Fig. 4.7", point, xytext=(-4, 4), textcoords="offset points", ha="right")
figure.suptitle("2004 Fig. 4.6")
save(figure, "2004_fig4.6")
