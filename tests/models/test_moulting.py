"""The moulting Daphnia pulex of Nisbet et al. (1989), against a literal integration of their Table 1."""

import functools
from pathlib import Path

import jax
import numpy as np
import pytest
from reference import moulting_rules
from scipy.optimize import brentq

import jaxebt
from jaxebt import Every, Renew
from jaxebt.models import DaphniaMoulting

CONFIGS = Path(__file__).parents[2] / "configs"
DAYS, NEVER = 30, 99
# Table 3: fresh food (mgC/L), animals per litre, dilution (1/d), days between transfers.
PROTOCOLS = {
    **{f"Richman {food}": (food, 100, 0, 1) for food in (0.58, 1.15, 1.73, 2.3)},
    "Paloheimo": (4.2, 10, 0, 1),
    **{f"Taylor {food}": (food, 50, 7.5, NEVER) for food in (0.1, 0.2, 1.0)},
    "Lynch": (1.54, 25, 0, 2),
}


@functools.cache
def by_the_rules(efficiency=0.6):
    return moulting_rules.cultures(*np.transpose(list(PROTOCOLS.values())), days=DAYS, efficiency=efficiency)


def culture(fresh, density, dilution, transfer):
    """One shape for all protocols, so that it compiles once."""
    odd_days = Renew(Every(2, first=1), fraction=float(transfer == 1), food=fresh)
    even_days = Renew(Every(2), fraction=float(transfer != NEVER), food=fresh)
    model = DaphniaMoulting(regrowth_rate=dilution, max_food=fresh)
    return jaxebt.Scenario(model, end=DAYS, cohorts=jaxebt.Cohort(density), events=[odd_days, even_days])


@jax.jit
def life_and_slope(scenario):
    def life(efficiency):
        return jaxebt.simulate_individual(scenario.with_parameters(efficiency=efficiency)).observables

    values, pull = jax.vjp(life, 0.6)
    return values, pull({name: (0 * each).at[-1].set(float(name == "offspring")) for name, each in values.items()})[0]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.usefixtures("unoptimised")
def test_each_protocol_of_table_3(protocol):
    result = life_and_slope(culture(*PROTOCOLS[protocol]))[0]
    for name, values in by_the_rules().items():
        expected = values[:, list(PROTOCOLS).index(protocol)]
        np.testing.assert_allclose(result[name][1:], expected, atol=0.01 * expected.max(), err_msg=name)
    assert result["offspring"][-1] > 50


@pytest.mark.parametrize("protocol", ["Richman 1.15", "Paloheimo", "Taylor 0.2", "Lynch"])
@pytest.mark.usefixtures("unoptimised")
def test_the_gradient_of_offspring_passes_through_moults_and_switches(protocol):
    expected = (by_the_rules(0.603)["offspring"] - by_the_rules(0.597)["offspring"])[-1] / 0.006
    found = life_and_slope(culture(*PROTOCOLS[protocol]))[1]
    np.testing.assert_allclose(found, expected[list(PROTOCOLS).index(protocol)], rtol=0.02)


def refed(food):
    """The result, and weight as a share of weight-for-length. Food returns on day 24."""
    scenario = jaxebt.load(CONFIGS / "moulting_refeeding.toml")
    result = jaxebt.simulate_individual(scenario.with_events(scenario.events[0], Renew(24, food=food)))
    return result, result["weight"] / (result["length"] / 11.9) ** 2.4


def food_that_sustains(condition, length):
    """Where assimilation just pays for maintenance."""
    most = 0.6 * 9.54e-3 * length**1.76 * (1 - np.exp(-((length / 0.95) ** 2.14)))
    maintenance = 0.28 * (condition * (length / 11.9) ** 2.4) ** 1.14
    return brentq(lambda food: most * food / (food + 0.164) - maintenance, 0, 1)


@pytest.mark.parametrize(
    ("sustained", "breeds", "lives"),
    [(1.2, True, True), (0.95, False, True), (0.35, False, True), (0.25, False, False)],
    ids=["recovers", "gains but stays barren", "loses but lingers", "dies"],
)
def test_the_three_outcomes_of_refeeding(sustained, breeds, lives):
    starved, condition = refed(0.0)
    day = list(starved.times).index(24)
    assert 0.35 < condition[day] < 0.95
    result, condition = refed(food_that_sustains(sustained, float(starved["length"][day])))
    assert (result["offspring"][-1] > result["offspring"][day]) == breeds
    assert result["survival"][-1] == pytest.approx(lives * np.exp(-3e-3 * 80))
    if lives:
        assert condition[-1] == pytest.approx(min(sustained, 1), rel=2e-3)


def test_an_unfed_animal_dies_when_its_reserves_are_spent():
    result, _ = refed(0.0)
    weight = result["weight"][list(result.times).index(20)]
    death = 20 + (0.3**-0.14 - 1) / (0.14 * 0.28 * weight**0.14)  # dW/dt = -B W^Y down to 0.3 W
    np.testing.assert_array_equal(result["survival"] > 0, result.times < death)


def test_the_population_is_the_sum_of_such_individuals():
    result = jaxebt.simulate(jaxebt.load(CONFIGS / "moulting_population.toml").with_times(end=40))
    for name, expected in moulting_rules.chemostat_population(days=40).items():
        np.testing.assert_allclose(result[name][1:], expected, rtol=2e-3, err_msg=name)
