"""The loops and kernels in one cohort cycle of the programs for a GPU, for a batch of 64.

There is no GPU here to compile for. So the program that is lowered for CUDA is compiled by XLA's CPU backend, and its
fused operations and copies stand in for kernels. A loop of unknown length counts once, as when one step is enough.
"""

import re
from collections import Counter
from collections.abc import Callable

import jax
from derivatives import NAMES
from timing import load

import jaxebt

_IDLE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}


def counted(text: str, cycles: int) -> Counter:
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", text, re.DOTALL | re.MULTILINE))

    def within(name: str, times: int) -> Counter:
        """`times` is how often it runs in a cycle, and 0 outside the scan."""
        found = Counter()
        for kind, rest in re.findall(r" = (?:\(.*?\)|\S+) ([\w-]+)\((.*)", bodies[name]):
            inner = times
            if kind == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                inner = times * int(trips[1] if trips else 1) if times else int(bool(trips) and int(trips[1]) >= cycles)
                found["fixed loops" if trips else "open loops"] += times
            if kind in ("while", "call", "conditional"):
                found["branches"] += times * (kind == "conditional")
                for each in re.findall(r"%[\w.-]+", rest.partition(")")[2].partition("metadata")[0]):
                    found.update(within(each, inner) if each in bodies else {})
            elif kind not in _IDLE:
                found["kernels"] += times
        return found

    return within(re.search(r"^ENTRY (%\S+)", text, re.MULTILINE)[1], 0)


def report(label: str, transform: Callable, **solver: int) -> None:
    scenario = load("generation_cycles").with_solver(cycle=0.25, **solver)

    def totals(values: jax.Array) -> jax.Array:
        return jaxebt.simulate(scenario.with_parameters(**dict(zip(NAMES, values, strict=True))))["total"]

    values = jax.ShapeDtypeStruct((64, len(NAMES)), jax.numpy.result_type(float))
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    program = jax.export.export(jax.jit(jax.vmap(transform(totals))), platforms=["cuda"], disabled_checks=anywhere)
    compiled = jax.jit(program(values).call).lower(values).compile({"xla_backend_optimization_level": 0})
    found = counted(compiled.as_text(), round(scenario.end / scenario.cycle))
    counts = ", ".join(f"{found[name]} {name}" for name in ("open loops", "fixed loops", "branches", "kernels"))
    print(f"== {label}, {'one fixed step' if solver else 'adaptive steps'}: {counts}", flush=True)


if __name__ == "__main__":
    for label, transform in {
        "A run": lambda totals: totals,
        "A gradient": lambda totals: jax.grad(lambda values: totals(values).mean()),
        "A fit's step, which is jacfwd": jax.jacfwd,
    }.items():
        report(label, transform)
        report(label, transform, steps=1)
