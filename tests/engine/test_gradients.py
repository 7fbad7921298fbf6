"""Derivatives against the reference elasticities and a closed form, in both modes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import jaxebt
from jaxebt.engine import scan


def log_mean(scenario):
    # The offset is for a run whose founders starve at once.
    return jnp.log(jaxebt.simulate(scenario)["total"].mean() + 1e-30)


# To the whole scenario, so that the runs of one model share a compiled program.
gradient = jax.jit(jax.grad(log_mean))


def short(name, **solver):
    return reference.scenario(name, end=60, cycle=0.125, **solver)


BOUNDS = {
    "prey_escape": 0.014,
    "generation_cycles": 0.006,
    "pulex_cycles": 0.02,
    "starvation": 0.018,
    "stiff_food": 0.002,
}


def check_elasticities(name):
    scenario, expected = short(name), reference.RUNS[name]["elasticity"]
    slopes = gradient(scenario).parameters
    assert all(np.isfinite(each) for each in slopes.values())
    found = {key: float(slopes[key] * scenario.parameters[key]) for key in expected}
    assert found == pytest.approx(expected, abs=BOUNDS[name])


@pytest.mark.parametrize("name", reference.RUNS)
def test_elasticities_match_the_reference(name):
    check_elasticities(name)


def test_forward_and_reverse_mode_agree_where_cycles_take_many_steps():
    scenario = short("stiff_food")
    values = {name: scenario.parameters[name] for name in reference.RUNS["stiff_food"]["elasticity"]}
    forward = jax.jit(jax.jacfwd(lambda values: log_mean(scenario.with_parameters(**values))))(values)
    reverse = gradient(scenario).parameters
    assert_allclose([forward[name] for name in values], [reverse[name] for name in values], rtol=1e-9)


def test_textbook_scheme_misses_the_age_at_maturation():
    scenario = short("generation_cycles", scheme="textbook")
    slope = jax.jit(jax.jacfwd(lambda length: log_mean(scenario.with_parameters(maturation_length=length))))(2.5)
    assert slope == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"maturation_length": 50.0},
        {"max_fecundity": 0.0, "max_age": 20.0},
        {"death_rate": 40.0},
        {"initial.food": 0.0},
    ],
    ids=["before the first birth", "extinct by age", "extinct by underflow", "no food"],
)
def test_gradients_are_finite_at_the_edges(changes):
    slopes = gradient(short("prey_escape").with_parameters(**changes))
    assert all(np.isfinite(each).all() for each in jax.tree.leaves(slopes))


def test_a_failed_run_has_no_plausible_gradient():
    scenario = jax.jit(lambda rate: short("prey_escape").with_parameters(death_rate=rate))(-1.0)
    assert np.isnan(gradient(scenario).parameters["death_rate"])


def test_single_precision_gradients_are_finite_and_close():
    with jax.enable_x64(False):
        for name in ("prey_escape", "generation_cycles"):
            check_elasticities(name)


class Malthus(jaxebt.Model):
    """Beside it decays a fast tracer, which makes every cycle take more steps than the adjoint keeps."""

    births: float = jaxebt.parameter(0.3)
    deaths: float = jaxebt.parameter(0.1)
    rtol = 1e-8

    def initial_environment(self):
        return {"tracer": 1.0}

    def environment(self, env, impact):
        return {"tracer": -20 * self.deaths * env.tracer}

    def mortality(self, i, env):
        return self.deaths

    def fecundity(self, i, env):
        return self.births


def outcome(rates, end=None):
    scenario = jaxebt.Scenario(Malthus(*rates), end=end, times=[0.3, 2.6], cohorts=jaxebt.Cohort(2.0))
    result = jaxebt.simulate(scenario)
    return result["total"].sum() + result["tracer"][-1]


def exact(rates):
    return 2 * jnp.exp((rates[0] - rates[1]) * jnp.array([0.3, 2.6])).sum() + jnp.exp(-52 * rates[1])


@pytest.mark.parametrize(
    "derivative",
    [jax.hessian, lambda f: jax.grad(lambda rates: jax.vmap(f)(jnp.stack([rates, 1.5 * rates])).sum())],
    ids=["hessian", "grad of vmap"],
)
def test_nested_transformations_match_the_closed_form(derivative):
    rates = jnp.array([0.3, 0.1])
    assert_allclose(jax.jit(derivative(outcome))(rates), derivative(exact)(rates), rtol=1e-6)


def test_a_long_run_is_recomputed_in_blocks_with_the_same_gradient(monkeypatch):
    monkeypatch.setattr(scan, "TAPE_BYTES", 0)
    rates = jnp.array([0.3, 0.1])
    # An end of its own, so that no other test's traced program is used again.
    assert_allclose(jax.jit(jax.grad(lambda rates: outcome(rates, end=3.1)))(rates), jax.grad(exact)(rates), rtol=1e-6)


class Visitors(jaxebt.Model):
    stay: float = jaxebt.parameter(5.0)
    lifespan = 6.0
    cycle = 1 / 16

    def immigration(self, env):
        return 2.0

    def mortality(self, i, env):
        return 0.1

    def lethal_thresholds(self, i, env):
        return {"gone": i.age - self.stay}


@jax.jit
@jax.value_and_grad
def visitors(stay):
    return jaxebt.simulate(jaxebt.Scenario(Visitors(stay), times=[12]))["total"][0]


@pytest.mark.parametrize("stay", [5.0, 5.002, 5.02, 5.03125], ids="stay={}".format)
def test_an_age_limit_has_its_derivative_on_and_off_the_cycle_grid(stay):
    total, slope = visitors(stay)
    assert total == pytest.approx(20 * (1 - np.exp(-0.1 * stay)), rel=2e-3)
    assert slope == pytest.approx(2 * np.exp(-0.1 * stay), rel=0.02)


@pytest.mark.parametrize("function", [log_mean, jax.grad(log_mean)], ids=["run", "gradient"])
def test_lowers_for_accelerators_without_a_host_callback(function):
    leaves, tree = jax.tree.flatten(short("prey_escape"))
    flat = jax.jit(lambda leaves: jax.tree.leaves(function(jax.tree.unflatten(tree, leaves))))
    text = jax.export.export(flat, platforms=["cuda", "tpu"])(leaves).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text
