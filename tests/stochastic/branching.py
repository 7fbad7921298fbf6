"""The linear birth-death process, which the tests of whole individuals share."""

import numpy as np

import jaxebt
from jaxebt import Cohort, parameter


class BirthDeath(jaxebt.Model):
    births: float = parameter(1.0, at_least=0)
    deaths: float = parameter(0.6)

    def fecundity(self, i, env):
        return self.births

    def mortality(self, i, env):
        return self.deaths


LINEAR = jaxebt.Scenario(BirthDeath(), end=3, every=0.5, cohorts=Cohort(2), solver=jaxebt.Solver(cycle=0.5))


def extinct_by(time, births, deaths):
    """Of one founder's line (Kendall 1948)."""
    growth = np.exp((births - deaths) * time)
    return deaths * (growth - 1) / (births * growth - deaths)


def assert_mean(samples, expected):
    samples = np.asarray(samples, float)
    assert np.all(abs(samples.mean(axis=0) - expected) <= 4 * samples.std(axis=0) / len(samples) ** 0.5 + 1e-12)
