"""Rearranging a program for the CPU changes no value, and a failure to do so costs only time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from engine.on_devices import total
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxebt
from jaxebt.engine.numerics import deferred, fusion
from jaxebt.engine.numerics.fusion import fused

OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: -a * jnp.tanh(b),
    lambda a, b: a / (1 + b**2),
    lambda a, b: jnp.where(a < b, b, 0.0),
    lambda a, b: jnp.maximum(a, abs(b)),
    lambda a, b: jnp.mean(a * jnp.cos(b)),
    lambda a, b: jnp.ravel(a)[-1] + b,
    lambda a, b: jax.lax.dynamic_index_in_dim(jnp.ravel(a), jnp.argmax(b), keepdims=False) * b,
    lambda a, b: jax.lax.cond(jnp.sum(a) > 0, lambda: a * b, lambda: a - b),
]
STEPS = st.tuples(st.sampled_from(range(len(OPERATIONS))), st.integers(1, 8), st.integers(1, 8))


def total_of(program):
    return lambda point: sum(map(jnp.sum, jax.tree.leaves(program(point))))


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.lists(STEPS, min_size=15, max_size=25), st.sampled_from([4, 24, 27]))
def test_random_programs_keep_their_values_and_derivatives(steps, cohorts):
    def program(parameters):
        def cycle(states, row):
            values = [*parameters, row, *states]
            for operation, first, second in steps:
                values.append(OPERATIONS[operation](values[-first], values[-second]))
            return [jnp.sin(old + new) for old, new in zip(states, values[::-1], strict=False)], jnp.sum(values[-5])

        start = np.random.default_rng(0).normal(size=(5, cohorts))
        return jax.lax.scan(cycle, list(start[:3]), start[3:])

    point = jnp.array([0.3, -0.7, 1.1, 0.5])
    traced = jax.make_jaxpr(
        lambda point: (program(point), jax.jacfwd(program)(point), jax.grad(total_of(program))(point))
    )(point)
    plain = jax.jit(jax.extend.core.jaxpr_as_fun(traced))(point)
    for found, expected in zip(jax.jit(lambda point: fused(traced, [point], 4))(point), plain, strict=True):
        assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


def test_a_run_is_the_same_without_it(monkeypatch):
    def totals():
        return jax.jit(lambda each: jaxebt.simulate(each)["total"])(reference.scenario("starvation", end=60, cycle=0.5))

    found = totals()
    monkeypatch.setenv("JAXEBT_FUSION", "0")
    monkeypatch.setattr(deferred, "fused", None)
    assert_allclose(totals(), found, rtol=1e-12)


def test_a_very_large_loop_is_compiled_in_kernels(monkeypatch):
    monkeypatch.setattr(fusion, "_LARGEST_LOOP", 0)
    traced = jax.make_jaxpr(lambda x: jax.lax.scan(lambda x, _: (x / 2 + 1, x), x, length=4))(0.0)
    compiled = jax.jit(lambda x: fused(traced, [x], 0)).lower(0.0).compile()
    assert "xla_cpu_small_call" not in compiled.as_text()
    assert compiled(0.0)[1].tolist() == [0, 1, 1.5, 1.75]


def test_close_constants_stay_apart_however_numpy_prints_them():
    close = [np.asarray(1.0), np.asarray(1 + 2.0**-40)]
    traced = jax.make_jaxpr(lambda x: x * close[1] - x * close[0])(1.0)
    with np.printoptions(precision=1, suppress=True):
        assert jax.jit(lambda x: fused(traced, [x], 0))(1.0) == [2.0**-40]


@pytest.mark.parametrize("exponent", [0.75, -1.3, 0.0, 1.0, 4.0, -3.0])
def test_powers_keep_their_values_at_zero_and_below(exponent):
    bases = np.array([-2.5, -1, 0, 1e-9, 0.3, 1, 7e4, np.inf, np.nan])
    found = jax.jit(lambda *given: fused(jax.make_jaxpr(jax.lax.pow)(*given), given, 0))(bases, exponent)[0]
    with np.errstate(all="ignore"):
        assert_allclose(found, bases**exponent, rtol=2e-14)


def test_logarithms_are_right_to_rounding():
    ordinary = [*np.geomspace(1e-300, 1e300, 999), *(1 + np.geomspace(-1e-15, -0.4, 99)), 1 + 1e-12]
    numbers = np.array([*ordinary, 1, 0, -1, np.inf, np.nan])
    found = jax.jit(lambda x: fused(jax.make_jaxpr(jnp.log)(x), [x], 0))(numbers)[0]
    with np.errstate(all="ignore"):
        assert_allclose(found, np.log(numbers), rtol=1e-15)


def test_a_run_is_still_right_if_a_new_jax_breaks_the_rearranging(monkeypatch):
    monkeypatch.setattr(deferred, "fused", None)
    with pytest.warns(RuntimeWarning, match="right but slow"):
        assert jax.jit(lambda births: total(births, 0.1))(0.3) == pytest.approx(np.exp(0.4), rel=1e-8)
