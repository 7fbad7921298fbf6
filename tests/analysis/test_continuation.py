import numpy as np
import pytest
import reference

import jaxebt
from analysis.cases import Pond, magna, scenario_of
from analysis.kooijman_metz import Paper
from jaxebt.analysis.bifurcation import boundaries, branches
from jaxebt.analysis.bifurcation.criteria import Criteria
from jaxebt.analysis.steady_state.newton import Lost
from jaxebt.models import FoodChain, RosenzweigMacArthur

CHAIN = jaxebt.Scenario(FoodChain(), end=1)
UNSTRUCTURED = jaxebt.Scenario(RosenzweigMacArthur(), end=1)


@pytest.mark.parametrize("case", reference.values("hopf_points"))
def test_reference_hopf_points(case):
    name = case["solved_for"]
    value = case["parameters"][name]
    found = jaxebt.continuation(scenario_of(case), name, (0.8 * value, 1.5 * value), points=2, switch=False)
    (hopf,) = (point for point in found.bifurcations if point.kind == "hopf")
    assert (hopf.value, hopf.frequency) == pytest.approx((value, case["frequency"]), rel=1e-6)


def test_food_chain_invasions_and_fold():
    found = jaxebt.continuation(CHAIN, "max_resource", (1e-6, 4e-4), points=100, stability=False)
    assert [(point.kind, point.name) for point in found.bifurcations] == [
        ("invasion", "population"),
        ("fold", ""),
        ("invasion", "predator"),
    ]
    assert [point.value for point in found.bifurcations] == pytest.approx(
        [8.856903e-6, 8.84757e-5, 2.536023e-4], rel=1e-5
    )
    assert [branch.present for branch in found.branches] == [(), ("population",), ("predator", "population")]
    last = found.branches[-1]
    assert len(last["predator"]) == 100
    assert (np.diff(last["predator"]) > 0).all()
    assert last["prey"] == pytest.approx(0.01 / (2500 - 5), rel=1e-6)


def test_the_paradox_of_enrichment():
    found = jaxebt.continuation(UNSTRUCTURED, "max_food", (0.01, 1), log=True)
    food, values = 0.041, {point.kind: point.value for point in found.bifurcations}
    assert values == pytest.approx({"invasion": food, "hopf": 0.164 + 2 * food, "prey_escape": 0.164 + 2 * food})
    empty, full = found.branches
    assert full["total"] == pytest.approx(0.5 * food * (1 - food / full["max_food"]) / 0.0014, rel=1e-6, abs=1e-7)
    assert (full.stable == (full["max_food"] < 0.246 + 1e-6)).all()
    assert (empty.stable == (empty["max_food"] < food + 1e-6)).all()


def test_a_second_population_invades():
    found = jaxebt.continuation(jaxebt.Scenario(Pond(), end=1), "supply", (0.01, 1), points=2, stability=False)
    assert [point.name for point in found.bifurcations] == ["grazer", "hunter"]
    assert found.bifurcations[1].equilibrium["biomass"] == pytest.approx(0.3 / 0.15)


def test_textbook_boundaries():
    ranges = {"death_rate": (0.1, 0.6), "max_food": (0.01, 0.6)}
    found = jaxebt.boundaries(UNSTRUCTURED, ranges, scans=2)
    assert sorted(curve.kind for curve in found.curves) == ["hopf", "invasion", "prey_escape"]
    for curve in found.curves:
        food = 0.164 * curve["death_rate"] / (1 - curve["death_rate"])
        assert curve["max_food"] == pytest.approx(food if curve.kind == "invasion" else 0.164 + 2 * food, rel=1e-5)
        assert (np.diff(curve["death_rate"]) > 0).all()  # so richer water is on the left


def test_the_peninsula_turns_back_on_itself():
    scenario = magna("chemostat")
    found = jaxebt.boundaries(scenario, {"death_rate": (0.04, 0.07), "max_food": (1e5, 3e6)}, log="max_food", scans=2)
    peninsula, shore = sorted((c for c in found.curves if c.kind == "hopf"), key=lambda c: c["max_food"].max())
    rates = peninsula["death_rate"]
    assert rates.max() > 0.0583 > 0.05 > max(rates[0], rates[-1])
    assert (rates[-1], peninsula["max_food"][-1]) == pytest.approx(
        (shore["death_rate"][0], shore["max_food"][0]), rel=1e-4
    )
    assert (shore["death_rate"][-1], shore["frequency"][-1]) == pytest.approx((0.04907467, 0.3492359), rel=1e-5)
    for rate, food, frequency in list(zip(rates, peninsula["max_food"], peninsula["frequency"], strict=True))[::5]:
        paper = Paper(scenario.with_parameters(death_rate=rate, max_food=food))
        assert paper.root_near(1j * frequency) == pytest.approx(1j * frequency, abs=1e-6)


def test_the_fold_in_two_parameters():
    ranges = {"max_resource": (5e-5, 2e-4), "predator_death_rate": (0.01, 0.02)}
    (fold,) = jaxebt.boundaries(CHAIN, ranges, stability=False, scans=2).curves
    assert (fold.kind, fold["max_resource"].min()) == ("fold", pytest.approx(8.84757e-5, rel=1e-5))
    across = jaxebt.continuation(
        CHAIN.with_parameters(predator_death_rate=0.02), "max_resource", (5e-5, 4e-4), points=2, stability=False
    )
    assert fold["max_resource"].max() == pytest.approx(across.bifurcations[0].value, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("deathrate", (0.1, 0.2)), {}, "Did you mean 'death_rate'"),
        (("death_rate", (0.1, 0.1)), {}, "empty"),
        (("death_rate", (-1, 0.1)), {}, "death_rate"),
        (("death_rate", 0.1), {}, "two numbers"),
        (("death_rate", (0, 0.1)), {"log": True}, "above 0"),
        (("death_rate", (0, 0.1)), {"points": 10**9}, "points"),
    ],
)
def test_bad_ranges(arguments, options, words):
    with pytest.raises(jaxebt.InputError, match=words):
        jaxebt.continuation(magna(), *arguments, **options)


def lost(*_):
    raise Lost


@pytest.mark.parametrize(
    ("owner", "name", "value", "words"),
    [
        (Criteria, "hopf", lost, "A Hopf point near max_food = 0.2"),
        (Criteria, "prey_escape", lambda *_: lost, "Prey escape near max_food = 0.2"),
        (branches, "_MOST_BRANCHES", 1, "one through max_food = 0.041 is left out"),
    ],
)
def test_what_a_continuation_leaves_out_is_said(monkeypatch, owner, name, value, words):
    monkeypatch.setattr(owner, name, value)
    with pytest.warns(jaxebt.AccuracyWarning):
        found = jaxebt.continuation(UNSTRUCTURED, "max_food", (0.01, 1), points=2)
    assert any(words in gap for gap in found.gaps)


@pytest.mark.parametrize(
    ("owner", "name", "value", "words"),
    [(boundaries, "_MOST_CURVES", 0, "is left out"), (boundaries._BoundaryFollower, "_left_of", lost, "Which side")],
)
def test_what_a_map_leaves_out_is_said(monkeypatch, owner, name, value, words):
    monkeypatch.setattr(owner, name, value)
    with pytest.warns(jaxebt.AccuracyWarning, match=words):
        found = jaxebt.boundaries(UNSTRUCTURED, {"death_rate": (0.1, 0.6), "max_food": (0.01, 0.6)}, stability=False)
    assert found.gaps
    assert not any(curve.oriented for curve in found.curves)
