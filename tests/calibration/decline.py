"""A cohort that only grows and dies, so that every fit of it is a textbook regression."""

import warnings

import numpy as np

import jaxebt

TIMES = np.arange(0.0, 12.0)


class Decline(jaxebt.Model):
    # Unbounded, so that its interval is symmetric like a slope's, and a negative value fails the solve.
    death_rate: float = jaxebt.parameter(0.2, "1/d", "Death rate")
    speed: float = jaxebt.parameter(0.5, "mm/d", "Growth in length", at_least=0)

    def birth_state(self, env):
        return {"length": 1.0}

    def growth(self, i, env):
        return {"length": self.speed}

    def mortality(self, i, env):
        return self.death_rate


def scenario(solver=None):
    return jaxebt.Scenario(Decline(), end=11, cohorts=jaxebt.Cohort(200.0), solver=solver)


def counts(seed=0, death_rate=0.2, noise=0.1):
    scatter = np.random.default_rng(seed).normal(0, noise, len(TIMES))
    return {"time": TIMES, "total": 200 * np.exp(-death_rate * TIMES + scatter)}


def problem(data=None, noise="lognormal", free=None, solver=None, **more):
    free = {"death_rate": 0.3, "initial.number": 100} | (free or {})
    return jaxebt.fit_problem(
        scenario(solver), counts() if data is None else data, observe={"total": noise}, free=free, **more
    )


def quiet_fit(problem, **settings):
    """Tests read `fit.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return jaxebt.fit(problem, **{"starts": 2, "steps": 0, "check_intervals": False} | settings)
