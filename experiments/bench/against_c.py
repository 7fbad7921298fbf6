"""Error against time, for jaxebt and for the textbook method in C. Both run on one core, in this process."""

import ctypes
import functools
import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from timing import ROOT, cores, error, load, seconds_in_turn

import jaxebt

TARGETS = {"prey_escape": (1e-3, 1e-4), "generation_cycles": (1e-3,)}
CYCLES_A_DAY = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
FIELDS = (
    *("birth_length", "maturation_length", "max_length", "growth_constant", "half_saturation", "max_ingestion"),
    *("max_fecundity", "death_rate", "regrowth_rate", "max_food", "kappa", "max_age"),
)
BASELINE, UNCHECKED, CHECKED = "C, textbook", "jaxebt", "jaxebt, checking its own error"
Task = Callable[[], Any]
Points = list[tuple[float, float]]  # error and seconds


@functools.cache
def library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("baseline.c"), Path(folder) / "baseline.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", built, "-lm"], check=True)
        found = ctypes.CDLL(str(built))
    array = np.ctypeslib.ndpointer(np.float64)
    found.simulate.argtypes = [array, ctypes.c_double, ctypes.c_int, ctypes.c_int, array]
    found.simulate.restype = ctypes.c_long
    return found


def in_c(name: str, count: int) -> tuple[float, Task]:
    """The error, and a task that repeats the run. This one's returns the number of cohort evaluations."""
    scenario, total = load(name), np.empty(201)
    parameters = np.array([scenario.parameters[field] for field in FIELDS], float)
    task = functools.partial(library().simulate, parameters, float(scenario.cohorts[0].number), 200, count, total)
    task()
    return error(name, total), task


def in_jaxebt(name: str, count: int, **solver: object) -> tuple[float, Task]:
    scenario = load(name).with_solver(cycle=1 / count, **solver)
    return error(name, jaxebt.simulate(scenario)["total"]), lambda: jaxebt.simulate(scenario)["total"]


def measure(name: str, target: float) -> dict[str, Points]:
    """By solver, at ever shorter cycles until the error is below `target`."""
    solvers = {
        BASELINE: in_c,
        UNCHECKED: functools.partial(in_jaxebt, check=False),
        CHECKED: in_jaxebt,
    }
    runs = []
    for solver, prepare in solvers.items():
        for count in CYCLES_A_DAY:
            found, task = prepare(name, count)
            runs.append((solver, count, found, task))
            if found <= target and count >= 4:
                break
    curves: dict[str, Points] = {solver: [] for solver in solvers}
    for (solver, count, found, task), seconds in zip(runs, seconds_in_turn([run[-1] for run in runs]), strict=True):
        curves[solver].append((found, seconds))
        remark = f", {1e9 * seconds / task():.1f} ns a cohort evaluation" if solver == BASELINE else ""
        print(f"{name}, {solver}, cycle 1/{count}: error {found:.1e}, {1e3 * seconds:.2f} ms{remark}")
    return curves


def time_to(target: float, points: Points) -> float:
    """Between the first cycle that reaches the target and the one before it, on logarithmic axes."""
    first = next(index for index, (found, _) in enumerate(points) if found <= target)
    errors, seconds = np.log([points[first], points[max(first - 1, 0)]]).T
    return float(np.exp(np.interp(np.log(target), errors, seconds)))


def main() -> None:
    print(f"jaxebt runs on: {jax.devices()[0].device_kind}")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (name, targets) in zip(figure.subplots(1, 2), TARGETS.items(), strict=True):
        curves = measure(name, min(targets))
        for target in targets:
            times = {solver: time_to(target, points) for solver, points in curves.items()}
            for solver, seconds in times.items():
                print(f"== {name} to {target:g}, {solver}: {1e3 * seconds:.1f} ms, {times[BASELINE] / seconds:.1f}x")
            axes.axhline(target, color="0.8", linewidth=1, zorder=0)
        for solver, points in curves.items():
            axes.loglog([1e3 * seconds for _, seconds in points], [found for found, _ in points], "o-", label=solver)
        axes.set(title=name, xlabel="Time for 200 days (ms)", ylabel="Relative error")
    figure.axes[0].legend(frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "error_against_time.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxebt.AccuracyWarning)  # the long cycles are meant to be coarse
    with cores(0):
        main()
