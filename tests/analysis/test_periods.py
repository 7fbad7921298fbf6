import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxebt.analysis.periods import period_of

TIMES = np.arange(500.0)
SHAPES = {
    "sine": np.sin,
    "two peaks": lambda phase: 0.4 * np.sin(phase) + np.sin(2 * phase + 1),
    "three peaks": lambda phase: 0.5 * np.sin(phase) + np.sin(3 * phase),
    "spikes": lambda phase: np.exp(8 * np.cos(phase)),
    "sawtooth": lambda phase: np.angle(1 + 0.95 * np.exp(1j * phase)),
    "damped": lambda phase: np.exp(-0.01 * phase) * np.sin(phase),
}


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(12, 200), st.floats(0, 6), st.sampled_from(sorted(SHAPES)))
def test_period_of_any_shape(period, start, shape):
    values = 5 + SHAPES[shape](start + 2 * np.pi * TIMES / period)
    assert period_of(0.5 * TIMES, values) == pytest.approx(0.5 * period, rel=5e-3)


def test_no_period_without_oscillation():
    series = [
        0 * TIMES,
        3 + 0 * TIMES,
        TIMES,
        np.exp(-TIMES / 100),
        1 + 1e-6 * np.sin(TIMES / 5),
        1 + np.exp(-TIMES / 20) * np.sin(TIMES / 5),
        np.sin(TIMES / 100),
        np.random.default_rng(0).normal(size=500),
        np.where(TIMES < 400, np.sin(TIMES / 5), np.nan),
    ]
    assert np.isnan(jax.vmap(period_of, (None, 0))(TIMES, np.array(series))).all()
    assert np.isnan(period_of(TIMES[:3], TIMES[:3]))
