from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import lambertw

import jaxebt
from analysis.cases import Delayed, Pond, magna, scenario_of
from jaxebt.models import FoodChain, Medfly


@pytest.mark.parametrize("case", reference.values("demography"))
def test_reference_demography(case):
    found = jaxebt.demography(scenario_of(case), environment={"food": case["food_density"]})
    for name in ("net_reproduction", "growth_rate", "maturation_age"):
        assert getattr(found, name) == pytest.approx(case[name], rel=1e-6)


def test_medfly():
    scenario = jaxebt.Scenario(Medfly(), end=1)
    found = jaxebt.demography(scenario)
    assert found.growth_rate == pytest.approx(0.41905662, abs=1e-7)
    assert found.generation_time == pytest.approx(13.16726, rel=1e-6)
    slopes = jax.grad(lambda values: jaxebt.demography(scenario.with_parameters(**values)).growth_rate)(
        scenario.parameters
    )
    published = {
        "max_fecundity": 0.00161587,
        "fecundity_decline": -0.164595,
        "maturation_age": -0.0319820,
        "death_rate": -1.52637,
        "ageing_rate": -0.0113253,
    }
    assert {name: float(slope) for name, slope in slopes.items()} == pytest.approx(published, rel=1e-4)


def test_expected_states_of_von_bertalanffy_growth():
    scenario = jaxebt.Scenario(jaxebt.models.DaphniaPulex(), end=1)
    found, final = jaxebt.demography(scenario), 3.5 * 0.25 / 0.414
    assert found.life_expectancy == pytest.approx(20)
    assert found.state_at_death["length"] == pytest.approx(final - (final - 0.6) * 0.05 / 0.16)
    ages = found.maturation_age + np.linspace(0, 30, 100_001)
    lengths = final - (final - 0.6) * np.exp(-0.11 * ages)
    fecundity = 0.25 / 0.414 * lengths**2
    first = fecundity * np.exp(-np.append(0, np.cumsum((fecundity[1:] + fecundity[:-1]) / 2 * np.diff(ages))))
    assert found.first_reproduction_age == pytest.approx(np.trapezoid(first * ages, ages))
    assert found.state_at_first_reproduction["length"] == pytest.approx(np.trapezoid(first * lengths, ages))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.001, 50), st.floats(0.01, 1), st.floats(0.5, 10), st.floats(0.5, 10))
def test_growth_and_decline_with_a_window_of_reproduction(fertility, death, delay, span):
    found = jaxebt.demography(
        jaxebt.Scenario(Delayed(fertility=fertility, death=death, delay=delay, stop=delay + span), end=1)
    )
    total = brentq(lambda s: fertility * np.exp(-s * delay) * -np.expm1(-s * span) / s - 1, -20.1, 20, xtol=1e-13)
    assert found.growth_rate == pytest.approx(total - death, abs=1e-7)


def test_stable_distribution_and_reproductive_value():
    found = jaxebt.demography(jaxebt.Scenario(Delayed(), end=1))
    distribution, loss = found.structure["newborn"], found.growth_rate + 0.1
    assert distribution.density == pytest.approx(loss * np.exp(-loss * distribution.age), rel=1e-6, abs=0)
    assert distribution.reproductive_value == pytest.approx(np.exp(loss * np.minimum(distribution.age, 5)), rel=1e-5)


class Pulsed(jaxebt.Model):
    """Two kinds, each of which lives through three spawnings."""

    spawning_times = jaxebt.Every(2.0)

    def birth_state(self, env):
        return {"frail": {"risk": 0.3}, "hardy": {"risk": 0.1}}

    def growth(self, i, env):
        return {"risk": 0.0}

    def mortality(self, i, env):
        return i.risk

    def clutch(self, i, env):
        return {"frail": 2.0 * i.age_class, "hardy": i.risk * i.age_class}

    def spawning_mortality(self, i, env):
        return i.age_class / 2


def test_pulses_and_kinds_match_a_leslie_matrix():
    matrix = np.zeros((6, 6))
    for first, risk in ((0, 0.3), (3, 0.1)):
        for age in range(3):
            matrix[[0, 3], first + age] = np.exp(-2 * risk) * age * np.array([2.0, risk])
        matrix[[first + 1, first + 2], [first, first + 1]] = np.exp(-2 * risk) * np.array([1, 0.5])
    (values, right), (_, left) = (np.linalg.eig(each) for each in (matrix, matrix.T))
    stable, worth = (np.abs(v[:, np.linalg.eigvals(m).real.argmax()]) for v, m in ((right, matrix), (left, matrix.T)))
    shares = stable[[0, 3]] / stable[[0, 3]].sum()
    found = jaxebt.demography(jaxebt.Scenario(Pulsed(), end=1))
    assert found.growth_rate == pytest.approx(np.log(values.real.max()) / 2)
    assert list(found.birth_shares.values()) == pytest.approx(shares)
    assert found.maturation_age == pytest.approx(4)
    assert found.structure["hardy"].age[-1] == 6
    after = [(each, np.flatnonzero(each.age == age)[-1]) for each in found.structure.values() for age in (0, 2, 4)]
    assert [each.density[row] for each, row in after] == pytest.approx(stable / stable.sum())
    assert [each.reproductive_value[row] for each, row in after] == pytest.approx(worth / (worth[[0, 3]] @ shares))


def test_one_of_several_populations():
    found = jaxebt.demography(jaxebt.Scenario(Pond(), end=1), population="hunter", environment={"biomass": 3.0})
    assert (found.growth_rate, found.net_reproduction) == pytest.approx((0.15, 1.5))
    with pytest.raises(jaxebt.InputError, match="several populations"):
        jaxebt.demography(jaxebt.Scenario(Pond(), end=1))


def test_no_offspring():
    found = jaxebt.demography(magna(), environment={"food": 5e4})
    assert (found.net_reproduction, found.growth_rate) == (0, -np.inf)
    assert np.isnan([found.generation_time, found.maturation_age]).all()
    assert found.life_expectancy == pytest.approx(20 * (1 - np.exp(-3.5)))


def test_failures():
    with pytest.raises(jaxebt.ComputationError, match="never die"):
        jaxebt.demography(jaxebt.Scenario(Delayed(death=0.0), end=1))
    with pytest.raises(jaxebt.InputError, match="Did you mean 'food'"):
        jaxebt.demography(magna(), environment={"fod": 1.0})
    with pytest.raises(jaxebt.InputError, match=r"environment\.food"):
        jaxebt.demography(magna(), environment={"food": -1.0})


@pytest.mark.parametrize("predator", [3e-4, 4e-4, 7e-4])
def test_hardly_any_offspring(predator):
    """R0 falls from 4e-6 to 5e-18, and r comes ever closer to minus the adults' death rate."""
    scenario = jaxebt.Scenario(FoodChain(), end=1)
    p = SimpleNamespace(**{name: float(value) for name, value in scenario.parameters.items()})
    environment = {"resource": 1e-4, "predator": predator}
    fed = 1e-4 / (1e-4 + p.half_saturation)
    final, shortfall = p.max_length * fed, p.max_length * fed - p.birth_length
    safe, adult = np.log(shortfall / (final - np.array([p.refuge_length, p.maturation_length]))) / p.growth_constant
    terms = np.array([final**2, -2 * final * shortfall, shortfall**2]) * p.max_fecundity * fed
    terms *= np.exp(-p.attack_rate * predator * safe)

    def offspring(gap, by_age=False):
        rates = gap + p.growth_constant * np.arange(3)
        return (terms * np.exp(-rates * adult) / rates * (adult + 1 / rates) ** by_age).sum()

    gap = np.exp(brentq(lambda log: np.log(offspring(np.exp(log))), -60, -3))
    found = jaxebt.demography(scenario, environment=environment)
    assert found.net_reproduction == pytest.approx(offspring(p.death_rate), rel=1e-6, abs=0)
    assert found.growth_rate == pytest.approx(gap - p.death_rate, abs=1e-11)
    distribution = found.structure["newborn"]
    assert distribution.states["length"].max() <= final * (1 + 1e-6)
    if gap > 1e-12:
        assert found.generation_time == pytest.approx(offspring(gap, by_age=True), rel=1e-5)
        assert distribution.reproductive_value[0] == pytest.approx(1, rel=1e-5)
        prey_rate = p.attack_rate * predator + gap
        size = -np.expm1(-prey_rate * safe) / prey_rate + np.exp(-prey_rate * safe) / gap
        assert distribution.density[0] == pytest.approx(1 / size, rel=1e-5, abs=0)
    else:
        assert np.isnan(found.generation_time)
        assert np.isnan(distribution.density).all()
    slope = jax.grad(
        lambda rate: jaxebt.demography(scenario.with_parameters(death_rate=rate), environment=environment).growth_rate
    )
    assert slope(0.01) == pytest.approx(-1, rel=1e-6)


def delayed_growth_rate(delay):
    return lambertw(2.0 * delay).real / delay - 0.1


@pytest.mark.parametrize("delay", [700.0, 5000.0])
def test_very_late_maturation(delay):
    found = jaxebt.demography(jaxebt.Scenario(Delayed(delay=delay), end=1))
    assert found.net_reproduction == pytest.approx(20 * np.exp(-0.1 * delay), rel=1e-9, abs=0)
    assert (found.growth_rate, found.maturation_age) == (pytest.approx(delayed_growth_rate(delay), rel=1e-10), delay)


def test_maturation_that_no_float_survives_to():
    with pytest.warns(jaxebt.AccuracyWarning, match="R0 is out of reach.* at age 50000"):
        found = jaxebt.demography(jaxebt.Scenario(Delayed(delay=5e4), end=1))
    assert (found.net_reproduction, found.growth_rate) == (0, pytest.approx(delayed_growth_rate(5e4), rel=1e-10))
    assert found.structure["newborn"].survival[0] == 1


class Dosed(jaxebt.Model):
    """Fecundity rises from zero without a threshold, and mortality with the root of a dose."""

    onset: float = jaxebt.parameter(5.0)
    dose: float = jaxebt.parameter(0.0, at_least=0)

    def mortality(self, i, env):
        return 0.1 + jnp.sqrt(self.dose)

    def fecundity(self, i, env):
        return jnp.maximum(i.age - self.onset, 0)


def dosed(name, **values):
    return getattr(jaxebt.demography(jaxebt.Scenario(Dosed(**values), end=1)), name)


@pytest.mark.parametrize("onset", [5.0, 900.0])
def test_a_gradual_onset_of_reproduction(onset):
    assert dosed("net_reproduction", onset=onset) == pytest.approx(100 * np.exp(-0.1 * onset), rel=1e-8, abs=0)
    assert jax.jvp(lambda age: dosed("maturation_age", onset=age), (onset,), (1.0,)) == pytest.approx((onset, 1), 1e-9)


@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd, lambda function: jax.jit(jax.grad(function))])
def test_a_derivative_that_does_not_exist_is_named_and_spoils_no_other(mode):
    with pytest.warns(jaxebt.AccuracyWarning, match="'net_reproduction'.* with respect to 'dose' does not exist"):
        slopes = mode(lambda values: dosed("net_reproduction", **values))({"onset": 5.0, "dose": 0.0})
        assert np.isnan(slopes["dose"])
    assert slopes["onset"] == pytest.approx(-10 * np.exp(-0.5), rel=1e-7)


def test_an_infinite_growth_rate_has_no_derivative():
    def rate(fertility):
        return jaxebt.demography(jaxebt.Scenario(Delayed(fertility=fertility), end=1)).growth_rate

    with pytest.warns(jaxebt.AccuracyWarning, match="'growth_rate' with respect to 'fertility'"):
        slopes = np.asarray(jax.vmap(jax.grad(rate))(jnp.array([0.0, 2.0])))
    assert slopes == pytest.approx([np.nan, 0.5 / (5 + 5 / lambertw(10).real)], nan_ok=True)
