"""All features in one model: divided into two populations and run as a batch, it gives the result of one."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxebt
from jaxebt import Cohort, Every, parameter


class Crab(jaxebt.Population):
    moult_ages = Every(1.1)

    def birth_state(self, env):
        return {"size": 0.2, "eggs": 0.0}

    def offspring_state(self, i, env):
        return {"size": 0.1 + 0.1 * i.size}

    def thresholds(self, i, env):
        return {"adult": i.size - 1}

    def sums(self, i, env):
        return {"biomass": i.size}

    def interaction(self, i, other, env):
        return {"risk": 0.05 * other.size / (other.size + i.size)}

    def growth(self, i, env):
        food = env.delayed("food", 0.6)
        return {"size": 0.1 * food, "eggs": food} if i.adult else {"size": 0.6 * food, "eggs": 0.0}

    def mortality(self, i, env):
        return i.risk + 0.02 * env.biomass

    def moult(self, i, env):
        return {"size": 1.1 * i.size, "eggs": 0.0}

    def moult_clutch(self, i, env):
        return 2 * i.eggs

    def impact(self, i, env):
        return {"eaten": 0.1 * i.size * env.food}


class Shore(jaxebt.Model):
    supply: float = parameter(1.0)
    memory = 1.0

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": self.supply - env.food - impact.eaten}


class One(Shore):
    first: Crab = Crab()


class Two(One):
    second: Crab = Crab()


def shore(model, **shares):
    cohorts = [Cohort(share, population=name, size=0.7, spread={"size": 0.2}) for name, share in shares.items()]
    events = [jaxebt.Feed(1.7, food=0.5), jaxebt.Harvest(4.3, 0.5, state="size", above=1.2)]
    return jaxebt.Scenario(model, end=8, cohorts=cohorts, events=events)


def test_a_batch_of_divided_populations_gives_the_results_of_one():
    supplies, divided = jnp.array([0.8, 1.5]), shore(Two(), first=0.3, second=0.7)
    batch = jax.vmap(lambda supply: jaxebt.simulate(divided.with_parameters(supply=supply)).observables)(supplies)
    for row, supply in enumerate(supplies):
        whole = jaxebt.simulate(shore(One(supply=supply), first=1.0))
        assert whole["total"][-1] > 2
        np.testing.assert_allclose(batch["food"][row], whole["food"], rtol=1e-9)
        np.testing.assert_allclose(batch["second.total"][row], 0.7 * whole["total"], rtol=1e-9)
