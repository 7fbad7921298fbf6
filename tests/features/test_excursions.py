"""Pulses that take animals past a threshold for less than a cohort cycle, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from jaxebt import Cohort, Feed, Renew, Schedule

pytestmark = pytest.mark.usefixtures("unoptimised")

DECAY, UPTAKE, INFLOW = 5.0, 4.0, 0.1
SOLVER = jaxebt.Solver(cycle=2.0, rtol=1e-6)


class Exposed(jaxebt.Model):
    """Arrives at a steady rate. Its tolerance is its size, which is 1 plus its age."""

    background: float = 0.0

    def initial_environment(self):
        return {"poison": 0.0}

    def environment(self, env, impact):
        return {"poison": -DECAY * env.poison}

    def immigration(self, env):
        return INFLOW

    def excess(self, i, env):
        return env.poison + self.background - (1 + i.age)

    def lethal_thresholds(self, i, env):
        return {"poisoned": self.excess(i, env)}

    def observables(self, i, env):
        return {"unharmed": 1.0}


class Sterilised(Exposed):
    irreversible = ("sterile",)

    def lethal_thresholds(self, i, env):
        return {}

    def thresholds(self, i, env):
        return {"sterile": self.excess(i, env)}

    def observables(self, i, env):
        return {"unharmed": 0.0 if i.sterile else 1.0}


class Damaged(Exposed):
    """Here the excursion begins and ends inside a cycle."""

    def birth_state(self, env):
        return {"damage": 0.0, "tolerance": 1.0}

    def growth(self, i, env):
        return {"damage": UPTAKE * (env.poison - i.damage), "tolerance": 0.0}

    def immigration(self, env):
        return 0.0

    def excess(self, i, env):
        return i.damage - i.tolerance


def pulsed(model, dose, **more):
    return jaxebt.Scenario(model, times=[12], events=[Feed(10, poison=dose)], solver=SOLVER, **more)


def unharmed_after(dose):
    """Those younger than dose - 1 are hit, and so is whoever arrives before the poison is down to 1."""
    return INFLOW * (12 - (dose - 1) - np.log(dose) / DECAY)


def last(scenario):
    return jaxebt.simulate(scenario)["unharmed"][-1]


@pytest.mark.parametrize("model", [Exposed, Sterilised])
def test_a_brief_pulse_is_not_undone(model):
    differentiated = jax.jit(jax.value_and_grad(lambda dose: last(pulsed(model(), dose))))
    for dose in (4.0, 5.0):  # the second reaches just to where two cohorts meet
        value, slope = differentiated(dose)
        assert value == pytest.approx(unharmed_after(dose), rel=8e-3)
        # The derivative leaves out that the pulse lasts a little longer.
        assert slope == pytest.approx(-INFLOW, rel=1e-3)


@pytest.mark.usefixtures("checked")
def test_what_is_left_of_a_pulse_need_not_be_accurate():
    scenario = pulsed(Exposed(), 0.5).with_times([20, 30]).with_solver(rtol=1e-3)
    assert jaxebt.simulate(scenario).error_estimate.error < 1e-6


@pytest.mark.parametrize("model", [Exposed, Sterilised])
def test_whole_individuals_follow_a_brief_pulse(model):
    replicates = jaxebt.simulate_stochastic(pulsed(model(), 4.0), volume=1000, replicates=100)
    assert replicates.mean("unharmed")[-1] == pytest.approx(unharmed_after(4.0), rel=0.012)


@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])
def test_the_peak_of_damage_decides_who_lives(mode):
    peak = (UPTAKE / DECAY) ** (DECAY / (DECAY - UPTAKE))  # for each unit of the dose
    founders = Cohort(1, tolerance=2.0, spread={"tolerance": 1.0})

    def survivors(dose):
        return last(pulsed(Damaged(), dose, cohorts=founders))

    assert survivors(5.0) == pytest.approx((3 - 5 * peak) / 2, rel=1.5e-4)
    assert mode(survivors)(5.0) == pytest.approx(-peak / 2, rel=1.5e-4)


def test_a_renewal_comes_too_late_for_the_dead():
    rising = {"background": Schedule([0, 4, 4.001, 6], [0, 5.5, 0, 0], interpolation="linear")}
    falling = {"background": Schedule([4], [-9.0])}
    lone = {"times": [6], "cohorts": Cohort(1), "solver": SOLVER}
    assert last(jaxebt.Scenario(Exposed(), schedules=rising, **lone)) < 0.5

    class Fouling(Exposed):
        def environment(self, env, impact):
            return {"poison": 1.3}

        def immigration(self, env):
            return 0.0

    assert last(jaxebt.Scenario(Fouling(), events=[Renew(4, poison=0.0)], **lone)) == 0
    assert last(jaxebt.Scenario(Fouling(), schedules=falling, **lone)) == 0


def test_the_cycle_follows_a_heat_wave_that_changes_no_rate():
    class Fish(jaxebt.Model):
        def mortality(self, i, env):
            return 1e-4

        def lethal_thresholds(self, i, env):
            return {"overheated": 15 - 10 * jnp.cos(2 * jnp.pi * (env.time - 30) / 365) - 24.9}

    assert jaxebt.simulate(jaxebt.Scenario(Fish(), times=[3650], cohorts=Cohort(1)))["total"][-1] == 0


def test_whole_individuals_feel_a_pulse_that_they_could_not_foresee():
    class Weakened(Damaged):
        def lethal_thresholds(self, i, env):
            return {}

        def mortality(self, i, env):
            return jnp.where(self.excess(i, env) > 0, 1.0, 0.0)

    times = np.linspace(0, 2, 200_001)
    damage = 5 * UPTAKE / (DECAY - UPTAKE) * (np.exp(-UPTAKE * times) - np.exp(-DECAY * times))
    replicates = jaxebt.simulate_stochastic(pulsed(Weakened(), 5.0, cohorts=Cohort(1)), volume=1000, replicates=40)
    assert replicates.mean("total")[-1] == pytest.approx(np.exp(-2 * np.mean(damage > 1)), rel=0.02)
