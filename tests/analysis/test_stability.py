import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from scipy.special import lambertw

import jaxebt
from analysis.cases import Delayed, Metamorph, magna, scenario_of
from analysis.kooijman_metz import Paper
from jaxebt.analysis.spectrum.characteristic import Characteristic
from jaxebt.analysis.steady_state.equilibrium import solved
from jaxebt.models import FoodChain, RosenzweigMacArthur


@pytest.mark.parametrize("case", reference.values("equilibria"))
def test_reference_eigenvalues(case):
    found = jaxebt.stability(scenario_of(case))
    assert found.eigenvalues[0] == pytest.approx(complex(*case["eigenvalue"]), abs=1e-6)
    assert found.stable == (case["eigenvalue"][0] < 0)
    assert (np.diff(found.eigenvalues.real) <= 0).all()


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.floats(0.03, 0.3),
    st.floats(1.1, 30),
    st.sampled_from(["logistic", "chemostat"]),
    st.sampled_from(["both", "reproduction", "feeding", "none"]),
)
def test_other_parameters_match_the_paper(death_rate, enrichment, food, plasticity):
    scenario = magna(food, death_rate=death_rate)
    scenario = scenario.with_parameters(max_food=enrichment * Paper(scenario).food)
    found, paper = jaxebt.stability(scenario, count=12, plasticity=plasticity), Paper(scenario)
    assert found.eigenvalues[0] == pytest.approx(paper.root_near(found.eigenvalues[0], plasticity), abs=1e-6)
    assert found.complete_above < 0
    assert (found.eigenvalues.real > 0).sum() == paper.unstable_roots(plasticity)
    assert found.escape_rates["food"] == pytest.approx(paper.escape_rate, abs=1e-6)


def test_no_root_of_a_delay_equation_is_missed():
    found = jaxebt.stability(jaxebt.Scenario(Delayed(fertility=200.0), end=1), count=21)
    exact = np.array([lambertw(200.0 * 5.0, k) / 5.0 - 0.1 for k in range(-50, 51)])
    exact = exact[exact.real > found.complete_above]
    assert len(exact) == 21
    assert found.eigenvalues == pytest.approx(exact[np.lexsort((-exact.imag, -exact.real.round(9)))], abs=1e-7)


@pytest.mark.parametrize("model", [magna("chemostat", death_rate=0.03).model, FoodChain(), Metamorph()])
def test_the_bound_that_ends_the_count_holds(model):
    function = Characteristic(*solved(jaxebt.equilibrium(jaxebt.Scenario(model, end=1))))
    for real in (0.5 * function.floor, 0.0, 0.05):
        rates = real + 1j * np.geomspace(0.01, 1000, 40)
        gains = [np.abs(function.loop_gains(rate)).max() for rate in rates]
        assert (function.gain_bound(rates) >= gains).all()


@pytest.mark.parametrize("food", ["logistic", "chemostat"])
def test_unstructured_eigenvalues_are_those_of_the_jacobian(food):
    level = 0.164 * 0.2 / 0.8
    regrowth, slope = (
        (0.5 * level * (1 - level / 0.2), 0.5 - 5 * level) if food == "logistic" else (0.5 * (0.2 - level), -0.5)
    )
    control = regrowth * 0.8 / level
    expected = np.roots([1, control - slope, 0.2 * control])
    found = jaxebt.stability(jaxebt.Scenario(RosenzweigMacArthur(food=food), end=1))
    assert np.sort_complex(found.eigenvalues) == pytest.approx(np.sort_complex(expected), rel=1e-7)


def test_an_empty_equilibrium_has_the_growth_rate_of_a_newcomer():
    scenario = magna(death_rate=0.2)
    assert jaxebt.stability(scenario).growth_rate == pytest.approx(jaxebt.demography(scenario).growth_rate, abs=1e-8)


@pytest.mark.parametrize(
    ("scenario", "after"),
    [
        (magna("chemostat", death_rate=0.055).with_times(end=400), 200),
        (magna("chemostat", death_rate=0.065).with_times(end=400), 200),
        (jaxebt.Scenario(Metamorph(), end=250, every=0.25), 150),
    ],
)
def test_a_disturbed_simulation_follows_the_rightmost_eigenvalue(scenario, after):
    found = jaxebt.stability(scenario)
    rest, root = found.equilibrium, found.eigenvalues[0]
    calm, disturbed = (jaxebt.simulate(rest.as_start(food=k * rest["food"])) for k in (1.0, 1.001))
    assert np.asarray(calm["total"]) == pytest.approx(rest["total"], rel=0.01)
    late = calm.times >= after

    def wave(time, rate, frequency, a, b):
        return np.exp(rate * time) * (a * np.cos(frequency * time) + b * np.sin(frequency * time))

    change = np.asarray(disturbed["total"] - calm["total"])[late]
    fit, _ = curve_fit(wave, calm.times[late] - after, change / np.abs(change).max(), (0, 1.02 * root.imag, 0.1, 0.1))
    assert fit[0] == pytest.approx(root.real, rel=0.05)
    assert fit[1] == pytest.approx(root.imag, rel=0.005)


def test_mechanisms_of_generation_cycles():
    scenario = magna("chemostat", death_rate=0.055)
    found, paper = jaxebt.mechanisms(scenario), Paper(scenario)
    assert {name: each.stable for name, each in found.stability.items()} == {
        name: paper.unstable_roots(name) == 0 for name in ("both", "reproduction", "feeding", "none")
    }
    assert found.escape_rates == {"food": pytest.approx(paper.escape_rate)}


@pytest.mark.parametrize(("options", "words"), [({"count": 0}, "count"), ({"plasticity": "fedding"}, "'feeding'")])
def test_bad_arguments(options, words):
    with pytest.raises(jaxebt.InputError, match=words):
        jaxebt.stability(magna(), **options)
