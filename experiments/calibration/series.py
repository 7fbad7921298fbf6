"""Noisy counts from the reference runs, which were computed apart from jaxebt."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxebt

ROOT = Path(__file__).resolve().parents[2]
THREE = ("death_rate", "maturation_length", "max_fecundity")
warnings.simplefilter("ignore", UserWarning)  # many of these fits are meant to go wrong


def scenario_of(run: str) -> jaxebt.Scenario:
    return jaxebt.load(ROOT / "configs" / f"{run}.toml")


def counts(run: str, seed: int, *, end: int = 200, every: int = 1, noise: float = 0.05) -> dict[str, np.ndarray]:
    rows = np.genfromtxt(ROOT / "tests" / "reference" / f"{run}.csv", delimiter=",", names=True)[: end + 1 : every]
    scatter = np.random.default_rng(seed).normal(0, noise, len(rows))
    return {"time": rows["time"], "total": rows["total"] * np.exp(scatter)}


def off(scenario: jaxebt.Scenario, names: tuple[str, ...], sides: np.ndarray) -> dict[str, float]:
    """Starting values. A side of 1 or -1 is 50% off, or 20% for a length."""
    return {
        name: float(scenario.value(name)) * (1 + side * (0.2 if name.endswith("length") else 0.5))
        for name, side in zip(names, sides, strict=True)
    }


def fit(scenario: jaxebt.Scenario, data: dict[str, np.ndarray], start: dict[str, float], **settings: int) -> Any:
    return jaxebt.fit(jaxebt.fit_problem(scenario, data, observe={"total": "lognormal"}, free=start), **settings)
