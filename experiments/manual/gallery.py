"""One picture for each built-in model."""

import numpy as np
from matplotlib.figure import Figure

import jaxebt

CHEMOSTAT = jaxebt.Scenario(jaxebt.models.StandardDEB(), end=200, cohorts=jaxebt.Cohort(1))
PULSES = {"C": jaxebt.Exposure([0, 1, 1, 14, 14, 15, 15], [16, 16, 0, 0, 15, 15, 0])}
STRESS = {"kd": 0.5, "zb": 1.0, "bb": 0.2, "zs": 4.0, "bs": 0.2}


def pulsed(model: jaxebt.Model) -> jaxebt.Scenario:
    return jaxebt.Scenario(model, end=21, every=0.1, schedules=PULSES)


def sprayed(model: jaxebt.Model, founders: float) -> jaxebt.Scenario:
    spray = jaxebt.Exposure([0, 100, 100, 104, 104], [0, 0, 10, 10, 0])
    return jaxebt.Scenario(model, end=200, cohorts=jaxebt.Cohort(founders), schedules={"C": spray})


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
    "guts_sd": (pulsed(jaxebt.models.GutsSD(mw=6.0)), ["damage", "survival"], {}),
    "guts_it": (pulsed(jaxebt.models.GutsIT(mw=8.0)), ["damage", "damage_max", "survival"], {}),
    "debtox2019": (pulsed(jaxebt.models.DEBtox2019(Tbp=3.0, **STRESS)), ["length", "offspring"], {}),
    "daphnia_pulex_exposed": ("exposed_pond", ["food", "juveniles", "adults"], {}),
    "daphnia_magna_exposed": (
        sprayed(jaxebt.models.DaphniaMagnaExposed(food="chemostat", death_rate=0.1, **STRESS), 0.001),
        ["food", "juveniles", "adults"],
        {},
    ),
    "standard_deb_exposed": (
        pulsed(jaxebt.models.StandardDEBExposed(food="constant", **STRESS)),
        ["length", "offspring"],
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
INDIVIDUALS = {"standard_deb_exposed", "guts_sd", "guts_it", "debtox2019", "daphnia_moulting"}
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
