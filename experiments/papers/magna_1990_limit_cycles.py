"""The unstable cycle that parts the equilibrium from the large cycle (de Roos et al. 1990, Fig. 6)."""

import numpy as np
from figures import load, save

import jaxebt

scenario = load("stability_map").with_parameters(max_food=2e6).with_solver(cycle=0.25)
diagram = jaxebt.limit_cycles(scenario, "death_rate", (0.042, 0.06))
(branch,) = diagram.branches
for point in diagram.bifurcations:
    print(f"{point.kind} at death_rate {point.value:.5f}, with a period of {branch.period[point.index]:.1f} d")

rates = branch["death_rate"]
for index in np.flatnonzero((rates[:-1] - 0.055) * (rates[1:] - 0.055) < 0):
    share = (0.055 - rates[index]) / (rates[index + 1] - rates[index])
    period, low, high = (
        values[index] + share * (values[index + 1] - values[index])
        for values in (branch.period, branch.minimum["total"], branch.maximum["total"])
    )
    kind = "A stable" if branch.stable[index] else "An unstable"
    print(f"{kind} cycle at death_rate 0.055: period {period:.1f} d, Daphnia from {low:.3f} to {high:.3f}")
save(jaxebt.plot.orbits(diagram), "limit_cycles")
