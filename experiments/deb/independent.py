"""Check a run of standard_deb against the textbook's equations, and write the tests' reference."""

import sys
from pathlib import Path

import numpy as np

import jaxebt

TESTS = Path(__file__).parents[2] / "tests"
sys.path.insert(0, str(TESTS))
from reference.deb import Animal, boom_and_bust  # noqa: E402

scenario = boom_and_bust()
values = {name: float(value) for name, value in scenario.parameters.items()}


def textbook(steps: int) -> dict[str, np.ndarray]:
    """Euler's error is extrapolated away."""
    cold = np.exp(values["T_A"] / 293.15 - values["T_A"] / 288.15)
    animal = Animal(**values)
    coarse, fine = (animal.population(40, 1.0, lambda t: 1.0 if t < 25 else cold, 1 / n) for n in (steps, 2 * steps))
    return {name: 2 * fine[name] - coarse[name] for name in fine}


truth = textbook(400)
table = np.column_stack([np.arange(41), *truth.values()])
np.savetxt(
    TESTS / "reference" / "deb_population.csv", table, "%.6g", ",", header=",".join(["time", *truth]), comments=""
)
print("Animals:", truth["animals"][::4].round(1))
for cycle in (0.25, 0.125):
    run = jaxebt.simulate(scenario.with_solver(cycle=cycle))
    errors = {name: f"{abs(run[name] - each).max() / each.max():.1e}" for name, each in truth.items()}
    print(f"Cycle {cycle}, largest errors as a share of the peak: {errors}", flush=True)
