"""The moulting individual: the predictions behind Fig. 2 of Nisbet et al. (1989), and refeeding after starvation."""

import numpy as np
from figures import load, panels, save

import jaxebt

DAYS = 60  # the paper does not say how long its animals were followed
TRAITS = ("maximum length (mm)", "maximum brood", "age at first eggs (d)", "length at first eggs (mm)")


def transferred(food: float, volume: float, interval: float) -> jaxebt.Scenario:
    scenario = load("moulting_transfer").with_initial(jaxebt.Cohort(1 / volume), food=food)
    return scenario.with_events(jaxebt.Renew(jaxebt.Every(interval), food=food))


def traits(scenario: jaxebt.Scenario) -> list[float]:
    life = jaxebt.simulate_individual(scenario.with_times(end=DAYS))
    first = np.flatnonzero(life["brood"] > 0)[0]
    return [
        float(each) for each in (life["length"].max(), life["brood"].max(), life.times[first], life["length"][first])
    ]


# Table 3, with volumes in litres. Taylor kept 5 to 15 animals together, and the config has 10.
flow_through = load("moulting_flow_through")
PROTOCOLS = {
    ("Richman 1958", "^"): {food: transferred(food, 0.01, 1) for food in (0.58, 1.15, 1.73, 2.3)},
    ("Paloheimo et al. 1982", "s"): {4.2: transferred(4.2, 0.1, 1)},
    ("Taylor 1985", "x"): {food: flow_through.with_parameters(max_food=food) for food in (0.1, 0.2, 1.0)},
    ("Lynch et al. 1986", "o"): {1.54: transferred(1.54, 0.04, 2)},
}

figure, axes = panels(2, 2, height=2.6, sharex=True)
print(f"1989 Fig. 2, by food (mgC/L): {', '.join(TRAITS)}")
for (source, marker), cultures in PROTOCOLS.items():
    found = {food: traits(scenario) for food, scenario in cultures.items()}
    for food, values in found.items():
        print(f"  {source:22} {food:4}:", *(f"{value:6.2f}" for value in values))
    for panel, name, values in zip(axes, TRAITS, np.transpose(list(found.values())), strict=True):
        panel.plot(list(found), values, marker=marker, label=source)
        panel.set(ylabel=name, xscale="log")
axes[2].legend(frameon=False, fontsize="small")
figure.suptitle("1989 Fig. 2: the predictions")
figure.supxlabel("fresh food (mgC/L)")
save(figure, "1989_fig2")

scenario = load("moulting_refeeding").with_times(end=50)
model = scenario.model
figure, (top, bottom) = panels(2, 1, height=2.3, sharex=True)
print("1989 refeeding, after no food from day 20 to day 24")
for food in (0.1, 0.02, 0.004):
    life = jaxebt.simulate_individual(scenario.with_events(scenario.events[0], jaxebt.Renew(24, food=food)))
    alive = np.asarray(life["survival"] > 0)
    condition = life["weight"] / (life["length"] / model.length_scale) ** model.weight_exponent
    young = life["offspring"][alive][-1] - np.interp(24, life.times, life["offspring"])
    fate = (
        f"ends at {condition[-1]:.0%} of weight-for-length" if alive[-1] else f"dies on day {life.times[alive][-1]:g}"
    )
    print(f"  at {food} mgC/L it has {young:.0f} more young, and {fate}")
    top.plot(life.times[alive], condition[alive], label=f"refed at {food} mgC/L")
    bottom.plot(life.times[alive], life["offspring"][alive], drawstyle="steps-post")
top.axhline(model.fatal_fraction, color="grey", linestyle=":", label="fatal")
top.set(title="1989: the three outcomes of refeeding", ylabel="weight / weight-for-length", ylim=(0, None))
top.legend(frameon=False, fontsize="small")
bottom.set(xlabel="age (d)", ylabel="offspring so far")
save(figure, "1989_refeeding")
