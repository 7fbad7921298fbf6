"""The standard DEB model: a Daphnia population, and many life histories at once."""

import time

import jax
import numpy as np
from timing import seconds_in_turn

import jaxebt
from jaxebt.modelling.parameters import with_parameters

model = jaxebt.models.StandardDEB(h_b=0.17, regrowth_rate=0.33, max_food=220.0)
pond = jaxebt.Scenario(model, end=200, cohorts=jaxebt.Cohort(1))
lives = jax.jit(jax.vmap(lambda values: jaxebt.species_statistics(with_parameters(model, values))["r"]))
sets = jaxebt.sobol({"kap": (0.4, 0.7), "v": (0.1, 0.3), "p_M": (900, 1500), "h_a": (1e-5, 1e-3)}, 1024)
tasks = {
    "Daphnia magna for 200 days, with default settings": lambda: jaxebt.simulate(pond)["total"],
    "1,024 life histories": lambda: lives(sets),
}
for name, task in tasks.items():
    start = time.process_time()
    assert np.isfinite(task()).all()
    first, start = time.process_time() - start, time.process_time()
    jax.block_until_ready(task())
    cpu = time.process_time() - start
    (warm,) = seconds_in_turn([task], rounds=3)
    print(f"{name}: {warm:.2f} s warm, or {cpu:.2f} s of CPU; {first:.0f} s of CPU with compiling", flush=True)
