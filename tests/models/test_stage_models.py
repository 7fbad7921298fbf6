"""Stage models against the delay equations of Nisbet (1982) and closed forms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import delay_equations

import jaxebt
from jaxebt import Cohort, Scenario, Solver, Stage, StageModel


class Blowfly(StageModel):
    egg_duration: float = 2.1
    larval_duration: float = 7.3
    egg_death_rate: float = 0.07
    larval_death_rate: float = 0.02
    competition: float = 1e-4
    emergence: float = 0.8
    adult_death_rate: float = 0.27
    max_fecundity: float = 4.0
    crowding: float = 200.0
    inoculum: float = 20.0

    lifespan = 12.0

    def stages(self, env):
        arriving = self.inoculum * env.time * jnp.exp(-env.time)
        crowded = self.larval_death_rate + self.competition * env.larvae
        laying = self.max_fecundity * jnp.exp(-env.adults / self.crowding)
        return [
            Stage("eggs", duration=self.egg_duration, mortality=self.egg_death_rate),
            Stage("larvae", duration=self.larval_duration, mortality=crowded, inoculation=2 * arriving),
            Stage("adults", mortality=self.adult_death_rate, fecundity=laying, inoculation=arriving),
        ]

    def maturation_survival(self, duration):
        return {"larvae": self.emergence}


CASES = {
    "damselfly": (
        Scenario(jaxebt.models.Damselfly(), end=100, cohorts=Cohort(1, kind="adults")),
        functools.partial(delay_equations.damselfly, food=50.0, adults=1.0),
    ),
    "blowfly": (Scenario(Blowfly(), end=60), delay_equations.blowfly),
}


def truth(case, **changes):
    scenario, equations = CASES[case]
    return equations(scenario.times, **{name: float(value) for name, value in scenario.parameters.items()} | changes)


def errors(case, cycle, names, rtol=None):
    """The largest error of each observable, as a share of its peak."""
    result, expected = jaxebt.simulate(CASES[case][0].with_solver(cycle=cycle, rtol=rtol)), truth(case)
    return {name: np.abs(result[name] - expected[name]).max() / expected[name].max() for name in names}


def test_the_damselfly_converges_to_its_delay_equations():
    coarse, fine = (errors("damselfly", cycle, ("food", "larvae", "adults")) for cycle in (0.25, 0.03125))
    for name in coarse:
        assert coarse[name] < 1e-3
        assert fine[name] < coarse[name] / 8**1.75


def test_the_damselfly_reports_maturation_duration_and_survival():
    result, expected = jaxebt.simulate(CASES["damselfly"][0].with_solver(cycle=0.03125)), truth("damselfly")
    leaving = expected["larvae_maturation"] > 0
    for name in ("larvae_maturation", "larvae_duration", "larvae_survival"):
        np.testing.assert_allclose(result[name], expected[name] * leaving, rtol=0, atol=4e-4 * expected[name].max())


@pytest.mark.usefixtures("unoptimised")
def test_fixed_delays_converge_to_their_delay_equations():
    flows = ("eggs_recruitment", "eggs_maturation", "larvae_recruitment", "larvae_maturation", "adults_recruitment")
    names = ("eggs", "larvae", "adults", *flows)
    # As when `simulate` refines a run, the steps' tolerance falls with the square of the cycle.
    coarse, fine = errors("blowfly", 0.25, names), errors("blowfly", 0.25 / 4, names, rtol=1e-3 / 16)
    for name in ("eggs", "larvae", "adults"):
        assert coarse[name] < 1e-3
    for name in fine:
        assert fine[name] < min(coarse[name] / 2, 7e-4), name


def test_gradients_through_a_varying_duration():
    scenario = CASES["damselfly"][0].with_solver(cycle=0.0625)
    slopes = jax.jacfwd(lambda gain: jaxebt.simulate(scenario.with_parameters(weight_gain=gain)).observables)(5.0)
    low, high = (truth("damselfly", weight_gain=5 + step) for step in (-1e-3, 1e-3))
    bounds = {"food": 0.01, "larvae": 0.01, "adults": 0.01, "larvae_duration": 0.03, "larvae_survival": 0.03}
    for name, bound in bounds.items():
        expected = (high[name] - low[name])[20:] / 2e-3  # nobody matures before day 15
        assert np.linalg.norm(slopes[name][20:] - expected) < bound * np.linalg.norm(expected), name


class Pupae(StageModel):
    """One stage that ends, whose inoculation is a mean over the past of a rising supply."""

    duration: float = 0.6
    death_rate: float = 0.2
    rise: float = 2.0
    window: float = 0.7
    lag: float = 1.1

    memory = 2.0
    lifespan = 1.0

    def initial_environment(self):
        return {"supply": 0.0}

    def environment(self, env, impact):
        return {"supply": self.rise}

    def stages(self, env):
        arriving = env.average("supply", self.window, self.lag)
        return [Stage("pupae", duration=self.duration, mortality=self.death_rate, inoculation=arriving)]


@pytest.mark.usefixtures("unoptimised")
def test_gradients_through_a_fixed_duration_inoculation_and_a_delay():
    scenario = Scenario(Pupae(), times=[6.0], solver=Solver(cycle=0.01))

    def closed_form(p):
        d, tau = p["death_rate"], p["duration"]
        now, survival = 6 - p["lag"] - p["window"] / 2, jnp.exp(-d * tau)
        return p["rise"] * ((now - 1 / d) * (1 - survival) + tau * survival) / d

    found = jax.grad(lambda p: jaxebt.simulate(scenario.with_parameters(**p))["total"][0])(scenario.parameters)
    for name, slope in jax.grad(closed_form)(scenario.parameters).items():
        assert found[name] == pytest.approx(float(slope), rel=2e-3), name


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (lambda env: [Stage("young"), Stage("old")], "nobody can leave the stage 'young'"),
        (lambda env: [Stage("young", duration=1), Stage("young")], "two stages called 'young'"),
        (lambda env: [Stage("young", growth=1)], "both 'growth' and 'increment'"),
        (lambda env: [Stage("young", duration=1, growth=1, increment=1)], "either a 'duration'"),
        (lambda env: [Stage("young", duration=-1)], "must be > 0"),
        (lambda env: [Stage("young adults")], "letters, digits"),
        (lambda env: Stage("young"), "must return a list"),
        (lambda env: [Stage("adults", mortality=env.adult)], "env.adult is not available"),
        (lambda env: [Stage("adults", mortality=1 if env.adults > 2 else 0)], "stages uses a Python `if`"),
    ],
)
def test_mistakes_are_named(stages, message):
    class Faulty(StageModel):
        def stages(self, env):
            return stages(env)

    with pytest.raises(jaxebt.ModelError, match=message):
        Scenario(Faulty(), end=1)
