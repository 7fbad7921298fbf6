"""The chosen cycle must not step over a brief season or a spike of exposure."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt

BACKGROUND, TOLL, YEARS = 3e-4, 0.1, 10


class Fished(jaxebt.Model):
    """The season lasts about a day in each year."""

    season: str = jaxebt.option("sharp", "smooth")

    def mortality(self, i, env):
        day = env.time % 365 - 123.4
        effort = jnp.where(abs(day) < 0.5, 1.0, 0.0) if self.season == "sharp" else jnp.exp(-np.pi * day**2)
        return BACKGROUND + TOLL * effort


class Poisoned(jaxebt.Model):
    C: float = 0.0
    kd: float = 5.0

    def birth_state(self, env):
        return {"damage": 0.0}

    def growth(self, i, env):
        return {"damage": self.kd * (self.C - i.damage)}

    def mortality(self, i, env):
        return BACKGROUND + jnp.maximum(i.damage - 1, 0)


@pytest.mark.parametrize("season", ["sharp", "smooth"])
def test_a_brief_season_takes_its_toll(season):
    scenario = jaxebt.Scenario(Fished(season), times=[365 * YEARS], cohorts=jaxebt.Cohort(1))
    exact = np.exp(-YEARS * (TOLL + 365 * BACKGROUND))
    assert jaxebt.simulate(scenario)["total"][-1] == pytest.approx(exact, rel=1e-9)


class Monthly(jaxebt.Model):
    delay: float = 0.0
    scale: float = 1.0

    def mortality(self, i, env):
        day = (self.scale * env.time - self.delay) % 365
        return jnp.array([1e-3, 4e-3, 2e-3, 5e-4])[jnp.searchsorted(np.array([60, 150, 290]), day)]


def test_moving_the_seasons_keeps_the_cycle_and_has_a_derivative():
    scenario = jaxebt.Scenario(Monthly(), times=[365 * 3 + 100], cohorts=jaxebt.Cohort(1))

    @jax.jit
    @jax.value_and_grad
    def hazard(values):
        return -jnp.log(jaxebt.simulate(scenario.with_parameters(**values))["total"][0])

    for delay in np.linspace(0.3, 30, 40):
        assert hazard({"delay": delay, "scale": 1.0})[1]["delay"] == pytest.approx(5e-4 - 4e-3, rel=1e-9)
    # A run that fails at once has met no season, but its derivative is no more zero than its value.
    assert np.isnan(jax.tree.leaves(hazard({"delay": 0.3, "scale": 50.0}))).all()


def spiked(model, start):
    spike = jaxebt.Exposure([0, start, start, start + 0.1, start + 0.1], [0, 0, 8, 8, 0])
    return jaxebt.Scenario(model, times=[365], cohorts=jaxebt.Cohort(1), schedules={"C": spike})


@pytest.mark.usefixtures("checked")
@pytest.mark.parametrize("start", [0.0, 100.3])
def test_a_spike_of_exposure_is_not_averaged_away(start):
    def change(time, y):
        return [5 * (8 * (time < 0.1) - y[0]), max(y[0] - 1, 0)]

    hazard = solve_ivp(change, (0, 2), [0, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    total = jaxebt.simulate(spiked(Poisoned(), start))["total"][-1]
    assert total == pytest.approx(np.exp(-hazard - 365 * BACKGROUND), rel=1.2e-3)


def test_a_spike_leaves_the_cycle_of_slow_animals_as_it_is():
    assert spiked(Poisoned(kd=0.01), 100.3).cycle == jaxebt.Scenario(Poisoned(kd=0.01), times=[365]).cycle
