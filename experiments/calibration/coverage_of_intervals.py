"""How often do the 95% intervals hold the truth, and the 95% bands a new observation?"""

import numpy as np
from series import THREE, counts, fit, off, scenario_of

SETS, DESIGN = 200, {"end": 60, "every": 2, "noise": 0.1}
scenario = scenario_of("generation_cycles")
truth = {name: float(scenario.value(name)) for name in THREE} | {"total.scale": DESIGN["noise"]}
covered, in_band, without = dict.fromkeys(truth, 0), [], 0
for seed in range(SETS):
    start = off(scenario, THREE, np.random.default_rng(SETS + seed).uniform(-1, 1, 3))
    result = fit(scenario, counts("generation_cycles", seed, **DESIGN), start, starts=3, steps=0)
    without += any(result.notes.values())
    for name, (lower, upper) in result.intervals.items():
        covered[name] += not result.notes[name] and lower <= truth[name] <= upper
    table, new = result.predictions(), counts("generation_cycles", 2 * SETS + seed, **DESIGN)["total"]
    in_band.append((table["lower"] <= new) & (new <= table["upper"]))
for name, count in covered.items():
    print(f"{name}: {count / SETS:.1%} of {SETS}")
print(f"New observations in the band: {np.mean(in_band):.1%}. Fits with a flagged interval, a miss above: {without}")
