"""A survivor's births and deaths are counted, whether they come steadily, at moults or at spawning."""

import numpy as np
import pytest

import jaxebt


class Breeder(jaxebt.Model):
    spawning_times = jaxebt.Every(1.0)
    moult_ages = (0.5, 1.5)

    def mortality(self, i, env):
        return 0.1

    def fecundity(self, i, env):
        return 0.25

    def moult_clutch(self, i, env):
        return 10.0

    def clutch(self, i, env):
        return 100.0

    def spawning_mortality(self, i, env):
        return 0.5

    def initial_environment(self):
        return {"waste": 0.0}

    def impact(self, i, env):
        return {"waste": 1.0}

    def environment(self, env, impact):
        return {"waste": impact.waste}


def test_a_survivor_acts_in_full_and_its_young_do_not():
    scenario = jaxebt.Scenario(Breeder(), times=[2.5], cohorts=jaxebt.Cohort(3.0), solver=jaxebt.Solver(cycle=0.25))
    result = jaxebt.simulate_individual(scenario)
    found = [result[name][0] for name in ("offspring", "survival", "waste")]
    assert found == pytest.approx([0.25 * 2.5 + 2 * 10 + 2 * 100, 0.5**2 * np.exp(-0.25), 3 * 2.5], rel=1e-12)
