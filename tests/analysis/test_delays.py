"""Stability where rates read the past, against delay equations whose roots are known."""

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from scipy.special import lambertw

import jaxebt
from analysis import stage_equations
from analysis.cases import roots_near
from jaxebt import parameter
from jaxebt.models import Damselfly, DaphniaStages


class Hutchinson(jaxebt.Model):
    """A logistic that is checked by its mean over a window in the past. It has no individuals."""

    rate: float = parameter(1.0, above=0)
    lag: float = parameter(1.0)
    window: float = parameter(0.0, at_least=0)
    memory = 100.0

    def initial_environment(self):
        return {"algae": 0.5}

    def derived(self, env):
        return {"shade": env.delayed("algae", self.lag / 2) ** 2}

    def environment(self, env, impact):
        return {"algae": self.rate / 2 * env.algae * (1 - env.average("shade", self.window, self.lag / 2))}


class Grazers(jaxebt.Model):
    """Each rate reads the food of another time."""

    memory = 5.0

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 2.0 - env.delayed("food", 0.3) - impact.eaten}

    def fecundity(self, i, env):
        return 0.8 * env.delayed("food", 2.0)

    def mortality(self, i, env):
        return 0.6 - 0.2 * env.average("food", 1.5, 0.5)

    def impact(self, i, env):
        return {"eaten": env.food}


def scenario(model):
    return jaxebt.Scenario(model, end=1)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(0.05, 20), st.sampled_from([1e-4, 1.0, 30.0]))
def test_no_root_of_hutchinsons_equation_is_missed(product, lag):
    found = jaxebt.stability(scenario(Hutchinson(rate=product / lag, lag=lag)), count=8)
    exact = np.array([lambertw(-product, k, tol=1e-14) for k in range(-20, 20)])
    exact = exact[exact.real > lag * found.complete_above]
    assert len(exact) >= 8
    assert lag * found.eigenvalues == pytest.approx(exact[np.lexsort((-exact.imag, -exact.real.round(9)))], abs=1e-11)
    assert found.stable == (product < np.pi / 2)


def test_the_hopf_point_of_a_delay():
    found = jaxebt.continuation(scenario(Hutchinson(rate=0.5)), "lag", (0, 5), points=2, switch=False)
    (hopf,) = found.bifurcations
    assert (hopf.kind, hopf.value, hopf.frequency) == ("hopf", pytest.approx(np.pi, rel=1e-11), pytest.approx(0.5))


def test_the_hopf_curve_of_an_average():
    found = jaxebt.boundaries(scenario(Hutchinson()), {"window": (0.1, 3), "rate": (0.3, 2)}, scans=2)
    (curve,) = found.curves
    window, frequency = curve["window"], np.pi / (2 + curve["window"])
    assert (window[0], window[-1]) == pytest.approx((0.1, 3))
    assert curve["frequency"] == pytest.approx(frequency, rel=1e-8)
    assert curve["rate"] == pytest.approx(frequency**2 * window / (2 * np.sin(frequency * window / 2)), rel=1e-8)


def test_individuals_that_read_the_past():
    food, total = 0.6, 1.4 / 0.6

    def characteristic(z):
        growth = 0.8 * np.exp(-2 * z) + 0.2 * np.exp(-0.5 * z) * (1 - np.exp(-1.5 * z)) / (1.5 * z)
        return z * (z + np.exp(-0.3 * z) + total) + food * total * growth

    found = jaxebt.stability(scenario(Grazers()))
    assert len(found.eigenvalues) >= 6
    assert found.eigenvalues == pytest.approx(roots_near(characteristic, found.eigenvalues), abs=1e-9)
    assert found.escape_rates == {"food": pytest.approx(-1 - total)}


@pytest.mark.parametrize("lag", [lambda age: 1 / (1 + age), lambda age: jnp.fmin(age, 1.0)])
def test_a_lag_that_varies_among_individuals_is_refused(lag):
    class Uneven(Grazers):
        def fecundity(self, i, env):
            return 0.8 * env.delayed("food", lag(i.age))

    with pytest.raises(jaxebt.InputError, match="varies with an individual's state, as that of 'food'"):
        jaxebt.stability(scenario(Uneven()))


def test_a_look_into_the_future_is_refused():
    with pytest.raises(jaxebt.InputError, match=r"'algae' with a lag or window of -0\.5"):
        jaxebt.stability(scenario(Hutchinson(lag=-1.0)))


def test_the_damped_cycles_of_the_stage_model():
    found = jaxebt.stability(scenario(DaphniaStages()))
    characteristic = stage_equations.daphnia(found.equilibrium.scenario.parameters)
    assert found.eigenvalues == pytest.approx(roots_near(characteristic, found.eigenvalues), abs=1e-8)

    def waves(time, level, *modes):
        pairs = np.reshape(modes, (2, 4))
        return level + sum(
            np.exp(rate * time) * (a * np.cos(w * time) + b * np.sin(w * time)) for rate, w, a, b in pairs
        )

    adults = reference.series("stage_chemostat")["adults"][120:]
    start = (0, -0.05, 0.2, 1, 1, -0.05, 0.4, 0.1, 0.1)
    (_, rate, frequency, *_), _ = curve_fit(waves, np.arange(81.0), (adults - adults[-1]) / adults.std(), start)
    assert found.growth_rate == pytest.approx(rate, rel=2e-3)
    assert found.period == pytest.approx(2 * np.pi / frequency, rel=6e-4)


def test_the_stability_map_of_the_damselfly():
    damselfly = scenario(Damselfly())
    ranges = {"supply": (5, 50), "adult_fecundity": (2, 10)}
    (curve,) = jaxebt.boundaries(damselfly, ranges, log=list(ranges), scans=2).curves
    for supply, fecundity, frequency in zip(*(curve[name][::8] for name in (*ranges, "frequency")), strict=True):
        characteristic = stage_equations.damselfly(
            damselfly.parameters | dict(zip(ranges, (supply, fecundity), strict=True))
        )
        assert roots_near(characteristic, [1j * frequency]) == pytest.approx([1j * frequency], abs=1e-8)
