"""Runs against the reference series, and the error control."""

import jax
import numpy as np
import pytest
import reference

import jaxebt

BOUNDS = {"prey_escape": 2e-3, "pulex_cycles": 2e-3, "stiff_food": 2e-3, "generation_cycles": 5e-4, "starvation": 1e-2}


def error(name, **solver):
    return reference.error(name, jaxebt.simulate(reference.scenario(name, **solver))["total"])


@pytest.mark.parametrize("name", BOUNDS)
def test_default_solver_meets_the_reference(name):
    assert error(name) <= BOUNDS[name]


@pytest.mark.parametrize("name", BOUNDS)
def test_single_precision_stays_within_twice_the_bound(name):
    with jax.enable_x64(False):
        total = jaxebt.simulate(reference.scenario(name))["total"]
    assert total.dtype == np.float32
    assert reference.error(name, total) <= 2 * BOUNDS[name]


@pytest.mark.parametrize("scheme", ["third_order", "second_order"])
def test_observed_order_is_at_least_two(scheme):
    cycles = [0.5, 0.25, 0.125]
    errors = [error("prey_escape", cycle=cycle, scheme=scheme) for cycle in cycles]
    assert np.all(np.log2(np.divide(errors[:-1], errors[1:])) >= 1.75)


def test_the_variance_makes_the_third_order_scheme_more_accurate():
    assert error("prey_escape") < error("prey_escape", cycle=0.25, scheme="second_order") / 3


def test_textbook_scheme_converges_but_is_less_accurate():
    assert 10 * error("generation_cycles") < error("generation_cycles", scheme="textbook") < 2e-2


@pytest.mark.parametrize("name", ["prey_escape", "generation_cycles", "starvation"])
def test_error_estimate_is_close_to_the_true_error(name):
    estimate = jaxebt.estimate_error(reference.scenario(name))
    assert 0.5 < estimate["total"] / error(name) < 3
    assert "total" in str(estimate)


def test_choose_cycle_meets_a_tolerance_from_any_cycle():
    scenario = jaxebt.choose_cycle(reference.scenario("prey_escape", cycle=0.5, tolerance=5e-4))
    assert scenario.solver.cycle < 0.5
    assert reference.error("prey_escape", jaxebt.simulate(scenario)["total"]) < 5e-4


def test_choose_cycle_is_refused_under_jit_with_the_remedy():
    with pytest.raises(jaxebt.InputError, match="outside them"):
        jax.jit(lambda: jaxebt.choose_cycle(reference.scenario("prey_escape")).cycle)()


def test_the_estimate_allows_for_slow_convergence(checked):
    class Seedlings(jaxebt.Model):
        def immigration(self, env):
            return 1.0

        def mortality(self, i, env):
            return 0.5 / (i.age + 1e-12) ** 0.5

    with pytest.warns(jaxebt.AccuracyWarning):
        run = jaxebt.simulate(jaxebt.Scenario(Seedlings(), times=[1.0]))
    error = abs(run["total"][0] / (2 - 4 / np.e) - 1)
    assert error / 2.5 < run.error_estimate.error < 2 * error
