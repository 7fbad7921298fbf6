"""The three schemes on one run: their elasticities and their errors, against the reference values."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
from bench.timing import error, load

import jaxebt

RUN, NAMES = "generation_cycles", ("maturation_length", "death_rate", "max_fecundity")


def elasticities(scenario: jaxebt.Scenario) -> jax.Array:
    def log_mean(logs: jax.Array) -> jax.Array:
        values = {name: scenario.parameters[name] * jnp.exp(log) for name, log in zip(NAMES, logs, strict=True)}
        return jnp.log(jaxebt.simulate(scenario.with_parameters(**values))["total"].mean())

    return jax.jit(jax.jacfwd(log_mean))(jnp.zeros(len(NAMES)))


exact = json.loads((Path(__file__).parents[1] / "tests" / "reference" / "runs.json").read_text())[RUN]["elasticity"]
print("| | " + " | ".join(f"`{name}`" for name in NAMES) + " | Error |\n" + "|---" * 5 + "|")
print("| Reference | " + " | ".join(f"{exact[name]:.3f}" for name in NAMES) + " | |")
for scheme in ("textbook", "second_order", "third_order"):
    scenario = load(RUN).with_solver(cycle=0.25, scheme=scheme)
    cells = " | ".join(f"{value:.3f}" for value in elasticities(scenario.with_times(end=60)))
    print(f"| `{scheme}` | {cells} | {error(RUN, jaxebt.simulate(scenario)['total']):.0e} |")
