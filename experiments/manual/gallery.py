"""One picture for each built-in model."""

import numpy as np
from matplotlib.figure import Figure

import jaxebt

CHEMOSTAT = jaxebt.Scenario(jaxebt.models.StandardDEB(), end=200, cohorts=jaxebt.Cohort(1))

# For each model: an example or a scenario, the observables to draw, and the range of a state to draw in bins.
RUNS = {
    "daphnia_magna": ("generation_cycles", ["total"], {"length": (0.8, 4.5)}),
    "daphnia_pulex": ("pulex_cycles", ["total"], {"length": (0.6, 2.2)}),
    "daphnia_deb": ("daphnia_culture", ["small", "medium", "large"], {}),
    "daphnia_stages": ("daphnia_stages", ["food", "juveniles", "young_adults", "adults"], {}),
    "daphnia_moulting": ("moulting_transfer", ["length", "offspring"], {}),
    "standard_deb": (CHEMOSTAT, ["food", "juveniles", "adults"], {}),
    "rosenzweig_macarthur": (
        jaxebt.example("rosenzweig_macarthur").with_times(end=200, every=0.5),
        ["food", "total"],
        {},
    ),
    "damselfly": ("damselfly", ["larvae", "adults"], {}),
    "medfly": ("medfly", ["total", "birth_rate"], {}),
    "indeterminate_growth": ("indeterminate_growth", ["resource"], {"size": (0.05, 2.05)}),
    "food_chain": ("food_chain", ["predator"], {"length": (7, 280)}),
    "coho": ("coho", ["age_0", "age_2"], {}),
    "coho_nursery": ("coho_nursery", ["age_0", "age_2"], {}),
    "chinook_age": ("chinook_age", ["age_0", "age_3"], {}),
    "chinook_size": ("chinook_size", ["age_0", "age_3"], {}),
    "chinook_resource": ("chinook_resource", ["food", "total"], {}),
}
INDIVIDUALS = {"daphnia_moulting"}
LOGARITHMIC = {"medfly", "chinook_size"}


def picture(model: str) -> Figure:
    example, observables, ranges = RUNS[model]
    scenario = jaxebt.example(example) if isinstance(example, str) else example
    if model in INDIVIDUALS:
        result = jaxebt.simulate_individual(scenario)
    else:
        result = jaxebt.simulate(
            scenario, distributions={name: np.linspace(*ends, 50) for name, ends in ranges.items()}
        )
    figure = result.plot(observables=observables, log=model in LOGARITHMIC)
    figure.set_size_inches(7.5, 3.8)
    return figure
