"""How often do the 95% intervals hold the truth, and the 95% bands a new observation?"""

from collections import Counter

import numpy as np
from series import THREE, counts, fit, off, scenario_of

# A short, noisy series: a hard case, as death and maturation trade off along a curved valley.
SETS, DESIGN = 100, {"end": 60, "every": 2, "noise": 0.1}
scenario = scenario_of("generation_cycles")
truth = {name: float(scenario.value(name)) for name in THREE} | {"total.scale": DESIGN["noise"]}
covered, in_band, profiled = {"Curvature alone": Counter(), "Checked, the default": Counter()}, [], 0
for seed in range(SETS):
    data = counts("generation_cycles", seed, **DESIGN)
    start = off(scenario, THREE, np.random.default_rng(1000 + seed).uniform(-1, 1, 3))
    plain = fit(scenario, data, start, starts=2, steps=0, check_intervals=False)
    checked = fit(scenario, data, {name: plain.estimates[name] for name in THREE}, starts=1, steps=0, horizons=1)
    for tally, result in zip(covered.values(), (plain, checked), strict=True):
        tally.update(name for name, (lower, upper) in result.intervals.items() if lower <= truth[name] <= upper)
        tally["(flagged)"] += any(result.notes.values())
    table, new = checked.predictions(), counts("generation_cycles", 2000 + seed, **DESIGN)["total"]
    in_band.append((table["lower"] <= new) & (new <= table["upper"]))
    profiled += bool(checked.profiles)
for method, tally in covered.items():
    print(f"{method}, of {SETS} data sets: {dict(sorted(tally.items()))}")
print(f"Fits that were profiled: {profiled}. New observations in the band: {np.mean(in_band):.1%}")
