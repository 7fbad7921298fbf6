"""Fit the six cultures up to day 24, and predict the counts after the change of food."""

import numpy as np
from series import ROOT

import jaxebt

result = jaxebt.fit(jaxebt.load_fit_problem(ROOT / "configs" / "fit_magna_cultures.toml").until(24), horizons=1)
print(result, *result.warnings, f"Data: {result.problem.data.credit}", sep="\n")
table = result.predictions()
later = table[table["held_out"]]
last_count = later["treatment"].map(table[table["time"] == 24].set_index("treatment")["observed"])
for name, predicted in (("The model", later["predicted"]), ("The count on day 24", last_count)):
    errors = np.log(predicted / later["observed"])
    factors = np.exp(np.sqrt((errors**2).groupby(later["treatment"]).mean())).round(2).to_dict()
    print(f"{name} is off by a factor of {np.exp(np.sqrt(np.mean(errors**2))):.2f} (r.m.s.); by culture: {factors}")
print(f"In the 95% band: {later['observed'].between(later['lower'], later['upper']).sum()} of {len(later)}")
wider = jaxebt.with_scatter(result, volume=1.0, replicates=1000).predictions()[table["held_out"]]
widths = [np.exp(np.median(np.log(each["upper"] / each["lower"]))) for each in (later, wider)]
inside = wider["observed"].between(wider["lower"], wider["upper"]).sum()
print(f"With the scatter of whole animals: {inside}. Upper / lower: {widths[0]:.2f} without, {widths[1]:.2f} with")
(ROOT / "docs" / "figures").mkdir(exist_ok=True)
jaxebt.plot.fit(result).savefig(ROOT / "docs" / "figures" / "fit_forecast.png", dpi=90)
