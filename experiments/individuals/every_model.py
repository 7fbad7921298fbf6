"""`jaxebt check` on every built-in model, and the bias of its default time step.

python experiments/individuals/every_model.py [MODEL ...]
"""

import sys
import warnings

import numpy as np

import jaxebt
from jaxebt.models import BUILT_IN
from jaxebt.models.salmon import Salmon
from jaxebt.simulation.stochastic.capacity import capacity_for, completed
from jaxebt.simulation.stochastic.comparison import Comparison, compared, scale_of
from jaxebt.simulation.stochastic.simulate import with_step
from jaxebt.stochastic.timeline import timeline_of

INDIVIDUALS, REPLICATES = 7000, 12
COSTLY = ("daphnia_deb", "daphnia_moulting", "standard_deb", "standard_deb_exposed")
PULSE = jaxebt.Exposure([0, 2, 2, 4, 4], [0, 0, 10, 10, 0])
EXAMPLES = {  # by model, the example and the end of its run
    "chinook_age": ("chinook_age", 12),
    "chinook_resource": ("chinook_resource", 12),
    "chinook_size": ("chinook_size", 12),
    "coho": ("coho", 12),
    "coho_nursery": ("coho_nursery", 12),
    "damselfly": ("damselfly", 60),
    "daphnia_magna": ("generation_cycles", 80),
    "daphnia_moulting": ("moulting_population", 24),
    "daphnia_pulex": ("pulex_cycles", 60),
    "daphnia_stages": ("daphnia_stages", 30),
    "food_chain": ("food_chain", 200),
    "medfly": ("medfly", 20),
    "rosenzweig_macarthur": ("rosenzweig_macarthur", 60),
    "indeterminate_growth": ("indeterminate_growth", 60),
    "daphnia_deb": ("daphnia_culture", 12),
}


def scenario_of(name: str) -> jaxebt.Scenario:
    if name not in EXAMPLES:
        founders = jaxebt.Cohort(1e-3 if name == "daphnia_magna_exposed" else 1)
        scenario = jaxebt.Scenario(BUILT_IN[name](), end=15 if name in COSTLY else 30, cohorts=founders)
        if not scenario.model.exposure:
            return scenario
        toxic = {"mw": 6.0} if name.startswith("guts") else {"kd": 0.5, "zb": 1.0, "bb": 0.2, "zs": 4.0, "bs": 0.2}
        return scenario.with_parameters(**toxic).with_schedules(C=PULSE)
    example, end = EXAMPLES[name]
    if name == "coho_nursery":  # the example's third brood line is one fish
        founders = jaxebt.Cohort([10000, 3000, 1000], age=[0, 1, 2])
        return jaxebt.example(example).with_initial(founders).with_times(end=end)
    return jaxebt.example(example).with_times(end=end)


def step_bias(scenario: jaxebt.Scenario, comparison: Comparison) -> float:
    """It is lost in the scatter at the default step, so it is measured at a longer one and scaled by the square."""
    usual = with_step(scenario.with_times(comparison.times))
    long = usual.with_solver(cycle=4 * usual.cycle, tolerance=16e-3)
    ratio = len(timeline_of(usual).intervals.time) / len(timeline_of(long).intervals.time)
    quiet = comparison.quiet
    capacity = capacity_for(long, quiet.values["total"].max() * quiet.volume)
    found = completed(long, quiet.volume, 0, 6, capacity, {}, quiet=True)[0]
    difference = found.observables["total"].mean(axis=0) - quiet.values["total"].mean(axis=0)
    return float(np.sqrt(np.mean((difference / scale_of(comparison.cohorts["total"])) ** 2)) / ratio**2)


warnings.simplefilter("ignore", jaxebt.AccuracyWarning)
print("| Model | Until | Difference | Regular | Power of the scatter | Verdict | Step | Its bias |")
for name in sys.argv[1:] or BUILT_IN:
    scenario = scenario_of(name)
    factor = 20 if isinstance(scenario.model, Salmon) else 0.15 if name in COSTLY else 1
    comparison = compared(scenario, int(INDIVIDUALS * factor), REPLICATES)
    differences = ", ".join(f"{100 * sample.difference['total']:.2g}" for sample in comparison.samples)
    print(
        f"| `{name}` | {comparison.times[-1]:g} | {differences}% | {100 * comparison.quiet.difference['total']:.2g}% "
        f"| {comparison.exponent:.2f} | {comparison.verdict} | {with_step(scenario).cycle:g} "
        f"| {step_bias(scenario, comparison):.0e} |",
        flush=True,
    )
