"""The population of moulting individuals that Nisbet et al. (1989) could not build, beside their three stages."""

import numpy as np
from figures import BLUE, RED, load, panels, save

import jaxebt

DAYS = 250
SHARED = ("regrowth_rate", "max_food", "half_saturation", "initial.food")
CASES = {
    "chemostat (Fig. 4)": load("daphnia_stages"),
    "logistic food (Fig. 5A)": load("daphnia_stages_logistic"),
    "tenfold half-saturation (Fig. 5B)": load("daphnia_stages_logistic").with_parameters(half_saturation=1.64),
}
moulting = load("moulting_population")
founders = moulting.cohorts[0]
figure, axes = panels(3, 3, height=2.1, sharex=True)
for column, (title, stages) in enumerate(CASES.items()):
    number = stages.value("initial.number")
    alike = (
        moulting.with_options(food=stages.model.food)
        .with_parameters(**{name: stages.value(name) for name in SHARED})
        .with_initial(jaxebt.Cohort(number * founders.number / founders.number.sum(), **founders.state))
    )
    print(f"1989, {title}: the range over days {DAYS - 150}-{DAYS}")
    for label, scenario, colour, style in (("three stages", stages, RED, "--"), ("moulting", alike, BLUE, "-")):
        run = jaxebt.simulate(scenario.with_times(end=DAYS))
        series = {
            "Daphnia (1/L)": run["total"],
            "share of juveniles": run["juveniles"] / np.where(run["total"] > 0, run["total"], np.nan),
            "food (mgC/L)": run["food"],
        }
        ranges = [f"{name} {values[-151:].min():.3g} to {values[-151:].max():.3g}" for name, values in series.items()]
        extinct = run.times[np.asarray(run["total"]) == 0]
        print(f"  {label}:", f"all have starved by day {extinct[0]:g}" if extinct.size else ", ".join(ranges))
        for panel, (name, values) in zip(axes[column::3], series.items(), strict=True):
            panel.plot(run.times, values, style, color=colour, label=label)
            panel.set(ylabel=name, yscale="linear" if "share" in name else "log")
    axes[column].set_title(title)
axes[0].legend(frameon=False)
figure.supxlabel("time (d)")
save(figure, "1989_moulting_population")
