"""Batches: one by one on a CPU, side by side elsewhere, in fixed steps, and spread over devices."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from engine import on_devices
from numpy.testing import assert_allclose

import jaxebt


class Fading(on_devices.Malthus):
    """Beside the animals a tracer decays, which sets the steps that a cycle needs."""

    decay: float = jaxebt.parameter(0.5)

    def initial_environment(self):
        return {"tracer": 1.0}

    def environment(self, env, impact):
        return {"tracer": -self.decay * env.tracer}


RATES = np.array([[0.3, 0.1, 0.5], [0.2, 0.15, 1.0], [0.3, 0.1, 30.0]])


def slopes_of_batch(**solver):
    def outcome(rates):
        settings = jaxebt.Solver(cycle=0.125, **solver)
        result = jaxebt.simulate(
            jaxebt.Scenario(Fading(*rates), times=[2], cohorts=jaxebt.Cohort(1.0), solver=settings)
        )
        return result["total"][0] + result["tracer"][0], result.status

    return jax.jit(jax.vmap(jax.value_and_grad(outcome, has_aux=True)))


EXACT = jax.vmap(jax.value_and_grad(lambda rates: jnp.exp(2 * (rates[0] - rates[1])) + jnp.exp(-2 * rates[2])))


@pytest.mark.parametrize(("steps", "double"), [(1, False), (2, True)])
def test_fixed_steps_match_the_closed_form_or_say_that_they_are_too_few(steps, double):
    with jax.enable_x64(double):
        (values, status), slopes = jax.device_get(slopes_of_batch(steps=steps)(RATES))
    assert values.dtype == (np.float64 if double else np.float32)
    assert list(status) == [jaxebt.Status.OK, jaxebt.Status.OK, jaxebt.Status.STEPS]
    assert np.isnan([values[2], *slopes[2]]).all()
    for found, exact in zip((values, slopes), EXACT(RATES), strict=True):
        assert_allclose(found[:2], exact[:2], rtol=1e-6 if double else 2e-5)


def test_a_fit_in_fixed_steps_and_single_precision_finds_the_closed_form():
    times = np.arange(1.0, 9.0)
    counts = {"time": times, "total": np.exp(0.2 * times + 0.01 * np.array([1, -1, -1, 1, 1, -1, -1, 1]))}
    with jax.enable_x64(False):
        settings = jaxebt.Solver(cycle=0.25, steps=1)
        scenario = jaxebt.Scenario(on_devices.Malthus(), end=8, cohorts=jaxebt.Cohort(1.0), solver=settings)
        problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free={"births": 0.5})
        assert jaxebt.fit(problem, starts=3).estimates["births"] == pytest.approx(0.3, rel=1e-4)


def test_fixed_steps_leave_no_loop_whose_length_depends_on_data():
    text = jax.export.export(slopes_of_batch(steps=2), platforms=["cuda"])(RATES).mlir_module()
    conditions = re.findall(r"cond \{(.*?)\} do", text, re.DOTALL)
    assert conditions
    for each in conditions:
        assert set(re.findall(r"stablehlo\.(\w+)", each)) <= {"constant", "compare", "return"}
        assert re.search(r"LT, %iterArg\w*, %c\w*, SIGNED : \(tensor<i\d+>", each)  # a counter against a constant


def test_the_program_for_a_gpu_is_vectorised_and_right():
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    program = jax.export.export(slopes_of_batch(rtol=1e-7), platforms=["cuda"], disabled_checks=anywhere)(RATES)
    assert "tensor<3x24xf64>" in program.mlir_module()  # runs by slots
    assert "x24x2xf64>" not in program.mlir_module()  # how a CPU is made to store an array
    (values, _), slopes = program.call(RATES)
    for found, exact in zip((values, slopes), EXACT(RATES), strict=True):
        assert_allclose(found, exact, rtol=1e-6, atol=1e-12)


def test_runs_and_gradients_spread_over_a_mesh_of_devices():
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count=4"
    settings = {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, on_devices.__file__], env=os.environ | settings, check=True, timeout=600)
