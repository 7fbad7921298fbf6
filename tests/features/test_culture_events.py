"""A driven environment, and things done to a culture on and off the cycle grid."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import jaxebt
from features import differentiated, slope, values_of
from jaxebt import Cohort, Feed, Harvest, Renew, Schedule, Stock, parameter

pytestmark = pytest.mark.usefixtures("unoptimised")


class Tank(jaxebt.Model):
    """Larvae arrive steadily, grow with the temperature, die with the season and with a poison, and filter food."""

    temperature: float = parameter(1.0)
    poison: float = parameter(0.1)
    seasonality: float = parameter(0.1)

    def initial_environment(self):
        return {"food": 1.0}

    def derived(self, env):
        return {"season": self.seasonality * (1 + jnp.cos(2 * env.time))}

    def environment(self, env, impact):
        return {"food": -impact.filtering * env.food}

    def birth_state(self, env):
        return {"size": 0.0}

    def immigration(self, env):
        return 1.0

    def growth(self, i, env):
        return {"size": self.temperature}

    def mortality(self, i, env):
        return env.season + self.poison

    def impact(self, i, env):
        return {"filtering": 0.1}

    def observables(self, i, env):
        return {"biomass": i.size}


NAMES = ("total", "biomass", "food")
# The cycle is 0.125: each event and schedule has one time on that grid and one off it.
FEEDS, RENEWALS, STOCKS, HARVESTS, DOSES, KNOTS = (1, 4.31), (2, 3.17), (0.5, 2.43), (3, 4.57), (1.5, 3.71), (0, 2.2, 5)
SETTINGS = {
    "ration": 0.7,
    "fresh": 2.0,
    "renewed": 0.4,
    "stocked": 0.8,
    "taken": 0.6,
    "limit": 1.3,
    "dose": 0.4,
    "warmest": 1.5,
    "seasonality": 0.1,
}


def tank(ration, fresh, renewed, stocked, taken, limit, dose, warmest, seasonality):
    return jaxebt.Scenario(
        Tank(seasonality=seasonality),
        times=[0.77, 3, 4.4, 5],
        events=[
            Feed(FEEDS, food=ration),
            Renew(RENEWALS, fraction=renewed, food=fresh),
            Stock(STOCKS, Cohort(stocked, size=0.2)),
            Harvest(HARVESTS, taken, state="size", above=limit),
        ],
        schedules={
            "poison": Schedule(DOSES, [dose, 0.05]),
            "temperature": Schedule(KNOTS, [0.5, warmest, 0.8], interpolation="linear"),
        },
        solver=jaxebt.Solver(cycle=0.125),
    )


def gradients(found):
    feed, renew, stock, harvest = found.events
    scheduled = found.schedules["poison"].values[0], found.schedules["temperature"].values[1]
    amounts = feed.amounts["food"], renew.amounts["food"], renew.fraction, stock.cohorts[0].number
    listed = (*amounts, harvest.fraction, harvest.among.above, *scheduled, found.model.seasonality)
    return dict(zip(SETTINGS, listed, strict=True))


def by_quadrature(ration, fresh, renewed, stocked, taken, limit, dose, warmest, seasonality, end=5):
    """Each animal's size and survival are known from its time of arrival."""
    grid = np.union1d(np.linspace(0, 5, 5001), KNOTS)
    warmth = np.interp(grid, KNOTS, [0.5, warmest, 0.8])
    grown = np.append(0, np.cumsum(np.diff(grid) * (warmth[1:] + warmth[:-1]) / 2))
    # Those who arrived before these times are large enough to be harvested.
    cuts = [np.interp(np.interp(time, grid, grown) - limit, grown, grid) for time in HARVESTS]
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def hazard(t):
        poisoned = 0.1 * np.minimum(t, 1.5) + dose * (np.clip(t, *DOSES) - 1.5) + 0.05 * np.maximum(t - 3.71, 0)
        return poisoned + seasonality * (t + np.sin(2 * t) / 2)

    def census(time, power):
        edges = np.unique(np.clip([0, *cuts, *DOSES, *KNOTS], 0, time))
        half = np.diff(edges)[:, None] / 2
        arrival = np.append(edges[:-1, None] + half * (1 + nodes), STOCKS)
        number = np.append(half * weights, stocked * (np.array(STOCKS) <= time))
        start = np.append(np.zeros(len(arrival) - 2), [0.2, 0.2]) - np.interp(arrival, grid, grown)
        for harvest in (each for each in HARVESTS if each <= time):
            number = number * (1 - taken * (start + np.interp(harvest, grid, grown) > limit))
        return number * np.exp(hazard(arrival) - hazard(time)) @ (start + np.interp(time, grid, grown)) ** power

    food, breaks = 1.0, sorted({0, *FEEDS, *RENEWALS, *STOCKS, *HARVESTS, *DOSES, end})
    for start, stop in itertools.pairwise(time for time in breaks if time <= end):
        food *= np.exp(-0.1 * quad(census, start, stop, (0,))[0])
        food += ration * (stop in FEEDS) + renewed * (fresh - food) * (stop in RENEWALS)
    return np.array([census(end, 0), census(end, 1), food])


def test_values_match_quadrature_at_and_between_events():
    scenario = tank(**SETTINGS)
    expected = np.transpose([by_quadrature(**SETTINGS, end=time) for time in scenario.times])
    np.testing.assert_allclose([values_of(scenario)[name] for name in NAMES], expected, rtol=5e-4)


@pytest.mark.parametrize("setting", SETTINGS)
def test_gradients_match_quadrature(setting):
    found = [gradients(differentiated(tank(**SETTINGS), name)[1])[setting] for name in NAMES]
    # A cohort's density is level within it, so the slope to a size limit is only first order in the cycle.
    tolerance = 3e-2 if setting in ("limit", "warmest") else 1e-3
    np.testing.assert_allclose(found, slope(by_quadrature, SETTINGS, setting), rtol=tolerance, atol=1e-10)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(taken=st.floats(0, 1), limit=st.floats(0.3, 2.0), dose=st.floats(0, 1))
def test_any_harvest_takes_its_share(taken, limit, dose):
    chosen = SETTINGS | {"taken": taken, "limit": limit, "dose": dose}
    values = values_of(tank(**chosen))
    np.testing.assert_allclose([values[name][-1] for name in NAMES], by_quadrature(**chosen), rtol=5e-3)


class Fading(jaxebt.Model):
    def birth_state(self, env):
        return {"frailty": 0.0}

    def growth(self, i, env):
        return {"frailty": 0.0}

    def mortality(self, i, env):
        return i.frailty


def test_a_wide_spread_of_founders_or_stocked_animals_is_resolved():
    wide = jaxebt.Cohort(1, frailty=2.0, spread={"frailty": 2.0})
    given = {"cohorts": wide, "events": [jaxebt.Stock(2, wide)], "solver": jaxebt.Solver(cycle=1 / 4)}
    total = jaxebt.simulate(jaxebt.Scenario(Fading(), times=[4], **given))["total"][-1]
    assert total == pytest.approx(sum(-np.expm1(-4 * time) / (4 * time) for time in (4, 2)), rel=2e-5)
