"""What batches and derivatives cost, in CPU time on one core. Name other Pythons to see their jax beside this one."""

import json
import subprocess
import sys
import time
from collections.abc import Callable

import jax
from timing import cores, load

import jaxebt

NAMES = (
    *("death_rate", "maturation_length", "max_fecundity", "max_ingestion"),
    *("growth_constant", "max_length", "half_saturation", "regrowth_rate"),
)
BATCH = 16
ROUNDS = 7


def cpu_seconds(task: Callable[[], object]) -> float:
    start = time.process_time()
    jax.block_until_ready(task())
    return time.process_time() - start


def task(name: str, transform: Callable = lambda f: f, batch: int = 0, end: float = 200) -> Callable[[], object]:
    """The mean of the total, as a function of eight parameters."""
    scenario = load(name).with_times(end=end).with_solver(cycle=0.25)
    names = NAMES if name == "generation_cycles" else list(scenario.parameters)[:8]

    def mean(values: jax.Array, scenario: jaxebt.Scenario) -> jax.Array:
        return jaxebt.simulate(scenario.with_parameters(**dict(zip(names, values, strict=True))))["total"].mean()

    jax.clear_caches()
    values, function = jax.numpy.array([scenario.parameters[each] for each in names]), transform(mean)
    if batch:
        values, function = values * jax.numpy.linspace(1, 1.01, batch)[:, None], jax.vmap(function, (0, None))
    start = time.process_time()
    compiled = jax.jit(function).lower(values, scenario).compile()

    def call() -> object:
        return compiled(values, scenario)

    call.compiling = time.process_time() - start
    return call


def measured() -> dict[str, float | str]:
    tasks = {
        "run": task("generation_cycles"),
        "grad": task("generation_cycles", jax.grad),
        "jacfwd": task("generation_cycles", jax.jacfwd),
        "vmap": task("generation_cycles", batch=BATCH),
        "vmap(grad)": task("generation_cycles", jax.grad, BATCH),
    }
    # The tasks take turns, so that a machine's changing speed affects them all alike.
    rounds = [[cpu_seconds(each) for each in tasks.values() for _ in range(2)][1::2] for _ in range(ROUNDS)]
    warm = dict(zip(tasks, map(min, zip(*rounds, strict=True)), strict=True))
    found = {
        "jax": jax.__version__,
        "A run (ms)": 1e3 * warm["run"],
        "jacfwd to 8 parameters (ms)": 1e3 * warm["jacfwd"],
        "jacfwd (runs)": warm["jacfwd"] / warm["run"],
        "A gradient (runs)": warm["grad"] / warm["run"],
        "Each run of a vmap (runs)": warm["vmap"] / BATCH / warm["run"],
        "Each gradient of vmap(grad) (gradients)": warm["vmap(grad)"] / BATCH / warm["grad"],
    } | {f"Compiling {name} (s)": tasks[name].compiling for name in ("run", "grad", "jacfwd")}
    if "--all" in sys.argv:
        found["Compiling grad, with delays (s)"] = task("daphnia_stages", jax.grad).compiling
        found["Compiling grad, with moults (s)"] = task("moulting_population", jax.grad).compiling
        short, long = (cpu_seconds(task("moulting_population", end=end)) for end in (30, 300))
        found["moulting_population, 300 days (runs of 30)"] = long / short
    return found


def main() -> None:
    others = [each for each in sys.argv[1:] if not each.startswith("--")]
    command = [__file__, "--json", *(each for each in sys.argv[1:] if each.startswith("--"))]
    with cores(0):
        columns = [json.loads(subprocess.check_output([python, *command])) for python in (sys.executable, *others)]
    for label in columns[0]:
        cells = (each[label] if label == "jax" else f"{each[label]:.2f}" for each in columns)
        print(f"== {label:<44}" + "".join(f"{cell:>10}" for cell in cells))


if __name__ == "__main__":
    if "--json" in sys.argv:
        print(json.dumps(measured()))
    else:
        main()
