"""What batches and derivatives cost, in CPU time on one core. Name other Pythons to see their jax beside this one.

python experiments/bench/derivatives.py [--all] [PYTHON ...]

`--all` adds the models with delays and moults, which take minutes.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
from timing import cores, load

import jaxebt

NAMES = (
    *("death_rate", "maturation_length", "max_fecundity", "max_ingestion"),
    *("growth_constant", "max_length", "half_saturation", "regrowth_rate"),
)
BATCH = 8
ROUNDS = 9


class Task:
    """The mean of the total, as a function of eight parameters."""

    def __init__(self, name: str, transform: Callable = lambda f: f, batch: int = 0, end: float = 200) -> None:
        scenario = load(name).with_times(end=end).with_solver(cycle=0.25)
        names = NAMES if name == "generation_cycles" else list(scenario.parameters)[:8]

        def mean(values: jax.Array, scenario: jaxebt.Scenario) -> jax.Array:
            return jaxebt.simulate(scenario.with_parameters(**dict(zip(names, values, strict=True))))["total"].mean()

        jax.clear_caches()
        values, function = jax.numpy.array([scenario.parameters[each] for each in names]), transform(mean)
        if batch:
            values, function = values * jax.numpy.linspace(1, 1.01, batch)[:, None], jax.vmap(function, (0, None))
        start = time.process_time()
        self.compiled, self.arguments = jax.jit(function).lower(values, scenario).compile(), (values, scenario)
        self.compiling = time.process_time() - start

    def seconds(self) -> float:
        start = time.process_time()
        jax.block_until_ready(self.compiled(*self.arguments))
        return time.process_time() - start


def serve() -> None:
    """Prints the figures that are measured once, and then a round of warm times for each line that it reads."""
    import diffrax  # noqa: F401  (not part of compiling)

    jax.config.update("jax_enable_compilation_cache", False)
    tasks = {
        "run": Task("generation_cycles"),
        "grad": Task("generation_cycles", jax.grad),
        "jacfwd": Task("generation_cycles", jax.jacfwd),
        "vmap": Task("generation_cycles", batch=BATCH),
        "vmap(grad)": Task("generation_cycles", jax.grad, BATCH),
    }
    found = {f"Compiling {name} (s)": tasks[name].compiling for name in ("run", "grad", "jacfwd")}
    if "--all" in sys.argv:
        found["Compiling grad, with delays (s)"] = Task("daphnia_stages", jax.grad).compiling
        found["Compiling grad, with moults (s)"] = Task("moulting_population", jax.grad).compiling
        short, long = (Task("moulting_population", end=end).seconds() for end in (200, 2000))
        found["moulting_population, 2,000 days (runs of 200)"] = long / short
    print(json.dumps([jax.__version__, found]), flush=True)
    for _ in sys.stdin:
        print(json.dumps({name: min(each.seconds(), each.seconds()) for name, each in tasks.items()}), flush=True)


def figures(rounds: list[dict[str, float]]) -> dict[str, float]:
    warm = {name: min(each[name] for each in rounds) for name in rounds[0]}
    return {
        "A run (ms)": 1e3 * warm["run"],
        "jacfwd to 8 parameters (ms)": 1e3 * warm["jacfwd"],
        "jacfwd (runs)": warm["jacfwd"] / warm["run"],
        "A gradient (runs)": warm["grad"] / warm["run"],
        "Each run of a vmap (runs)": warm["vmap"] / BATCH / warm["run"],
        "Each gradient of vmap(grad) (gradients)": warm["vmap(grad)"] / BATCH / warm["grad"],
    }


def main() -> None:
    """The versions compile on a core each. Then they take turns on one, so that its changing speed affects all."""
    pythons = [sys.executable, *(each for each in sys.argv[1:] if each != "--all")]
    servers, pipes = [], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    for place, python in enumerate(pythons):
        with cores(place % len(os.sched_getaffinity(0))):
            servers.append(subprocess.Popen([python, __file__, "--serve", *sys.argv[1:]], **pipes))
    versions, once = zip(*(json.loads(each.stdout.readline()) for each in servers), strict=True)
    for thread in (thread for each in servers for thread in Path(f"/proc/{each.pid}/task").iterdir()):
        os.sched_setaffinity(int(thread.name), [min(os.sched_getaffinity(0))])
    rounds = [[] for _ in servers]
    for server, own in ROUNDS * list(zip(servers, rounds, strict=True)):
        print(file=server.stdin, flush=True)
        own.append(json.loads(server.stdout.readline()))
    for server in servers:
        server.communicate()
    columns = [figures(own) | more for own, more in zip(rounds, once, strict=True)]
    print(f"== {'jax':<48}" + "".join(f"{each:>10}" for each in versions))
    for label in columns[0]:
        print(f"== {label:<48}" + "".join(f"{each[label]:>10.2f}" for each in columns))


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
