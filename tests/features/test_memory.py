"""Delayed and averaged values of the environment."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt
from features import defaults, differentiated, slope, values_of
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")


class Laggard(jaxebt.Model):
    """Births follow the food of some time ago, and deaths its mean over a window."""

    lag: float = parameter(1.37)
    window: float = parameter(0.93)
    gap: float = parameter(0.61)
    appetite: float = parameter(0.8)

    memory = 2.0

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 1 - env.food - impact.eating}

    def fecundity(self, i, env):
        return 1.5 * env.delayed("food", self.lag)

    def mortality(self, i, env):
        return 1 - env.average("food", self.window, self.gap)

    def impact(self, i, env):
        return {"eating": self.appetite * env.food}


# The feeding puts a jump into the past, and makes the cycles unequal. Gradients to a delay are then first order.
SCENARIO = jaxebt.Scenario(
    Laggard(),
    end=6,
    cohorts=jaxebt.Cohort(0.2),
    events=[jaxebt.Feed(2.3, food=0.5)],
    solver=jaxebt.Solver(cycle=1 / 256, slots=2),
)


def method_of_steps(lag, window, gap, appetite):
    """Food, number and the integral of food, in pieces shorter than any delay."""
    pieces = [(0.0, lambda t: np.array([1, 0.2, t]))]

    def past(t):
        return next((solution for stop, solution in pieces if t <= stop), pieces[-1][1])(t)

    def change(t, y):
        mean = (past(t - gap)[2] - past(t - gap - window)[2]) / window
        return [1 - y[0] - appetite * y[0] * y[1], (1.5 * past(t - lag)[0] - 1 + mean) * y[1], y[0]]

    y = np.array([1, 0.2, 0])
    for stop in np.union1d(np.arange(0.5, 6.1, 0.5), [2.3, 2.3 + lag]):
        solution = solve_ivp(change, (pieces[-1][0], stop), y, rtol=1e-10, atol=1e-12, dense_output=True)
        pieces.append((stop, solution.sol))
        y = solution.y[:, -1] + [0.5 * (stop == 2.3), 0, 0]
    return np.transpose([past(t)[:2] for t in SCENARIO.times])


def test_values_match_the_delay_equations():
    values = values_of(SCENARIO)
    np.testing.assert_allclose([values["food"], values["total"]], method_of_steps(**defaults(Laggard())), rtol=1e-3)


@pytest.mark.parametrize("parameter_name", SCENARIO.parameters)
def test_gradients_match_the_delay_equations(parameter_name):
    found = [differentiated(SCENARIO, name)[1].parameters[parameter_name] for name in ("food", "total")]
    np.testing.assert_allclose(found, slope(method_of_steps, defaults(Laggard()), parameter_name)[:, -1], rtol=1e-2)


def test_looking_back_beyond_the_memory_gives_no_number():
    assert np.isnan(values_of(SCENARIO.with_parameters(lag=2.5))["total"]).all()
