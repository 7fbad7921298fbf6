"""The salmon against the matrix models and maps of de Roos & Persson (2004, chapters 1-2)."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt

CONFIGS = Path(__file__).parents[2] / "configs"
YEARS = 12


def load(name):
    return jaxebt.load(CONFIGS / f"{name}.toml").with_times(end=YEARS)


def projected(matrix_of, start):
    """Years 1 to YEARS."""
    rows = [jnp.asarray(start)]
    for _ in range(YEARS - 1):
        rows.append(jnp.array(matrix_of(rows[-1])) @ rows[-1])
    return jnp.stack(rows)


def coho(p):
    """Eq. 1.3: the fish of one and two years."""
    matrix = [
        [0, 0, p["return_survival"] * p["eggs"] * p["egg_survival"]],
        [p["smolt_survival"], 0, 0],
        [0, 1, 0],
    ]
    n = projected(lambda n: matrix, [1e5 * p["egg_survival"], 0, 0])
    return {"age_0": p["eggs"] * p["return_survival"] * n[:, 2], "age_1": n[:, 0], "age_2": n[:, 1]}


def chinook_age(p):
    """Eq. 1.6 for any h. It counts fish before spawning, and the simulation those that are left."""
    young, h = p["return_survival"] * p["eggs"] * p["egg_survival"], p["spawning_at_three"]
    second, third = (1 - h) / 2, h / (1 - (1 - h) / 2)
    matrix = [
        [0, second * young, third * young, young],
        [p["smolt_survival"], 0, 0, 0],
        [0, 1 - second, 0, 0],
        [0, 0, 1 - third, 0],
    ]
    m = projected(lambda m: matrix, [1e5 * p["egg_survival"], 0, 0, 0])
    return {"age_1": m[:, 0], "age_2": (1 - second) * m[:, 1], "age_3": (1 - third) * m[:, 2]}


def coho_nursery(p):
    """Eqs. 1.36-1.37."""
    s = jnp.exp(-p["death_rate"])
    c = p["competition"] * (1 - s) * s * p["eggs"] / p["death_rate"]

    def matrix(n):
        return [[0, 0, s * p["eggs"] * s / (1 + c * n[2])], [s, 0, 0], [0, 1, 0]]

    spawners = 1e4 / (p["eggs"] * s)  # n_3 of year 0, which left the 10,000 eggs
    n = projected(matrix, jnp.array(matrix([0, 0, spawners])) @ jnp.array([100, 1, spawners]))
    return {"age_1": n[:, 0], "age_2": n[:, 1]}


@pytest.mark.parametrize("matrix_model", [coho, chinook_age, coho_nursery])
def test_numbers_match_the_matrix_model(matrix_model):
    scenario = load(matrix_model.__name__)
    result = jaxebt.simulate(scenario)
    for name, expected in matrix_model(scenario.parameters).items():
        np.testing.assert_allclose(result[name][1:], expected, rtol=1e-6)


def test_gradients_match_the_beverton_holt_map():
    scenario = load("coho_nursery")
    found = jax.grad(lambda p: jaxebt.simulate(scenario.with_parameters(**p))["age_2"][1:].sum())(scenario.parameters)
    expected = jax.grad(lambda p: coho_nursery(p)["age_2"].sum())(scenario.parameters)
    for name in expected:
        assert found[name] == pytest.approx(float(expected[name]), rel=1e-6), name


def table_2_4(number, *, limited, regrowth_rate=0.01):
    """The cohort equations by SciPy, with the book's values: numbers by age, biomass and food after each spawning."""

    def rates(_, y):
        n, s, food = y[:4], y[4:8], y[8]
        f = food / (0.5 + food) if limited else 1.0
        return [*(-(1 + np.exp(-s / 0.5)) * n), *(0.4 * (2.5 * f - s)), regrowth_rate * (1 - food) - f * s**2 @ n]

    spawning = np.array([0, 0.2, 0.75, 1])
    y, rows = np.array([number, 0, 0, 0, *[0.16] * 4, 1]), []
    for _ in range(YEARS):
        y = solve_ivp(rates, (0, 1), y, method="DOP853", rtol=1e-12, atol=1e-20).y[:, -1]
        n, s = y[:4], y[4:8]
        y = np.array([700 * s**3 * spawning @ n, *((1 - spawning) * n)[:3], 0.16, *s[:3], y[8]])
        rows.append([*y[:4], y[:4] @ y[4:8] ** 3, y[8]])
    return dict(zip(("age_0", "age_1", "age_2", "age_3", "biomass", "food"), np.array(rows).T, strict=True))


@pytest.mark.parametrize("model", ["chinook_size", "chinook_resource"])
def test_size_structured_chinook_match_the_cohort_equations(model):
    scenario = load(model)
    result = jaxebt.simulate(scenario)
    expected = table_2_4(float(scenario.value("initial.number")), limited=model == "chinook_resource")
    for name in set(expected) & set(scenario.observables):
        np.testing.assert_allclose(result[name][1:], expected[name], rtol=1e-6, err_msg=name)


def test_gradient_through_spawning_and_feedback():
    scenario = load("chinook_resource")
    found = jax.jacfwd(lambda rate: jaxebt.simulate(scenario.with_parameters(regrowth_rate=rate))["biomass"][-1])(0.01)
    low, high = (table_2_4(0.001, limited=True, regrowth_rate=0.01 + step)["biomass"][-1] for step in (-1e-6, 1e-6))
    assert found == pytest.approx((high - low) / 2e-6, rel=1e-5)
