"""The population of moulting individuals that Nisbet et al. (1989) could not build, beside their three stages."""

import numpy as np
from figures import BLUE, RED, load, panels, save

import jaxebt

DAYS = 250
moulting = load("moulting_population")
founders = moulting.cohorts[0]
figure, axes = panels(3, 2, height=2.1, sharex=True)
for column, config in enumerate(("daphnia_stages", "daphnia_stages_logistic")):
    stages = load(config).with_times(end=DAYS)
    food, number = stages.model.food, stages.value("initial.number")
    alike = (
        moulting.with_options(food=food)
        .with_parameters(**{name: stages.value(name) for name in ("regrowth_rate", "max_food", "initial.food")})
        .with_initial(jaxebt.Cohort(number * founders.number / founders.number.sum(), **founders.state))
        .with_times(end=DAYS)
    )
    print(f"1989, {food} food: the range over days {DAYS - 150}-{DAYS}")
    for label, scenario, colour, style in (("three stages", stages, RED, "--"), ("moulting", alike, BLUE, "-")):
        run = jaxebt.simulate(scenario)
        series = {
            "Daphnia (1/L)": run["total"],
            "share of juveniles": run["juveniles"] / np.where(run["total"] > 0, run["total"], np.nan),
            "food (mgC/L)": run["food"],
        }
        ranges = [f"{name} {values[-151:].min():.3g} to {values[-151:].max():.3g}" for name, values in series.items()]
        print(f"  {label}: {', '.join(ranges)}")
        for panel, (name, values) in zip(axes[column::2], series.items(), strict=True):
            panel.plot(run.times, values, style, color=colour, label=label)
            panel.set(ylabel=name, yscale="linear" if "share" in name else "log")
    axes[column].set_title(f"{food} food")
axes[0].legend(frameon=False)
figure.supxlabel("time (d)")
save(figure, "1989_moulting_population")
