"""Does a fit with default settings find three parameters from each of the eight corners of wrong starts?"""

import itertools

import numpy as np
from series import THREE, counts, fit, off, scenario_of

scenario = scenario_of("generation_cycles")
for seed, sides in enumerate(itertools.product((-1, 1), repeat=3)):
    result = fit(scenario, counts("generation_cycles", seed), off(scenario, THREE, np.array(sides)))
    errors = ", ".join(f"{name} {result.estimates[name] / scenario.value(name) - 1:+.1%}" for name in THREE)
    print(f"{sides}: {errors}; converged: {result.converged}; {result.agreed} starts agreed", flush=True)
