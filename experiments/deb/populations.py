"""Run species for three life spans in the chemostat of `jaxebt species`, with default settings.

Give their names or files. The equilibrium to compare with comes from the life history alone: there r equals h_b.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
from scipy.optimize import brentq

import jaxebt
from jaxebt.models.deb.chemostat import chemostat


def timed(scenario: jaxebt.Scenario) -> tuple[jaxebt.Result, float]:
    start = time.process_time()
    return jaxebt.simulate(scenario), time.process_time() - start


def report(name: str) -> None:
    warnings.simplefilter("ignore", jaxebt.AccuracyWarning)  # the estimate is printed
    scenario = chemostat(jaxebt.load_species(name).model)
    model, (run, first), (_, warm) = scenario.model, timed(scenario), timed(scenario)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

    def surplus(f: float) -> float:
        return np.nan_to_num(jaxebt.species_statistics(model, f)["r"], nan=-1) - float(model.h_b)

    steady = brentq(surplus, 1.01 * float(model._eggs.poorest), 1, xtol=1e-9)
    late, errors = np.asarray(run["f"])[-len(run.times) // 5 :], run.error_estimate
    print(f"{name}: {scenario.end:g} d, at a cycle of {run.scenario.cycle:g}")
    print(f"  {first:.0f} s of CPU with compiling, {warm:.1f} s warm, {memory:.2f} GB")
    print(f"  estimated error {errors.error:.1e}; of biomass {errors['biomass']:.1e}")
    print(f"  f in the last fifth: {late.min():.5f} to {late.max():.5f}; at equilibrium {steady:.5f}", flush=True)


if __name__ == "__main__":
    for each in sys.argv[1:]:  # in a process of its own, for its memory and its compiling
        process = multiprocessing.get_context("spawn").Process(target=report, args=(each,))
        process.start()
        process.join()
