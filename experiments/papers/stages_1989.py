"""The three-stage Daphnia (Nisbet, Gurney, Murdoch & McCauley 1989, Figs. 3-5)."""

import numpy as np
from figures import BLUE, GREEN, RED, load, panels, save

import jaxebt

chemostat = load("daphnia_stages")
figure, (development, laboratory) = panels(1, 2, height=3.2)

foods = np.geomspace(0.01, 3, 40)
days = [
    jaxebt.demography(chemostat, environment={"food": food}).threshold_ages["juveniles.past_juveniles"]
    for food in foods
]
print(f"Fig. 3: juveniles take {days[0]:.1f} d at {foods[0]:g} mgC/L, and {days[-1]:.1f} d at {foods[-1]:g} mgC/L")
development.semilogx(foods, days, color=BLUE)
development.set(title="1989 Fig. 3", xlabel="food (mgC/L)", ylabel="juvenile duration (d)", ylim=(0, 21))

run = jaxebt.simulate(chemostat)
total = np.asarray(run["total"])
peaks = 1 + np.flatnonzero(np.diff(np.sign(np.diff(total))) < 0)
print(f"Fig. 4: peaks on days {run.times[peaks]}, of {total[peaks].round()} per litre")
for name, colour, style in (("juveniles", BLUE, "-"), ("young_adults", GREEN, "-."), ("adults", RED, "--")):
    laboratory.plot(run.times, run[name], style, color=colour, label=name.replace("_", " "))
laboratory.set(title="1989 Fig. 4", xlabel="time (d)", ylabel="Daphnia (1/L)")
laboratory.legend(frameon=False)
save(figure, "1989_figs3-4")

CASES = {
    "1989 Fig. 5A": {},
    "5% refuge": {"refuge": 0.05},
    "Fig. 5B: half-saturation x 10": {"half_saturation": 1.64},
}
figure, axes = panels(1, 3, height=3.2)
for panel, (title, changes) in zip(axes, CASES.items(), strict=True):
    run = jaxebt.simulate(load("daphnia_stages_logistic").with_parameters(**changes).with_times(end=1200))
    cycle = jaxebt.cycles(run, after=600)
    print(f"{title}: {cycle.message} Peaks are {cycle.maximum['total'] / cycle.minimum['total']:.3g} times the troughs")
    panel.semilogy(run.times[:501], run["total"][:501], color=BLUE)
    panel.set(title=title, xlabel="time (d)")
axes[0].set_ylabel("Daphnia (1/L)")
save(figure, "1989_fig5")
