"""Run species for three life spans in the chemostat of `jaxebt species`, with default settings.

Give their names or files. The equilibrium to compare with comes from the life history alone: there r equals h_b.
"""

import resource
import sys
import time

import numpy as np
from scipy.optimize import brentq

import jaxebt
from jaxebt.models.deb.chemostat import chemostat

for name in sys.argv[1:]:
    scenario = chemostat(jaxebt.load_species(name).model)
    model, start = scenario.model, time.process_time()
    print(f"{name}: {scenario.end:g} d, first cycle {scenario.cycle:g}", flush=True)
    try:
        run = jaxebt.simulate(scenario)
    except jaxebt.ComputationError as error:
        print(f"  failed after {time.process_time() - start:.0f} s: {error}", flush=True)
        continue
    seconds, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

    def surplus(f: float, model: jaxebt.models.StandardDEB = model) -> float:
        return np.nan_to_num(jaxebt.species_statistics(model, f)["r"], nan=-1) - float(model.h_b)

    steady = brentq(surplus, 1.01 * float(model._eggs.poorest), 1, xtol=1e-9)
    late = np.asarray(run["f"])[-len(run.times) // 5 :]
    print(f"  {seconds:.0f} s of CPU with compiling, at most {memory:.2f} GB so far, cycle {run.scenario.cycle:g}")
    print(f"  error estimate {run.error_estimate.error:.1e}")
    print(f"  f in the last fifth: {late.min():.5f} to {late.max():.5f}; at equilibrium {steady:.5f}", flush=True)
