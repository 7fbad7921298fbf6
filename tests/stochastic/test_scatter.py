"""The scatter of replicates in the bands of a forecast."""

import numpy as np
import pytest
from scipy import stats
from stochastic.branching import LINEAR

import jaxebt
from jaxebt.calibration.estimates.bands import Band
from jaxebt.calibration.forecasts import Forecast
from jaxebt.calibration.scatter import combined


@pytest.mark.parametrize(("kind", "scale"), [("normal", lambda x: x), ("lognormal", np.exp)])
def test_independent_errors_add_in_their_squares(kind, scale):
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)[:, None]
    band = Band(np.zeros(1), *scale(np.array([[1.0], [0.9], [1.1], [1 - 1.96 * 0.3], [1 + 1.96 * 0.3]])))
    wider = combined(band, scale(1 + 0.4 * normal), jaxebt.Noise(kind))
    expected = scale(1 + 1.96 * 0.5 * np.array([-1, 1]))
    np.testing.assert_allclose([wider.lower[0], wider.upper[0]], expected, rtol=3e-3, atol=3e-3)


def test_without_other_errors_a_dying_culture_has_binomial_limits():
    scenario, survival = LINEAR.with_parameters(births=0.0), np.exp(-0.6 * LINEAR.times)
    sampled = Band(LINEAR.times, *[0.5 * 2 * survival] * 5)  # half of the culture is counted
    noises = {"total": jaxebt.Noise("normal")}
    forecast = Forecast({("", "total"): sampled}, {"": scenario}, noises, {}, None, (), None)
    wider = jaxebt.with_scatter(forecast, volume=45.0, replicates=2000)
    band = wider.bands["", "total"]
    exact = stats.binom.ppf([[0.025], [0.975]], 90, survival)
    np.testing.assert_allclose(np.array([band.lower, band.upper]) * 45 / 0.5, exact, atol=1.01)
    assert "2,000 replicates" in repr(wider)
    with pytest.raises(jaxebt.InputError, match="already"):
        jaxebt.with_scatter(wider)
