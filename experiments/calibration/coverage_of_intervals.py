"""How often do the 95% intervals hold the truth, and the 95% bands a new observation?"""

from collections import Counter

import numpy as np
from series import THREE, counts, fit, off, scenario_of

SETS = 100
# The second is a hard case. It ends just before the second generation, and often has two optima.
DESIGNS = [{"end": 100, "every": 2, "noise": 0.05}, {"end": 60, "every": 2, "noise": 0.1}]
scenario = scenario_of("generation_cycles")
for design, starts in zip(DESIGNS, (2, 4), strict=True):
    truth = {name: float(scenario.value(name)) for name in THREE} | {"total.scale": design["noise"]}
    tally, in_band = Counter(), []
    for seed in range(SETS):
        start = off(scenario, THREE, np.random.default_rng(1000 + seed).uniform(-1, 1, 3))
        result = fit(scenario, counts("generation_cycles", seed, **design), start, starts=starts, steps=0, seed=seed)
        tally.update(name for name, (lower, upper) in result.intervals.items() if lower <= truth[name] <= upper)
        tally.update({"(profiled)": int(bool(result.profiles)), "(flagged)": int(any(result.notes.values()))})
        table, new = result.predictions(), counts("generation_cycles", 2000 + seed, **design)["total"]
        in_band.append((table["lower"] <= new) & (new <= table["upper"]))
    print(f"{design}, of {SETS}: {dict(sorted(tally.items()))}; in the band: {np.mean(in_band):.1%}", flush=True)
