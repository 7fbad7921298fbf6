"""The error of each reference run, in both precisions, and of its worst elasticity."""

import json

import jax
import jax.numpy as jnp
from timing import ROOT, error, load

import jaxebt

gradient = jax.jit(jax.grad(lambda scenario: jnp.log(jaxebt.simulate(scenario)["total"].mean())))

for name, run in json.loads((ROOT / "tests" / "reference" / "runs.json").read_text()).items():
    errors = []
    for double in (True, False):
        with jax.enable_x64(double):
            errors.append(error(name, jaxebt.simulate(load(name).with_solver(cycle=0.25))["total"]))
    scenario = load(name).with_times(end=60).with_solver(cycle=0.125)
    slopes = gradient(scenario).parameters
    worst = max(abs(slopes[key] * scenario.parameters[key] - exact) for key, exact in run["elasticity"].items())
    print(f"| `{name}` | {errors[0]:.1e} | {errors[1]:.1e} | {worst:.3f} |")
