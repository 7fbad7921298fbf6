"""The salmon models (de Roos & Persson 2004, chapters 1-2), beside their matrix models."""

import numpy as np
from figures import BLUE, RED, load, panels, save

import jaxebt


def linear(name: str) -> np.ndarray:
    """Eq. 1.6, of which eq. 1.3 is the case h = 1."""
    p = {key: float(value) for key, value in load(name).parameters.items()}
    h, young = p.get("spawning_at_three", 1.0), p["return_survival"] * p["eggs"] * p["egg_survival"]
    spawning = np.array([0, (1 - h) / 2, 2 * h / (1 + h), 1])
    matrix = np.diag([p["smolt_survival"], *(1 - spawning[1:3])], -1)
    matrix[0] = young * spawning
    first = float(load(name).value("initial.number")) * p["egg_survival"]
    return np.array([first * np.linalg.matrix_power(matrix, year)[0, 0] for year in range(int(load(name).end))])


def beverton_holt(name: str) -> np.ndarray:
    """Eqs. 1.36-1.37, from the config's three founding cohorts."""
    scenario = load(name)
    p = {key: float(value) for key, value in scenario.parameters.items()}
    s = np.exp(-p["death_rate"])
    c = p["competition"] * (1 - s) * s * p["eggs"] / p["death_rate"]
    eggs, yearlings, smolts = np.asarray(scenario.cohorts[0].number)
    n, found = (yearlings, smolts, eggs / (s * p["eggs"])), []
    for _ in range(int(scenario.end)):
        n = (s * p["eggs"] * s * n[2] / (1 + c * n[2]), s * n[0], n[1])
        found.append(n[0])
    return np.array(found)


def by_leslie_matrix(name: str) -> np.ndarray:
    scenario = load(name)
    matrix, first = np.asarray(jaxebt.leslie_matrix(scenario, 4)), float(scenario.value("initial.number"))
    print(
        f"{name}: the Leslie matrix multiplies the population by {np.abs(np.linalg.eigvals(matrix)).max():.4f} a year"
    )
    return np.array([first * np.linalg.matrix_power(matrix, year + 1)[1, 0] for year in range(int(scenario.end))])


CASES = {"coho": linear, "chinook_age": linear, "coho_nursery": beverton_holt, "chinook_size": by_leslie_matrix}

figure, axes = panels(3, 2, height=2.4)
for panel, (name, matrix_model) in zip(axes, CASES.items(), strict=False):
    run, expected = jaxebt.simulate(load(name)), matrix_model(name)
    years, yearlings = run.times[1:], np.asarray(run["age_1"][1:])
    error = np.max(np.abs(yearlings - expected) / np.where(expected > 0, expected, 1))
    print(f"{name}: yearlings differ from the matrix model by at most {error:.1e}")
    panel.plot(years, yearlings, color=BLUE, label="jaxebt")
    panel.plot(years, expected, ".", color=RED, label="matrix model")
    panel.set(title=name, xlabel="year", ylabel="yearlings")
axes[0].legend(frameon=False)
axes[3].set_yscale("log")

run = jaxebt.simulate(load("chinook_resource"))
for panel, name in zip(axes[4:], ("age_1", "food"), strict=True):
    print(f"chinook_resource: {name} ends at {run[name][-1]:.4g}, after a peak of {run[name].max():.4g}")
    panel.plot(run.times, run[name], color=BLUE)
    panel.set(title="chinook_resource", xlabel="year", ylabel="food (g/L)" if name == "food" else "yearlings (1/L)")
save(figure, "2004_salmon")
