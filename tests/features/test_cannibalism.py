"""Pairwise interaction: fish eat those of about a third of their own size, and grow on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from features import defaults, differentiated, slope, values_of
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")


class Cannibal(jaxebt.Model):
    voracity: float = parameter(0.5)
    best_ratio: float = parameter(0.3)
    gain: float = parameter(0.4)

    def attack(self, eater, victim):
        return self.voracity * eater.size * jnp.exp(-(((victim.size / eater.size - self.best_ratio) / 0.3) ** 2))

    def birth_state(self, env):
        return {"size": 0.3}

    def interaction(self, i, other, env):
        return {"risk": self.attack(other, i), "meals": self.attack(i, other) * other.size}

    def growth(self, i, env):
        return {"size": 0.3 * (2 - i.size) + self.gain * i.meals}

    def mortality(self, i, env):
        return 0.1 + i.risk

    def fecundity(self, i, env):
        return 0.5 * i.size**2

    def observables(self, i, env):
        return {"biomass": i.size}


LAKE = jaxebt.Scenario(Cannibal(), end=4, cohorts=jaxebt.Cohort(1.0, size=1.2), solver=jaxebt.Solver(cycle=0.125))


def along_characteristics(count, voracity, best_ratio, gain):
    """Heun steps for the founders (first) and a density over birth times, which the trapezoidal rule sums."""
    step = 4 / count

    def with_newborns(y):
        y = np.column_stack([y, [0.3, 0]])
        weights = np.array([1, step / 2, *[step] * (y.shape[1] - 3), step / 2])
        y[1, -1] = weights @ (0.5 * y[0] ** 2 * y[1]) / (1 - step / 2 * 0.5 * 0.3**2)
        return y, weights

    def change(y, weights):
        size, number = y[0], y[1] * weights
        attack = voracity * size * np.exp(-(((size[:, None] / size - best_ratio) / 0.3) ** 2))
        return np.array([0.3 * (2 - size) + gain * (number * size) @ attack, -(0.1 + attack @ number) * y[1]])

    y, weights = np.array([[1.2, 0.3], [1, 0.5 * 1.2**2]]), np.array([1.0, 0.0])
    for _ in range(count):
        first = change(y, weights)
        second = change(*with_newborns(y + step * first))[:, :-1]
        y, weights = with_newborns(y + step * (first + second) / 2)
    return np.array([weights @ y[1], weights @ (y[0] * y[1])])


def converged(**parameters):
    """Richardson's extrapolation, good to 1e-6."""
    return (4 * along_characteristics(200, **parameters) - along_characteristics(100, **parameters)) / 3


def test_values_match_a_converged_solution():
    values = values_of(LAKE)
    np.testing.assert_allclose([values["total"][-1], values["biomass"][-1]], converged(**defaults(Cannibal())), 1e-4)


@pytest.mark.parametrize("parameter_name", LAKE.parameters)
def test_gradients_match_a_converged_solution(parameter_name):
    found = [differentiated(LAKE, name)[1].parameters[parameter_name] for name in ("total", "biomass")]
    np.testing.assert_allclose(found, slope(converged, defaults(Cannibal()), parameter_name), rtol=1e-3)


class Hierarchy(jaxebt.Model):
    """Each dies in proportion to the number of those that are more than `ratio` times its size."""

    ratio: float = parameter(1.0)
    arrivals: float = parameter(1.0)

    def birth_state(self, env):
        return {"size": 1.0}

    def immigration(self, env):
        return self.arrivals

    def growth(self, i, env):
        return {"size": 1.0}

    def interaction(self, i, other, env):
        return {"risk": jnp.where(other.size > self.ratio * i.size, 0.5, 0.0)}

    def mortality(self, i, env):
        return i.risk


def test_a_strict_hierarchy_has_its_closed_form():
    """The number follows N' = 1 - N**2 / 4."""
    scenario = jaxebt.Scenario(Hierarchy(), times=[3], solver=jaxebt.Solver(cycle=0.25, check=False))
    assert jaxebt.simulate(scenario)["total"][0] == pytest.approx(2 * np.tanh(1.5), rel=2.5e-5)


@pytest.mark.parametrize(("ratio", "arrivals", "bounds"), [(2.1, 0.0, 1e-13), (3.1, 1.0, [6e-5, 3e-4])])
def test_the_derivative_follows_a_sharp_edge(ratio, arrivals, bounds):
    """Only the large founder kills, and only until the others have outgrown the edge. Equals spare each other."""
    founders = [jaxebt.Cohort(1.0, size=4.0), jaxebt.Cohort(1.0 - arrivals)]
    solver = jaxebt.Solver(cycle=1 / 16, check=False)
    scenario = jaxebt.Scenario(Hierarchy(arrivals=arrivals), times=[2], cohorts=founders, solver=solver)

    def exact(ratio):
        born = (np.arange(20_000) + 0.5) / 10_000 if arrivals else np.zeros(1)
        exposed = jnp.minimum((4 + born - ratio) / (ratio - 1), 2 - born)
        return 1 + jnp.exp(-0.5 * exposed).mean() * (1 + arrivals)

    def total(ratio):
        return jaxebt.simulate(scenario.with_parameters(ratio=ratio))["total"][0]

    found, true = (np.array(jax.jit(jax.value_and_grad(each))(ratio)) for each in (total, exact))
    np.testing.assert_array_less(abs(found / true - 1), bounds)
