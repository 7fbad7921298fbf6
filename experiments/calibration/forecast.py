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
(ROOT / "docs" / "figures").mkdir(exist_ok=True)
jaxebt.plot.fit(result).savefig(ROOT / "docs" / "figures" / "fit_forecast.png", dpi=90)
