"""A population that the duration of its larval stage alone stabilises (Nisbet 1982)."""

import dataclasses
from typing import Any

import numpy as np
from figures import BLUE, GREY, RED, load, panels, save

import jaxebt


class FixedDuration(jaxebt.models.Damselfly):
    """The same rates, but larvae always take as long as they do at the initial food."""

    def stages(self, env: Any) -> list[jaxebt.Stage]:
        larvae, adults = super().stages(env)
        return [dataclasses.replace(larvae, growth=self.efficiency * self.max_ingestion / 2), adults]


scenario = load("damselfly")
run = jaxebt.simulate(scenario)
fixed = jaxebt.simulate(jaxebt.Scenario(FixedDuration(), end=scenario.end, cohorts=scenario.cohorts))

# At rest each egg replaces itself, which takes this duration.
p = scenario.parameters
needed = np.log(p["adult_fecundity"] / p["adult_death_rate"]) / p["larval_death_rate"]
print(f"The larval duration ends at {run['larvae_duration'][-1]:.2f} d; replacement needs {needed:.2f} d")
print(f"Larvae end at {run['larvae'][-1]:.1f}; with a fixed duration they reach {fixed['larvae'][-1]:.0f} and rise on")
print(f"The rightmost eigenvalue is {jaxebt.stability(scenario).eigenvalues[0]:.4f} per day")

figure, (numbers, duration) = panels(1, 2, height=3.2)
for each, colour, style, label in ((run, BLUE, "-", "duration set by food"), (fixed, RED, "--", "fixed duration")):
    numbers.semilogy(each.times[1:], each["larvae"][1:], style, color=colour, label=label)
    duration.plot(
        each.times, np.where(each["larvae_maturation"] > 0, each["larvae_duration"], np.nan), style, color=colour
    )
duration.axhline(needed, color=GREY, linestyle=":", label="duration for replacement")
for panel, label in ((numbers, "larvae"), (duration, "larval duration (d)")):
    panel.set(xlabel="time (d)", ylabel=label)
    panel.legend(frameon=False)
save(figure, "1982_damselfly")
