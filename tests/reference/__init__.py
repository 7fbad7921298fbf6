"""The reference values in this folder, and the scenarios that they belong to."""

import json
from pathlib import Path

import numpy as np

import jaxebt

FOLDER = Path(__file__).parent


def values(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def series(name):
    return np.genfromtxt(FOLDER / f"{name}.csv", delimiter=",", names=True)


RUNS = values("runs")


def scenario(name, end=200, **solver):
    run = RUNS[name]
    model = jaxebt.models.BUILT_IN[run["model"]](food=run["food"], **run["parameters"])
    return jaxebt.Scenario(
        model,
        end=end,
        environment={"food": model.max_food},
        cohorts=jaxebt.Cohort(run["founders"]),
        solver=jaxebt.Solver(**solver),
    )


def error(name, total):
    """Root mean square relative error over days 1-200, without day 70, when the founders die of age."""
    return float(np.sqrt(np.mean(np.delete(np.asarray(total) / series(name)["total"] - 1, [0, 70]) ** 2)))
