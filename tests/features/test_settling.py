"""A newborn's state that settles within a small part of the cohort cycle, in rates that are not linear in it."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt
from jaxebt import parameter

END = 300.0


class Fry(jaxebt.Model):
    """One arrives each day, with an empty gut."""

    rate: float = parameter(30.0, above=0)
    full: float = parameter(0.7, above=0)

    def immigration(self, env):
        return 1.0

    def birth_state(self, env):
        return {"length": 1.0, "gut": 0.0}

    def filling(self, i):
        return self.full - i.gut

    def growth(self, i, env):
        return {"length": 0.01 * (3 + 10 * i.gut - i.length), "gut": self.rate * self.filling(i)}

    def mortality(self, i, env):
        return 0.01 + 0 * i.gut

    def observables(self, i, env):
        return {"lengths": i.length}


class Bursting(Fry):
    """No gut ever gets that full."""

    def lethal_thresholds(self, i, env):
        return {"burst": i.gut - 1}


class Braking(Fry):
    def filling(self, i):
        return self.full**2 - i.gut**2


class Saturating(Fry):
    def filling(self, i):
        return self.full / (0.3 + self.full) - i.gut / (0.3 + i.gut)


class Tiny(Fry):
    def filling(self, i):
        return 10 * (self.full - i.gut) / i.length


class Stomach(Fry):
    """The gut follows a stomach, and neither ever gets so full that it harms."""

    def birth_state(self, env):
        return super().birth_state(env) | {"stomach": 0.0}

    def growth(self, i, env):
        return super().growth(i, env) | {"stomach": self.rate * (self.full - i.stomach)}

    def filling(self, i):
        return i.stomach - i.gut

    def mortality(self, i, env):
        return 0.01 + 0.1 * (i.gut > 1) + 0.1 * (i.stomach > 1)


class Reserve(Fry):
    """The gut keeps in proportion to the body, which doubles in length within a cycle."""

    def growth(self, i, env):
        return {"length": 0.01 * (10 - i.length), "gut": self.rate * (self.full * i.length**3 - i.gut)}

    def lethal_thresholds(self, i, env):
        return {"burst": i.gut / i.length**3 - 1}


class Hungry(Fry):
    def mortality(self, i, env):
        return 0.01 + 0.1 * jnp.exp(-8 * i.gut)


def exact(model):
    """The summed lengths at the end, the founder's included."""

    @jax.jit
    def rates(y):
        i = SimpleNamespace(length=y[0], gut=y[1])
        return jnp.array([*model.growth(i, None).values(), -model.mortality(i, None) * y[2], y[2] * y[0]])

    y = solve_ivp(lambda _, y: np.asarray(rates(y)), (0, END), [1, 0, 1, 0], "LSODA", rtol=1e-9, atol=1e-11).y[:, -1]
    return y[3] + y[2] * y[0]


def pond(model, **solver):
    return jaxebt.Scenario(model, times=[END], cohorts=jaxebt.Cohort(1), solver=jaxebt.Solver(**solver))


@pytest.mark.parametrize(
    ("model", "bound"),
    [
        (Bursting(), 2e-8),
        (Braking(rate=200), 2e-5),
        (Saturating(), 5e-4),
        (Tiny(rate=200), 2e-7),
        (Hungry(rate=200), 2e-4),
    ],
    ids=["bursting", "braking", "saturating", "tiny", "hungry"],
)
def test_without_the_check_and_at_a_long_cycle(model, bound):
    assert pond(model).cycle * model.rate > 100
    assert jaxebt.simulate(pond(model))["lengths"][0] == pytest.approx(exact(model), rel=bound)


@pytest.mark.parametrize("model", [Stomach(), Reserve()], ids=["stomach", "reserve"])
def test_states_that_follow_others_stay_clear_of_their_thresholds(model):
    assert jaxebt.simulate(pond(model, cycle=8))["total"][0] == pytest.approx(100 - 99 * np.exp(-3), rel=1e-9)


def test_the_cycle_resolves_a_way_on_which_many_die():
    def lengths(full):
        return jaxebt.simulate(pond(Hungry(rate=2)).with_parameters(full=full))["lengths"][0]

    value, slope = jax.value_and_grad(lengths)(0.7)
    low, middle, high = (exact(Hungry(rate=2, full=full)) for full in (0.699, 0.7, 0.701))
    assert value == pytest.approx(middle, rel=2e-4)
    assert slope == pytest.approx((high - low) / 0.002, rel=6e-4)


def test_a_state_that_is_fast_only_long_after_the_run_keeps_the_cycle_long():
    class Late(Fry):
        def filling(self, i):
            return (self.full - i.gut) * (1 + jnp.clip(i.age - 10 * END, 0, 1e3))

    assert pond(Late()).cycle == pond(Fry()).cycle


def test_new_values_get_that_cycle_too():
    assert pond(Hungry(rate=200)).with_parameters(rate=2).cycle == pond(Hungry(rate=2)).cycle


def test_the_estimate_covers_what_a_given_cycle_misses(checked):
    with pytest.warns(jaxebt.AccuracyWarning):
        run = jaxebt.simulate(pond(Hungry(rate=5), cycle=8))
    error = abs(run["lengths"][0] / exact(Hungry(rate=5)) - 1)
    assert error < run.error_estimate.error < 3 * error


class Exposed(jaxebt.Model):
    """Damage follows a toxicant within the hour, and kills while it is above 1."""

    def initial_environment(self):
        return {"toxicant": 0.0}

    def environment(self, env, impact):
        return {"toxicant": -0.05 * env.toxicant}

    def birth_state(self, env):
        return {"damage": 0.0}

    def growth(self, i, env):
        return {"damage": 30 * (env.toxicant - i.damage)}

    def mortality(self, i, env):
        return jnp.where(i.damage > 1, 0.02, 0)


@jax.jit
@jax.value_and_grad
def survivors(dose):
    given = {"events": [jaxebt.Feed(8, toxicant=dose)], "solver": jaxebt.Solver(cycle=4)}
    return jaxebt.simulate(jaxebt.Scenario(Exposed(), times=[60.0], cohorts=jaxebt.Cohort(1), **given))["total"][0]


def test_a_pulse_below_the_threshold_does_no_harm():
    assert survivors(0.8) == (1, 0)


def test_a_pulse_above_it_kills_until_it_has_decayed():
    value, slope = survivors(3.0)
    assert value == pytest.approx(3**-0.4, rel=8e-4)
    assert slope == pytest.approx(-0.4 * 3**-1.4, rel=6e-3)
