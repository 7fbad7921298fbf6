"""One individual's life, at constant food and in transfer and flow-through culture."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt
from features import slope
from jaxebt.models import DaphniaPulex

pytestmark = pytest.mark.usefixtures("unoptimised")

DAYS, FRESH = 20, 0.5
NAMES = ("length", "offspring", "survival")
VARIED = {"maturation_length": 1.4, "half_saturation": 0.164, "death_rate": 0.05}


def culture(density, dilution, renewed):
    return jaxebt.Scenario(
        DaphniaPulex(food="chemostat", regrowth_rate=dilution, max_food=FRESH),
        times=[DAYS],
        cohorts=jaxebt.Cohort(density),
        events=[jaxebt.Renew(jaxebt.Every(2), fraction=renewed, food=FRESH)],
        solver=jaxebt.Solver(cycle=1 / 32),
    )


@jax.jit
def with_gradients(scenario):
    def last(varied):
        result = jaxebt.simulate_individual(scenario.with_parameters(**varied))
        return 2 * [jax.numpy.concatenate([result[name] for name in NAMES])]

    return jax.jacfwd(last, has_aux=True)(VARIED)[::-1]


def at_constant_food(maturation_length, half_saturation, death_rate):
    satiation = FRESH / (half_saturation + FRESH)
    final, rate = 3.5 * satiation, 0.11
    gap = final - 0.6

    def squares(age):
        return final**2 * age + (2 * final * gap * np.exp(-rate * age) - gap**2 * np.exp(-2 * rate * age) / 2) / rate

    maturation = np.log(gap / (final - maturation_length)) / rate
    offspring = satiation * (squares(DAYS) - squares(maturation))
    return final - gap * np.exp(-rate * DAYS), offspring, np.exp(-death_rate * DAYS)


def in_culture(density, dilution, renewed):
    def solved(maturation_length, half_saturation, death_rate):
        def change(_, y):
            food, length, _ = y
            satiation = food / (half_saturation + food)
            intake = satiation * length**2
            births = intake * (length > maturation_length)
            return [dilution * (FRESH - food) - density * 0.007 * intake, 0.11 * (3.5 * satiation - length), births]

        y = np.array([FRESH, 0.6, 0])
        for _ in range(DAYS // 2):
            y = solve_ivp(change, (0, 2), y, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
            y[0] += renewed * (FRESH - y[0])
        return y[1], y[2], np.exp(-death_rate * DAYS)

    return solved


@pytest.mark.parametrize(
    ("settings", "truth"),
    [((0, 0, 0), at_constant_food), ((15, 0, 1), in_culture(15, 0, 1)), ((50, 2, 0), in_culture(50, 2, 0))],
    ids=["constant food", "transfer", "flow-through"],
)
def test_values_and_gradients(settings, truth):
    values, gradients = with_gradients(culture(*settings))
    np.testing.assert_allclose(values, truth(**VARIED), rtol=1e-3)
    for name in VARIED:
        np.testing.assert_allclose(gradients[name], slope(truth, VARIED, name), rtol=2e-2, atol=1e-6, err_msg=name)
