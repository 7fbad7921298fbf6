"""How often does a single search find the true optimum, with and without the growing horizon?"""

import numpy as np
from series import THREE, counts, fit, off, scenario_of

TRIES = 20
for run in ("generation_cycles", "prey_escape"):
    scenario, data = scenario_of(run), counts(run, 0, every=2)
    best = fit(scenario, data, off(scenario, THREE, np.zeros(3)), starts=1, steps=0, horizons=1).log_likelihood
    starts = [off(scenario, THREE, sides) for sides in np.random.default_rng(1).uniform(-1, 1, (TRIES, 3))]
    for horizons in (4, 1):
        fits = [fit(scenario, data, start, starts=1, horizons=horizons, check_intervals=False) for start in starts]
        found = sum(each.log_likelihood > best - 0.5 for each in fits)
        solves = np.mean([each.solves for each in fits])
        print(f"{run}, horizons = {horizons}: {found} of {TRIES}, with {solves:.0f} solves each", flush=True)
