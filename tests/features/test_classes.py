"""Rates by class of age or size, and thresholds that one cohort lies across together."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxebt
from jaxebt import parameter
from jaxebt.modelling.structure import structure_of

EDGES = np.array([0.0, 0.9, 1.7, 3.1, 4.0, 5.2, 6.0])
WHOLE = np.arange(7.0)
GROWTH = np.array([0.8, 1.1, 1.3, 0.9, 1.0, 0.7, 0.5])
DEATHS = np.array([0.6, 0.2, 0.1, 0.3, 0.1, 0.4, 0.9])
BIRTHS = np.array([0.0, 0.0, 0.0, 2.0, 0.0, 1.5, 0.0])
END = 7.0

SPELLINGS = {
    "floor": (WHOLE, lambda table, x: table[jnp.floor(x).astype(int)]),
    "clip": (WHOLE, lambda table, x: table[jnp.clip(x, 0, 6).astype(int)]),
    "take": (WHOLE, lambda table, x: jnp.take(table, jnp.minimum(x // 1, 6).astype(int))),
    "ceil": (WHOLE, lambda table, x: table[jnp.maximum(jnp.ceil(x) - 1, 0).astype(int)]),
    "round": (WHOLE, lambda table, x: table[jnp.round(x - 0.5).astype(int)]),
    "digitize": (EDGES, lambda table, x: table[jnp.digitize(x, EDGES) - 1]),
    "searchsorted": (EDGES, lambda table, x: table[jnp.searchsorted(EDGES[1:], x)]),
    "arrays": (EDGES, lambda table, x: table[0] + jnp.sum(jnp.diff(table) * (x > EDGES[1:]))),
    "select": (EDGES, lambda table, x: jnp.select([x < each for each in EDGES[1:]], list(table[:-1]), table[-1])),
}


def trees(read, stepwise_growth=False, births=0.0):
    class Trees(jaxebt.Model):
        vigour: float = parameter(1.0, above=0)
        deaths: tuple = parameter(tuple(DEATHS))

        def immigration(self, env):
            return 1.0

        def birth_state(self, env):
            return {"size": 0.0}

        def growth(self, i, env):
            return {"size": self.vigour * (read(jnp.array(GROWTH), i.size) if stepwise_growth else 1.0)}

        def mortality(self, i, env):
            return read(jnp.asarray(self.deaths), i.size)

        def fecundity(self, i, env):
            return births * read(jnp.array(BIRTHS), i.size)

    return Trees()


def by_class(edges, speeds, deaths, end=END):
    """The time that a newborn can expect to spend in each class before the age `end`."""
    ages = jnp.minimum(jnp.concatenate([jnp.zeros(1), jnp.cumsum(np.diff(edges) / speeds[:-1]), jnp.array([end])]), end)
    hazards = deaths * jnp.diff(ages)
    return jnp.exp(hazards - jnp.cumsum(hazards)) * -jnp.expm1(-hazards) / deaths


def errors(model, exact, cycle, **settings):
    """Of the final total, and of its elasticity to `vigour`."""
    scenario = jaxebt.Scenario(model, times=[END], solver=jaxebt.Solver(cycle=cycle, check=False, **settings))

    def total(vigour):
        return jaxebt.simulate(scenario.with_parameters(vigour=vigour))["total"][0]

    found, true = (np.array(jax.jit(lambda f=f: jax.jvp(f, (0.97,), (0.97,)))()) for f in (total, exact))
    return abs(found - true) / true[0]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_a_table_has_its_borders_followed(spelling):
    structure = structure_of(trees(SPELLINGS[spelling][1]))
    assert not structure.rewritten.doubts
    assert len(structure.lives[0].thresholds) <= 4


@pytest.mark.parametrize(
    ("spelling", "stepwise_growth", "bounds"),
    [
        ("clip", False, [2e-5, 2e-3]),
        ("digitize", False, [1e-4, 4e-3]),
        ("floor", True, [3e-5, 7e-4]),
        ("select", True, [4e-6, 4e-3]),
    ],
)
def test_a_run_through_classes_has_the_exact_total_and_derivative(spelling, stepwise_growth, bounds):
    edges, read = SPELLINGS[spelling]
    speeds = GROWTH if stepwise_growth else np.ones(7)
    found = errors(trees(read, stepwise_growth), lambda vigour: by_class(edges, vigour * speeds, DEATHS).sum(), 1 / 8)
    np.testing.assert_array_less(found, bounds)


@pytest.mark.parametrize(("stepwise_growth", "bounds"), [(False, [2e-5, 2e-5]), (True, [1.2e-3, 1.4e-3])])
def test_classes_may_be_narrower_than_a_cohort(stepwise_growth, bounds):
    places = np.arange(200)
    speeds, deaths = 1 + 0.5 * stepwise_growth * np.cos(2.1 * places), 0.5 - places / 500

    class Fine(type(trees(None))):
        def growth(self, i, env):
            return {
                "size": self.vigour * jnp.array(speeds)[(20 * i.size).astype(int)] if stepwise_growth else self.vigour
            }

        def mortality(self, i, env):
            return jnp.array(deaths)[(20 * i.size).astype(int)]

        def fecundity(self, i, env):
            return 0.0

    found = errors(Fine(), lambda vigour: by_class(places / 20, vigour * speeds, deaths).sum(), 1 / 8)
    np.testing.assert_array_less(found, bounds)


@pytest.mark.parametrize("spelling", ["floor", "searchsorted"])
def test_demography_passes_every_class(spelling):
    edges, read = SPELLINGS[spelling]
    scenario = jaxebt.Scenario(trees(read, stepwise_growth=True, births=1.0), end=1)

    def offspring(vigour, rate):
        return by_class(edges, vigour * GROWTH, DEATHS + rate, 1e3) @ BIRTHS

    rate = brentq(lambda rate: offspring(1.0, rate) - 1, -0.09, 1, xtol=1e-14)
    by_vigour, by_rate = jax.grad(offspring, (0, 1))(1.0, rate)
    found = jax.jvp(
        lambda vigour: jaxebt.demography(scenario.with_parameters(vigour=vigour)).growth_rate, (1.0,), (1.0,)
    )
    np.testing.assert_allclose(found, [rate, -by_vigour / by_rate], rtol=0, atol=1e-12)


def test_demography_rounds_a_clutch_of_thousands():
    class Cod(jaxebt.Model):
        spawning_times = jaxebt.Every(1.0)

        def mortality(self, i, env):
            return 0.5

        def clutch(self, i, env):
            return jnp.floor(1000.123456 * i.age)

    ages = np.arange(1, 100)
    exact = np.floor(1000.123456 * ages) @ np.exp(-ages / 2)
    assert jaxebt.demography(jaxebt.Scenario(Cod(), end=1)).net_reproduction == pytest.approx(exact, rel=1e-10)


def with_mortality(rate):
    methods = {"mortality": lambda self, i, env: rate(i.size), "fecundity": lambda self, i, env: 0.0}
    return type("Animal", (type(trees(None)),), methods)()


@pytest.mark.parametrize(
    ("rate", "edges", "deaths", "bounds"),
    [
        (lambda x: jnp.where((x > 2) & (x < 2.02), 3.0, 0.1), [0, 2, 2.02], [0.1, 3, 0.1], [2e-3, 2e-2]),
        (lambda x: jnp.where(x > 2, jnp.where(x**2 > 4, 0.5, 9.0), 0.1), [0, 2], [0.1, 0.5], [5e-3, 7e-2]),
        (
            lambda x: jnp.where(x >= 2.3, jnp.array(DEATHS[2:])[jnp.floor(x - 2.3).astype(int)], 0.2),
            [0, *(2.3 + WHOLE[:5])],
            [0.2, *DEATHS[2:]],
            [4e-5, 2e-3],
        ),
        (lambda x: jnp.where((x > 2) & (x < np.inf), 0.5, 0.1), [0, 2], [0.1, 0.5], [4e-5, 2e-3]),
        (lambda x: jnp.where(x % 3 < 1, 0.5, 0.1), [0, 1, 3, 4, 6, 7], [0.5, 0.1] * 3, [5e-6, 7e-3]),
    ],
    ids=["narrow window", "same threshold twice", "table that starts at a threshold", "open class", "rhythm"],
)
def test_thresholds_of_one_state_are_passed_in_turn(rate, edges, deaths, bounds):
    def exact(vigour):
        return by_class(np.array(edges), vigour * np.ones(len(edges)), np.array(deaths)).sum()

    found = errors(with_mortality(rate), exact, 1 / 8)
    np.testing.assert_array_less(found, bounds)


def test_growth_starts_again_when_its_limit_leaps():
    class Stunted(type(with_mortality(lambda x: 0.5))):
        def growth(self, i, env):
            return {"size": jnp.where(i.size > self.vigour * (jnp.floor(i.age / 4) + 1), 0.0, 1.0)}

        def observables(self, i, env):
            return {"biomass": i.size}

    ages = (np.arange(70_000) + 0.5) * 1e-4
    exact = np.sum(np.exp(-ages / 2) * (np.minimum(ages, 1) + np.clip(ages - 4, 0, 1))) * 1e-4
    run = jaxebt.simulate(jaxebt.Scenario(Stunted(), times=[END], solver=jaxebt.Solver(cycle=1 / 8, check=False)))
    assert run["biomass"][0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("spelling", "bounds"), [("floor", [2e-4, 3e-2]), ("select", [2e-5, 5e-4])])
def test_the_environment_passes_classes_too(spelling, bounds):
    edges, read = SPELLINGS[spelling]

    class Warming(jaxebt.Model):
        vigour: float = parameter(1.0, above=0)

        def initial_environment(self):
            return {"warmth": 0.0, "hazard": 0.0}

        def environment(self, env, impact):
            return {"warmth": self.vigour, "hazard": read(jnp.array(DEATHS), env.warmth)}

    scenario = jaxebt.Scenario(Warming(), times=[END], solver=jaxebt.Solver(cycle=1 / 8, check=False))
    found = jax.jvp(
        lambda vigour: jaxebt.simulate(scenario.with_parameters(vigour=vigour))["hazard"][0], (0.97,), (1.0,)
    )
    exact = jax.jvp(lambda vigour: jnp.diff(edges / vigour, append=END) @ DEATHS, (0.97,), (1.0,))
    np.testing.assert_array_less(abs(np.array(found) / np.array(exact) - 1), bounds)


def test_growth_by_class_may_divide_by_a_population_sum():
    class Sharing(type(with_mortality(lambda x: 0.0))):
        def immigration(self, env):
            return 0.0

        def sums(self, i, env):
            return {"number": 1.0}

        def growth(self, i, env):
            return {"size": self.vigour * jnp.array(GROWTH)[i.size.astype(int)] / env.number}

        def observables(self, i, env):
            return {"biomass": i.size}

    solver = jaxebt.Solver(cycle=1 / 8, check=False)
    scenario = jaxebt.Scenario(Sharing(), times=[END], cohorts=jaxebt.Cohort(2), solver=solver)
    biomass = jax.value_and_grad(lambda vigour: jaxebt.simulate(scenario.with_parameters(vigour=vigour))["biomass"][0])
    size = np.interp(END / 2, np.cumsum([0, *(1 / GROWTH)]), np.arange(8))
    errors = abs(np.array(biomass(1.0)) / [2 * size, END * GROWTH[int(size)]] - 1)
    np.testing.assert_array_less(errors, 1e-13)
