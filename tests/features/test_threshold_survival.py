"""Deaths at a threshold spare the animals that start past it."""

import numpy as np
import pytest

import jaxebt
from jaxebt import Cohort

pytestmark = pytest.mark.usefixtures("unoptimised")

SURVIVAL, DEATH_RATE = 0.7, 0.5


class Smolt(jaxebt.Model):
    irreversible = ("adult",)

    def birth_state(self, env):
        return {"size": 0.0}

    def growth(self, i, env):
        return {"size": 1.0}

    def thresholds(self, i, env):
        return {"adult": i.size - 1}

    def threshold_survival(self, i, env):
        return SURVIVAL if i.adult else 1.0


class Exposed(Smolt):
    """One individual of it is followed without cohort cycles."""

    dose: float = 0.0
    exposure = "dose"


class Crowded(Smolt):
    def mortality(self, i, env):
        return DEATH_RATE

    def sums(self, i, env):
        return {"crowd": 1.0}

    def fecundity(self, i, env):
        return 5 / (1 + env.crowd) if i.adult else 0.0


SOLVER = jaxebt.Solver(cycle=1 / 8)


def test_founders_and_stocked_animals_are_all_alive():
    founders = [Cohort(10, size=2.0), Cohort(20, size=0.0), Cohort(40, size=0.5, adult=1)]
    stock = jaxebt.Stock(2, Cohort(80, size=3.0))
    scenario = jaxebt.Scenario(Smolt(), times=[0, 3], cohorts=founders, events=[stock], solver=SOLVER)
    exact = [70, 10 + 20 * SURVIVAL + 40 + 80]
    np.testing.assert_allclose(jaxebt.simulate(scenario)["total"], exact)
    replicates = jaxebt.simulate_stochastic(scenario, replicates=200)
    assert (replicates["total"][:, 0] == 70).all()
    assert replicates.mean("total")[1] == pytest.approx(exact[1], abs=0.5)


@pytest.mark.parametrize("model", [Smolt, Exposed])
def test_one_individual_starts_alive(model):
    scenario = jaxebt.Scenario(model(), times=[0, 3], cohorts=Cohort(1, size=2.0), solver=SOLVER)
    np.testing.assert_allclose(jaxebt.simulate_individual(scenario)["survival"], 1)


def test_a_run_from_the_equilibrium_stays_there():
    exact = 5 * SURVIVAL * np.exp(-DEATH_RATE) / DEATH_RATE - 1
    start = jaxebt.equilibrium(jaxebt.Scenario(Crowded(), times=[0, 3], solver=SOLVER)).as_start()
    np.testing.assert_allclose(jaxebt.simulate(start)["total"], exact, rtol=1e-3)
