import numpy as np
import pytest
import reference

import jaxebt
from analysis.cases import scenario_of
from jaxebt.analysis.cycles import refinement
from jaxebt.modelling.parameters import replaced
from jaxebt.models import RosenzweigMacArthur

CASES = reference.values("cycles")


def simulated(case):
    return jaxebt.simulate(scenario_of(case, end=2000, cohorts=jaxebt.Cohort(case["founders"])))


def measured(case):
    return jaxebt.cycles(simulated(case), after=1500)


@pytest.mark.parametrize("case", CASES, ids=[case["figure"] for case in CASES])
def test_reference_cycles(case):
    found = measured(case)
    assert found.settled
    assert found.period == pytest.approx(case["period"], rel=0.01)
    for name in ("food", "total"):
        assert [found.minimum[name], found.maximum[name]] == pytest.approx(case[f"{name}_range"], rel=0.02)


def test_types_and_lags_of_the_1988_paper():
    escape, generations = measured(CASES[0]), measured(CASES[1])
    assert (escape.type, generations.type) == ("II", "III")
    assert escape.lag["total"] == pytest.approx(0.25, abs=0.05)
    assert generations.lag["total"] > escape.lag["total"] + 0.05


def unstructured(**parameters):
    start = {"environment": {"food": 0.05}, "cohorts": jaxebt.Cohort(10.0)}
    return jaxebt.Scenario(RosenzweigMacArthur(**parameters), end=600, solver=jaxebt.Solver(cycle=0.25), **start)


def test_rest_and_slow_damping():
    rest, damped = (jaxebt.cycles(jaxebt.simulate(unstructured(max_food=level))) for level in (0.12, 0.23))
    assert (rest.settled, rest.type, np.isnan(rest.period)) == (True, "I", True)
    assert not damped.settled
    assert damped.period == pytest.approx(jaxebt.stability(unstructured(max_food=0.23)).period, rel=0.005)


def test_pseudo_steady_food_solves_its_quadratic():
    scenario = unstructured(food="chemostat").with_times(end=30)
    found, total = jaxebt.pseudo_steady_state(scenario), np.asarray(jaxebt.simulate(scenario)["total"])
    half = (0.2 - 0.164 - 0.007 * total / 0.5) / 2
    assert found.steady == pytest.approx(half + np.sqrt(half**2 + 0.2 * 0.164), rel=1e-4)
    assert abs(found.steady[0] / found.actual[0] - 1) > 0.5


def test_overgrazed_logistic_food_heads_for_zero():
    scenario = unstructured().with_initial(jaxebt.Cohort(100.0)).with_times(end=2)
    assert (jaxebt.pseudo_steady_state(scenario).steady == 0).all()


def test_bad_input():
    result = jaxebt.simulate(unstructured())
    with pytest.raises(jaxebt.InputError, match="at least 16"):
        jaxebt.cycles(result, after=599)
    with pytest.raises(jaxebt.InputError, match="Did you mean 'food'"):
        jaxebt.cycles(result, resource="fod")
    with pytest.raises(jaxebt.InputError, match="simulate"):
        jaxebt.cycles(unstructured())


@pytest.mark.parametrize("every", [28, 35])
def test_sparse_output_does_not_alias(every):
    daily, end = simulated(CASES[0]), 1960  # a multiple of both intervals, so that they share their second run
    sparse = {name: values[: end + 1 : every] for name, values in daily.observables.items()}
    scenario = daily.scenario.with_times(end=end, every=every)
    found = jaxebt.cycles(replaced(daily, {"scenario": scenario, "observables": sparse}))
    assert (found.period, found.settled, found.type) == (pytest.approx(35.4, rel=0.002), True, "II")


@pytest.mark.parametrize(("every", "factor"), [(1, 1), (6, 6), (1.5, 4)])
def test_a_census_at_each_spawning_is_dense_enough(every, factor):
    scenario = jaxebt.Scenario(jaxebt.models.Coho(), end=120, every=every, solver=jaxebt.Solver(cycle=0.1))
    assert refinement(scenario) == factor
