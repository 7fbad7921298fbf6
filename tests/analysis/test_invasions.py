"""Equilibria that a population does not reach by simply filling its environment."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxebt


class Parasitised(jaxebt.Model):
    """Only the wasp limits its host (Murdoch et al. 1987). With `eggs=0`, only the host limits its food."""

    eggs: float = jaxebt.parameter(0.8, at_least=0)
    appetite: float = jaxebt.parameter(0.0, at_least=0)

    def thresholds(self, i, env):
        return {"adult": i.age - 10}

    def fecundity(self, i, env):
        return self.eggs + 0.3 * self.appetite * env.food if i.adult else 0.0

    def mortality(self, i, env):
        return 0.05 if i.adult else 0.01 * env.wasps

    def impact(self, i, env):
        return {"stung": 0.0 if i.adult else 0.01 * env.wasps, "eaten": self.appetite * env.food}

    def initial_environment(self):
        return {"wasps": 5.0, "food": 1.0}

    def environment(self, env, impact):
        return {"wasps": impact.stung - 0.3 * env.wasps, "food": (50 * self.appetite - 0.1) * env.food - impact.eaten}


def scenario(model):
    return jaxebt.Scenario(model, end=10, cohorts=jaxebt.Cohort(1))


def test_host_is_limited_by_its_parasitoid_alone():
    rest = jaxebt.equilibrium(scenario(Parasitised()))
    assert rest["wasps"] == pytest.approx(10 * np.log(16), rel=1e-8)
    assert rest["birth_rate"] == pytest.approx(3 * np.log(16) * 16 / 15, rel=1e-8)
    assert "nothing limits" in jaxebt.equilibrium(scenario(Parasitised()), absent=["wasps"]).message


def test_food_is_limited_by_its_consumer_alone():
    rest = jaxebt.equilibrium(scenario(Parasitised(eggs=0.0, appetite=0.01)), absent=["wasps"])
    assert rest["food"] == pytest.approx(0.05 / 0.003, rel=1e-8)
    assert rest["total"] == pytest.approx(40, rel=1e-8)


def test_rounding_gives_a_predator_no_escape_points():
    diagram = jaxebt.continuation(scenario(Parasitised()), "eggs", (0.1, 2), switch=False)
    assert "prey_escape" not in {each.kind for each in diagram.bifurcations}
    assert jaxebt.stability(scenario(Parasitised())).escape_rates["wasps"] == 0


class Shy(jaxebt.Model):
    """Hardly anyone breeds below a density of about `unit`, and nobody below `least`."""

    unit: float = jaxebt.parameter(1.0, above=0)
    least: float = jaxebt.parameter(0.0, at_least=0)

    def sums(self, i, env):
        return {"crowd": 1 / self.unit}

    def fecundity(self, i, env):
        mates = jnp.maximum(env.crowd - self.least, 0) ** 2
        return mates / (1 + mates) * jnp.exp(-0.1 * env.crowd)

    def mortality(self, i, env):
        return 0.2


@pytest.mark.parametrize("least", [0.0, 2.0])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_population_with_an_allee_effect_is_found_in_any_unit(unit, least):
    crowd = brentq(lambda n: np.exp(-0.1 * n) / (1 + (n - least) ** -2) - 0.2, 5, 50)
    assert jaxebt.equilibrium(scenario(Shy(unit=unit, least=least)))["total"] == pytest.approx(
        unit * crowd, rel=1e-9, abs=0
    )


class Shifting(jaxebt.Model):
    """The largest would turn to a second food. As the first runs low, they take ever longer to get that large."""

    death_rate: float = jaxebt.parameter(0.041, above=0)

    def birth_state(self, env):
        return {"length": 1.0}

    def thresholds(self, i, env):
        return {"large": i.length - 5.7, "adult": i.length - 3.5}

    def feeding(self, i, env):
        food = env.second if i.large else env.first
        return food / (1 + food)

    def growth(self, i, env):
        return {"length": 0.05 * jnp.maximum(10 * self.feeding(i, env) - i.length, 0)}

    def fecundity(self, i, env):
        return 0.05 * self.feeding(i, env) * i.length**2 if i.adult else 0.0

    def mortality(self, i, env):
        return self.death_rate

    def impact(self, i, env):
        eaten = 0.01 * self.feeding(i, env) * i.length**2
        return {"first": 0.0 if i.large else eaten, "second": eaten if i.large else 0.0}

    def initial_environment(self):
        return {"first": 1.0, "second": 1.0}

    def environment(self, env, impact):
        return {"first": 0.1 * (3.4 - env.first) - impact.first, "second": 0.1 * (3.5 - env.second) - impact.second}


@pytest.mark.parametrize("death_rate", [0.041, 0.02])
def test_search_passes_the_cusp_at_which_a_stage_is_lost(death_rate):
    def net_reproduction(f):
        left, powers = (10 * f - 3.5) / (10 * f - 1), death_rate / 0.05 + np.arange(3)
        return f * np.array([100 * f**2, -20 * f * (10 * f - 1), (10 * f - 1) ** 2]) @ (left**powers / powers)

    feeding = brentq(lambda f: net_reproduction(f) - 1, 0.35, 0.5, xtol=1e-14)
    rest = jaxebt.equilibrium(scenario(Shifting(death_rate=death_rate)))
    assert (rest["first"], rest["second"]) == pytest.approx((feeding / (1 - feeding), 3.5), rel=1e-8)


class Barnacles(jaxebt.Model):
    """Larvae arrive from elsewhere, and settle on free space (Roughgarden, Iwasa & Baxter 1985)."""

    death_rate: float = jaxebt.parameter(0.05, above=0)

    def sums(self, i, env):
        return {"cover": 1e-3 * i.age**2}

    def mortality(self, i, env):
        return self.death_rate

    def immigration(self, env):
        return jnp.maximum(1 - env.cover, 0)


@pytest.mark.parametrize("guess", [None, {"birth_rate": 0.0}])
@pytest.mark.parametrize("death_rate", [0.05, 3e-4])
def test_immigrants_are_not_births(death_rate, guess):
    rest, settling = (
        jaxebt.equilibrium(scenario(Barnacles(death_rate=death_rate)), guess=guess),
        1 / (1 + 2e-3 / death_rate**3),
    )
    assert (rest["birth_rate"], rest.empty) == (0, False)
    assert rest.birth_rates["newborn"] == pytest.approx(settling, rel=1e-7, abs=0)
    assert rest["total"] == pytest.approx(settling / death_rate, rel=1e-7)
