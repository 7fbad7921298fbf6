import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from features.test_sized_consumer import Demo
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxebt
from analysis.cases import Pond, magna, pond_moments, scenario_of
from analysis.kooijman_metz import Paper
from jaxebt.models import BUILT_IN, FoodChain, Medfly


@pytest.mark.parametrize("case", reference.values("equilibria"))
def test_reference_equilibria(case):
    found = jaxebt.equilibrium(scenario_of(case))
    own = {"food_density": found["food"], "maturation_age": found.threshold_ages["adult"], **found.observables}
    for name in ("food_density", "birth_rate", "maturation_age", "total", "adults"):
        assert own[name] == pytest.approx(case[name], rel=1e-6)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(0, 0.35), st.floats(1.001, 300), st.floats(0.05, 5), st.sampled_from(["logistic", "chemostat"]))
def test_other_parameters_match_the_paper(death_rate, enrichment, regrowth_rate, food):
    scenario = magna(food, death_rate=death_rate, regrowth_rate=regrowth_rate)
    scenario = scenario.with_parameters(max_food=enrichment * Paper(scenario).food)
    found, paper = jaxebt.equilibrium(scenario), Paper(scenario)
    assert (found["food"], found["birth_rate"]) == pytest.approx((paper.food, paper.birth_rate), rel=1e-6)
    assert found.threshold_ages["adult"] == pytest.approx(paper.maturation(paper.f), rel=1e-6)


def test_gradient_follows_the_paper():
    scenario, names = magna(death_rate=0.1, max_food=4e5), ("death_rate", "maturation_length", "max_age")
    values = {name: float(scenario.parameters[name]) for name in names}
    gradient = jax.grad(lambda values: jaxebt.equilibrium(scenario.with_parameters(**values))["birth_rate"])(values)
    for name, value in values.items():
        low, high = (Paper(scenario.with_parameters(**{name: value * k})).birth_rate for k in (1 - 1e-5, 1 + 1e-5))
        assert gradient[name] == pytest.approx((high - low) / (2e-5 * value), rel=1e-5)


def test_batches_mark_what_is_out_of_range():
    found = jax.jit(jax.vmap(lambda rate: jaxebt.equilibrium(magna().with_parameters(death_rate=rate))))(
        jnp.array([0.05, 0.5, -1.0])
    )
    assert found["food"][:2] == pytest.approx([Paper(magna()).food, 2e5])
    assert (found.ok.tolist(), found.empty.tolist()) == ([True, True, False], [False, True, False])


def test_only_the_empty_equilibrium():
    found = jaxebt.equilibrium(magna(death_rate=0.5))
    assert (found["total"], found["food"]) == (0, pytest.approx(2e5))
    assert "Only the empty equilibrium exists" in found.message
    assert "nothing limits" in jaxebt.equilibrium(jaxebt.Scenario(Medfly(), end=1)).message


def test_food_chain():
    scenario = jaxebt.Scenario(FoodChain(), end=1)
    found = jaxebt.equilibrium(scenario)
    assert [found[name] for name in ("resource", "predator", "birth_rate")] == pytest.approx(
        [1.561273e-4, 1.270330e-4, 2.76130e-4], rel=1e-5
    )
    assert jaxebt.equilibrium(scenario, absent=["predator"])["resource"] == pytest.approx(8.856903e-6, rel=1e-6)


def test_a_predator_that_cannot_invade_persists_and_a_guess_finds_the_saddle():
    scenario = jaxebt.Scenario(FoodChain(max_resource=1.5e-4), end=1)
    upper = jaxebt.equilibrium(scenario)
    saddle = jaxebt.equilibrium(scenario, guess={"resource": 9.2e-6, "predator": 1e-5, "birth_rate": 7e-6})
    assert 0 < saddle["predator"] < upper["predator"] / 3
    assert jaxebt.stability(upper, count=1).stable
    assert jaxebt.stability(saddle, count=1).growth_rate > 0


def test_users_model():
    found = jaxebt.equilibrium(jaxebt.Scenario(Demo(), end=1))
    assert [found[name] for name in ("resource", "birth_rate", "sizes")] == pytest.approx(
        [1.1552227693, 0.2663910827, 1.2980773479], rel=1e-6
    )


@pytest.mark.parametrize("arrivals", [0.0, 0.02])
def test_several_populations_rest_and_respond_as_their_moments(arrivals):
    found = jaxebt.equilibrium(jaxebt.Scenario(Pond(), end=1).with_parameters(**{"hunter.arrivals": arrivals}))
    state = jnp.array([found[name] for name in ("food", "grazer.total", "biomass", "hunter.total")])
    assert state.min() > 0
    assert np.abs(pond_moments(state, arrivals)).max() < 1e-8
    stability = jaxebt.stability(found)
    expected = np.linalg.eigvals(jax.jacfwd(pond_moments)(state, arrivals))
    expected = expected[expected.real > stability.complete_above]
    assert len(expected) >= 3
    assert np.sort_complex(stability.eigenvalues) == pytest.approx(np.sort_complex(expected), abs=1e-6)


def test_structure_adds_up():
    found = jaxebt.equilibrium(magna())
    distribution = found.structure["newborn"]
    assert np.trapezoid(distribution.density, distribution.age) == pytest.approx(found["total"], rel=1e-4)
    assert np.interp(found.threshold_ages["adult"], distribution.age, distribution.states["length"]) == pytest.approx(
        2.5
    )


@pytest.mark.parametrize(
    ("model", "analysis", "words"),
    [
        ("coho", lambda coho: jaxebt.continuation(coho, "eggs", (1, 2)), "pulsed.*periodic_continuation"),
        ("daphnia_moulting", jaxebt.stability, "moults"),
        ("daphnia_moulting", jaxebt.demography, "moults"),
    ],
)
def test_uncovered_features_are_refused(model, analysis, words):
    with pytest.raises(jaxebt.InputError, match=words):
        analysis(jaxebt.Scenario(BUILT_IN[model](), end=1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"absent": ["fish"]}, "fish"),
        ({"guess": {"food": 1e5}}, "birth rate"),
        ({"guess": {"fod": 1, "birth_rate": 1}}, "Did you mean 'food'"),
        ({"guess": {"food": -1, "birth_rate": 1}}, "guess.food"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(jaxebt.InputError, match=words):
        jaxebt.equilibrium(magna(), **options)


def test_stalling_just_short_of_maturation():
    """The ages solve R0 = 1 in closed form. At the lowest death rate, length would stall within 1e-21 mm."""
    scenario = jaxebt.Scenario(jaxebt.models.DaphniaPulex(), end=1)
    for rate in (0.04, 0.022):
        found = jaxebt.equilibrium(scenario.with_parameters(death_rate=rate))
        age, final = found.threshold_ages["adult"], 3.5 * found["food"] / (0.164 + found["food"])
        gap = final - 1.4
        squares = final**2 / rate - 2 * final * gap / (rate + 0.11) + gap**2 / (rate + 0.22)
        assert final / 3.5 * np.exp(-rate * age) * squares == pytest.approx(1, rel=1e-6)
    with pytest.raises(jaxebt.ComputationError, match="just short of a threshold"):
        jaxebt.equilibrium(scenario.with_parameters(death_rate=0.01))


@pytest.mark.parametrize("excess", [-1e-2, -1e-4, 1e-4, 1e-3, 1e-2, 1e-1])
def test_the_predator_is_found_right_up_to_its_fold(excess):
    found = jaxebt.equilibrium(jaxebt.Scenario(FoodChain(max_resource=8.84757e-5 * (1 + excess)), end=1))
    assert (found["predator"] > 0) == (excess > 0)
