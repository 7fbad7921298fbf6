"""Fit daphnia_deb to growth and reproduction at four levels of food, starting from Add-my-Pet's entry."""

import numpy as np

import jaxebt
from jaxebt import Free, Noise, Prior

# Add-my-Pet's value, and the sd of its logarithm. Its F_m rests on other algae, and is given more room.
PRIORS = {
    "z": (0.1516, 0.3),
    "F_m": (30.17, 1.5),
    "v": (0.1858, 0.3),
    "kap": (0.5809, 0.3),
    "p_M": (1200.0, 0.3),
    "k_J": (0.2537, 0.5),
    "E_Hb": (0.05464, 0.5),
    "E_Hp": (1.09, 0.5),
}
BROOD_TIME = 3.0  # d: young are counted when they leave the pouch, and the model counts eggs when they are laid

jaxebt.use_compilation_cache()
data = jaxebt.datasets.magna_individuals()
table = data.to_pandas()
table.loc[table["offspring"].notna(), "time"] -= BROOD_TIME
scenario = jaxebt.Scenario(
    jaxebt.models.DaphniaDEB(food="constant"), end=42, cohorts=jaxebt.Cohort(1), solver=jaxebt.Solver(cycle=0.25)
)
problem = jaxebt.fit_problem(
    scenario,
    table,
    # Three times the scatter of the residuals: neighbouring ages are the same animals, and about nine count as one.
    observe={"length": Noise("lognormal", scale=0.3), "offspring": Noise("lognormal", scale=0.9, offset=1.0)},
    free={name: Free(centre, prior=Prior("lognormal", centre, sd)) for name, (centre, sd) in PRIORS.items()}
    | {"F_m": Free(200.0, prior=Prior("lognormal", *PRIORS["F_m"]))},
    treatments={label: {"initial.food": food} for label, food in table.groupby("treatment")["food"].first().items()},
    credit=data.credit,
)
fit = jaxebt.fit(problem, starts=1, steps=0, horizons=1, check_intervals=False)
print(fit, *fit.warnings, f"Data: {data.credit}", sep="\n")
rows = fit.predictions()
for name, own in rows.groupby("observable"):
    errors = np.log((own["predicted"] + (name == "offspring")) / (own["observed"] + (name == "offspring")))
    print(f"{name}: {1 - np.mean((own['predicted'] - own['observed']) ** 2) / np.var(own['observed']):.1%} explained;")
    print(f"  log errors sd {errors.std():.2f}, means {errors.groupby(own['treatment']).mean().round(2).to_dict()}")
print("Correlations:", np.round(fit.correlations, 3).tolist())
