"""One search against SciPy's least squares with finite differences, and the whole fit of the six cultures.

python experiments/bench/fits.py [search] [cultures]
"""

import os
import sys
import tempfile
import time

import jax
import numpy as np
from scipy import optimize
from timing import ROOT, cores, whole_process

import jaxebt

sys.path.insert(0, str(ROOT / "experiments" / "calibration"))
from series import THREE, counts, fit, off, scenario_of

TRIES = 10
NAMES = (*THREE, "growth_constant", "half_saturation", "max_ingestion", "regrowth_rate", "max_length")
data = counts("generation_cycles", 0, end=120, every=2)
scenario = scenario_of("generation_cycles").with_times(data["time"])
fixed = scenario.with_solver(cycle=scenario.cycle)  # or SciPy's faster trials would fail as too coarse


def compare(names: tuple[str, ...]) -> None:
    @jax.jit
    def total(values: np.ndarray) -> jax.Array:
        return jaxebt.simulate(fixed.with_parameters(**dict(zip(names, values, strict=True))))["total"]

    def residuals(logs: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.log(np.maximum(total(np.exp(logs)), 1e-100) / data["total"]), nan=100)

    def ours(start: np.ndarray, **settings: int) -> np.ndarray:
        named = dict(zip(names, np.exp(start), strict=True))
        estimates = fit(scenario, data, named, starts=1, check_intervals=False, **settings).estimates
        return np.log([estimates[name] for name in names])

    methods = {
        "least_squares": lambda start: optimize.least_squares(residuals, start, ftol=1e-5, max_nfev=100).x,
        "jaxebt.fit, starts=1": ours,
    }
    truth = np.log([scenario.value(name) for name in names])
    began = time.process_time()
    residuals(truth)
    compiled = time.process_time()
    ours(truth)
    first = time.process_time() - compiled
    print(f"{len(names)} free. First call: {compiled - began:.0f} s for the model, {first:.0f} s for a fit")
    target = np.sum(residuals(ours(truth, steps=0, horizons=1)) ** 2)
    seconds, found = dict.fromkeys(methods, 0.0), dict.fromkeys(methods, 0)
    for sides in np.random.default_rng(2).uniform(-1, 1, (TRIES, len(names))):
        for name, method in methods.items():  # in turn, so that other work on the machine slows all alike
            began = time.process_time()
            end = method(np.log([*off(scenario, names, sides).values()]))
            seconds[name] += (time.process_time() - began) / TRIES
            # Success is a log-likelihood within 1 of the optimum nearest the truth, or better.
            found[name] += len(data["time"]) / 2 * np.log(np.sum(residuals(end) ** 2) / target) < 1
    for name in methods:
        ratio = seconds[name] / seconds["least_squares"]
        print(f"  {name}: {found[name]} of {TRIES}, {seconds[name]:.3f} CPU s each ({ratio:.2f})", flush=True)


def cultures() -> None:
    config = ROOT / "configs" / "fit_magna_cultures.toml"
    for derivatives in ("exact", "differences"):
        with tempfile.TemporaryDirectory() as folder, cores(0, 1):
            command = [sys.executable, "-m", "jaxebt", "fit", config, "--quiet", f"--set=fit.derivatives={derivatives}"]
            for run in ("first", "cached"):
                before = sum(os.times()[2:4])
                seconds, _ = whole_process([*command, "--out", f"{folder}/{run}"], JAX_COMPILATION_CACHE_DIR=folder)
                used = sum(os.times()[2:4]) - before
                print(f"The cultures, {derivatives}, {run} run: {seconds:.0f} s on two cores ({used:.0f} CPU s)")


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["search", "cultures"]
    if "search" in wanted:
        compare(NAMES[:4])
        compare(NAMES)
    if "cultures" in wanted:
        cultures()
