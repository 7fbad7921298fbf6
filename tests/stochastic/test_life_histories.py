"""All that a model can declare, as whole individuals.

Births and deaths that are spaced regularly leave little scatter, so a run shows the bias of its steps.
"""

import jax.numpy as jnp
import numpy as np

import jaxebt
from jaxebt import Cohort, Every, Solver, simulate_stochastic
from jaxebt.simulation.stochastic.capacity import completed


class Tadpole(jaxebt.Model):
    """It loses half its mass at metamorphosis, then shrinks below that size, and moults twice. Nothing is random."""

    irreversible = ("frog",)
    moult_ages = (0.33, 1.63)

    def birth_state(self, env):
        return {"mass": 1.0, "changed_at": 0.0, "skin": 0.0, "fat": 0.0}

    def thresholds(self, i, env):
        return {"frog": i.mass - 2, "full": i.fat - 0.57}

    def after_crossing(self, i, env):
        return {"frog": {"mass": i.mass / 2, "changed_at": env.time}}

    def growth(self, i, env):
        return {"mass": -0.2 if i.frog else i.mass, "changed_at": 0, "skin": i.age, "fat": -1.0 if i.full else 1.0}

    def moult(self, i, env):
        return {"skin": 0.0}

    def interaction(self, i, other, env):
        return {"neighbours": 1.0}

    def impact(self, i, env):
        return {"eaten": (3.0 if i.frog else 1.0) * jnp.where(env.time > 1.27, 2.0, 1.0)}

    def observables(self, i, env):
        return {name: i[name] for name in ("mass", "changed_at", "skin", "fat", "frog", "instar", "neighbours")}

    def initial_environment(self):
        return {"eaten": 0.0}

    def environment(self, env, impact):
        return {"eaten": impact.eaten}


def test_growth_through_thresholds_changes_and_moults_is_deterministic_and_right():
    scenario = jaxebt.Scenario(Tadpole(), times=[2.0], cohorts=Cohort(1), solver=Solver(cycle=0.05))
    result = simulate_stochastic(scenario, volume=3.0, replicates=2, capacity=8)
    changed = np.log(2)
    expected = {
        "mass": 1 - 0.2 * (2 - changed),
        "changed_at": changed,
        "skin": (2**2 - 1.63**2) / 2,
        "fat": 0.57,
        "frog": 1,
        "instar": 2,
        "neighbours": 2 / 3,
        "eaten": changed + 3 * (1.27 - changed) + 6 * (2 - 1.27),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(result[name], value, rtol=2e-3, err_msg=name)


class Grazer(jaxebt.Population):
    """Two kinds of young, which inherit a trait. Half die on maturing, and all of old age."""

    irreversible = ("adult",)

    def birth_state(self, env):
        return {"small": {"size": 0.2, "trait": 1.0}, "large": {"size": 0.5, "trait": 1.0}}

    def offspring_state(self, i, env):
        return {"trait": i.trait}

    def thresholds(self, i, env):
        return {"adult": i.size - 0.9}

    def lethal_thresholds(self, i, env):
        return {"old": i.age - 2.6}

    def threshold_survival(self, i, env):
        return 0.5 if i.adult else 1.0

    def growth(self, i, env):
        return {"size": 2 * env.food - i.size, "trait": 0.0}

    def fecundity(self, i, env):
        births = 2 * i.trait * env.delayed("food", 0.4) if i.adult else 0.0
        return {"small": 0.7 * births, "large": 0.3 * births}

    def immigration(self, env):
        return {"large": 0.2}

    def mortality(self, i, env):
        return 0.1 * env.crowd + 0.2 * i.size

    def impact(self, i, env):
        return {"eaten": 0.2 * env.food * i.size}

    def observables(self, i, env):
        return {"adults": i.adult, "traits": i.trait}


class Spawner(jaxebt.Population):
    spawning_times = Every(1.5)

    def sums(self, i, env):
        return {"crowd": 1.0}

    def mortality(self, i, env):
        return 0.3

    def clutch(self, i, env):
        return env.food * (1 + i.age_class)

    def spawning_mortality(self, i, env):
        return 0.4


class Pond(jaxebt.Model):
    grazers: Grazer = Grazer()
    spawners: Spawner = Spawner()
    supply: float = 1.0
    memory = 0.5

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": self.supply - env.food - impact.eaten}


def test_a_large_population_with_every_feature_follows_the_cohorts():
    events = [
        jaxebt.Feed(1.2, food=0.5),
        jaxebt.Harvest(2.2, 0.5, state="size", above=1.0),
        jaxebt.Stock(2.9, Cohort(0.5, population="grazers", size=0.6, trait=1.2)),
    ]
    scenario = jaxebt.Scenario(
        Pond(),
        times=[0.0, 0.77, 1.5, 2.3, 3.0, 4.0],
        cohorts=[Cohort(1, population="grazers", spread={"trait": 0.2}), Cohort(1, population="spawners")],
        events=events,
        schedules={"supply": jaxebt.Schedule([2.0], [1.4])},
        size_classes={"big": jaxebt.SizeClass("size", above=0.7)},
        solver=Solver(cycle=0.1),
    )
    limit = jaxebt.simulate(scenario.with_solver(cycle=0.0125, check=False))
    found = completed(scenario, 4000.0, 0, 12, 16_384, {}, quiet=True)[0].observables
    for name in scenario.observables:
        scale = float(np.max(limit[name]))
        np.testing.assert_allclose(found[name].mean(axis=0), limit[name], atol=1e-2 * scale, err_msg=name)
