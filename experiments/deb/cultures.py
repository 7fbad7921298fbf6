"""Fit daphnia_deb to Kooijman's cultures up to day 24, and forecast the rest. --all tries every rule of starvation.

In the first three rules, shrinking pays all unpaid maintenance. Among them the early counts chose "shrinking", by the
lowest deviance, priors included. All three fail the test in starvation.py, which gave the fourth and its priors.
SciPy searches, with finite differences, since one compiled run then serves every rule.
"""

import sys
from pathlib import Path

import jax
import numpy as np
from scipy import optimize, stats

import jaxebt
from jaxebt.plot.style import new_figure

RULES = {
    "both": {"s_shrink": (4.38, 0.7), "h_J": (0.03, 1.5)},
    "shrinking": {"s_shrink": (4.38, 0.7)},
    "hungry juveniles": {"h_J": (0.03, 1.5)},
    "slow shrinking": {"shrink_share": (0.136, 0.48), "s_shrink": (6.76, 0.5)},
}
CHOSEN, NO_RULE = "slow shrinking", {"shrink_share": 1.0, "s_shrink": 0.0, "h_J": 0.0}
ANIMAL = jaxebt.models.DaphniaDEB(volume=4.0)  # unknown; this puts half saturation near 6 million cells a vessel
# The centre, and the sd of the logarithm. Food is in million cells, guessed at 0.01 mg C.
PRIORS = {
    "kap_X": (0.4, 1.0),
    "initial.food": (60.0, 1.5),
    "food_loss": (0.3, 1.5),
    "E_Hp": (ANIMAL.E_Hp, 0.4),
    "k_J": (ANIMAL.k_J, 0.4),
    "v": (ANIMAL.v, 0.3),
    "h_a": (ANIMAL.h_a, 1.0),
}

STEP = 0.01

jaxebt.use_compilation_cache()
data = jaxebt.datasets.magna_cultures()
table = data.to_pandas().query("time > 0")  # the founders are given, not predicted
days, supplies = table["time"].to_numpy(int), table["supply_before"].to_numpy()
observed, early = np.log(table["total"].to_numpy()), days <= 24
scenario = jaxebt.Scenario(
    ANIMAL,
    end=37,
    cohorts=jaxebt.Cohort(6),
    schedules={"supply": jaxebt.Schedule([24], [30])},
    solver=jaxebt.Solver(cycle=0.125),
)
animals = jax.jit(lambda values: jaxebt.simulate(scenario.with_parameters(**values))["animals"])


def fitted(priors: dict[str, tuple[float, float]], start: dict[str, float]) -> dict:
    """The posterior's mode, its deviance, and each culture's daily log counts with their 95% margin."""
    centres, sds = np.log([each[0] for each in priors.values()]), np.array([each[1] for each in priors.values()])
    cultures = np.searchsorted(np.unique(supplies), supplies)

    def curves(x: np.ndarray) -> np.ndarray:
        values = NO_RULE | dict(zip(priors, np.exp(x).tolist(), strict=True))
        return np.log([animals(values | {"supply": float(supply)}) for supply in np.unique(supplies)])

    def misfit(x: np.ndarray) -> np.ndarray:
        return (curves(x)[cultures, days] - observed)[early]

    x, noise = np.log([start.get(name, centre) for name, (centre, _) in priors.items()]), 0.25
    for _ in range(3):  # the noise's scale weighs the data against the priors

        def residuals(x: np.ndarray, noise: float = noise) -> np.ndarray:
            return np.append(misfit(x) / noise, (x - centres) / sds)

        slopes = lambda x, f=residuals: optimize.approx_fprime(x, f, STEP)  # noqa: E731
        x = optimize.least_squares(residuals, x, slopes, x_scale=sds / 3, ftol=1e-4, max_nfev=40).x
        noise = np.sqrt(np.mean(misfit(x) ** 2))
    deviance = 2 * early.sum() * np.log(noise) + np.sum(((x - centres) / sds) ** 2)
    slopes = np.stack([(curves(x + h) - curves(x - h)) / (2 * STEP) for h in STEP * np.eye(len(x))], axis=-1)
    seen, freedom = slopes[cultures, days][early], early.sum() - len(x)
    variance = noise**2 * early.sum() / freedom
    covariance = np.linalg.inv(seen.T @ seen / variance + np.diag(sds**-2))
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(variance + np.einsum("cti,ij,ctj->ct", slopes, covariance, slopes))
    estimates = dict(zip(priors, np.exp(x).tolist(), strict=True))
    print(f"  deviance {deviance:.1f}; noise {noise:.3f}; {1 - noise**2 / observed[early].var():.1%} explained")
    for (name, value), sd in zip(estimates.items(), np.sqrt(np.diag(covariance)), strict=True):
        print(f"  {name} = {value:.4g}, sd of its logarithm {sd:.2f}", flush=True)
    print("  errors of the log counts, a row a culture:", misfit(x).reshape(6, -1).round(2), sep="\n", flush=True)
    return {"estimates": estimates, "deviance": deviance, "curves": curves(x), "margin": margin, "at": (cultures, days)}


fits = {}
for rule in RULES if "--all" in sys.argv else [CHOSEN]:
    print(rule, flush=True)
    start = fits["both"]["estimates"] if fits and rule != CHOSEN else {"initial.food": 150.0, "food_loss": 0.1}
    fits[rule] = fitted(PRIORS | RULES[rule], start)
print("\nForecasts", flush=True)

for rule, fit in fits.items():
    errors, margins = (fit["curves"][fit["at"]] - observed)[~early], fit["margin"][fit["at"]][~early]
    each = {
        int(x): round(float(np.exp(np.sqrt(np.mean(errors[supplies[~early] == x] ** 2)))), 2) for x in set(supplies)
    }
    print(f"{rule}: off by a factor of {np.exp(np.sqrt(np.mean(errors**2))):.2f} (r.m.s.); by supply: {each}")
    print(f"  {np.sum(abs(errors) <= margins)} of {errors.size} in the 95% band")
    print(f"  whose median reach is a factor of {np.exp(np.median(margins)):.2f} either way")

figure, panels = new_figure(2, 3, size=(3.2, 2.3), sharex=True)
fit = fits[CHOSEN]
for axes, supply, curve, margin in zip(panels.flat, np.unique(supplies), fit["curves"], fit["margin"], strict=True):
    axes.plot(np.exp(curve))
    axes.fill_between(range(38), np.exp(curve - margin), np.exp(curve + margin), alpha=0.25, lw=0)
    for rows, face in ((early, "black"), (~early, "white")):
        own = rows & (supplies == supply)
        axes.plot(days[own], np.exp(observed[own]), "o", color="black", markerfacecolor=face, markersize=4, ls="none")
    axes.set(title=f"Supply {supply:g}, then 30", yscale="log")
figure.supxlabel("time (d)")
figure.supylabel("animals")
figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "deb_forecast.png", dpi=90)
print(f"Data: {data.credit}")
