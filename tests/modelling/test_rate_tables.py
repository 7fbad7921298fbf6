import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from jaxebt.modelling.rewriting.graph import Graph, ordered


def rewritten(function, size):
    graph, number = Graph(), jax.ShapeDtypeStruct((), float)
    inputs = [graph.input("i", "length", number), graph.input("parameter", "table", number.update(shape=(size,)))]
    (result,) = graph.applied(function, inputs)
    return result, [node.op for node in ordered([result])]


@pytest.mark.parametrize("period", [None, 7.5])
@pytest.mark.parametrize("size", [2, 5, 40, 500])
def test_a_table_keeps_its_values_and_slopes(size, period):
    random = np.random.default_rng(size)
    points, values = np.sort(random.uniform(-1, 5, size)), random.uniform(0, 1, size)

    def written(x, values):
        return jnp.interp(x, points, values, period=period)

    node, operations = rewritten(written, size)
    assert operations == ["input", "input", "interp"]
    at = np.r_[random.uniform(-9, 15, 50), [] if period else points[[0, 1, -1]]]
    both = [
        jax.jit(jax.vmap(jax.value_and_grad(each, (0, 1)), (0, None)))(at, values) for each in (node.apply, written)
    ]
    for found, expected in zip(*map(jax.tree.leaves, both), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    "written",
    [
        lambda x, values: jnp.interp(x, np.arange(3), values, left=0),
        lambda x, values: jnp.interp(x, np.arange(3), values, right="extrapolate"),
        lambda x, values: jnp.interp(x, np.array([0, 1, 1]), values),
        lambda x, values: jnp.interp(x, values[np.array([0, 1, 1])], values),
    ],
)
def test_other_tables_are_left_as_written(written):
    assert "interp" not in rewritten(written, 3)[1]


def test_a_table_s_points_may_be_parameters():
    def written(x, points):
        return jnp.interp(x, points, np.array([0.0, 1.0, 0.2]))

    node, operations = rewritten(written, 3)
    assert operations[-1] == "interp"
    at, points = np.linspace(0, 40, 9), np.array([4.0, 22.0, 31.0])
    lean = lambda x, points: node.apply(x, points, node.inputs[2].apply())  # noqa: E731
    both = [jax.vmap(jax.value_and_grad(each, (0, 1)), (0, None))(at, points) for each in (lean, written)]
    for found, expected in zip(*map(jax.tree.leaves, both), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


def test_survival_under_a_life_table():
    class Tabled(jaxebt.Model):
        peak: float = jaxebt.parameter(0.5)

        def mortality(self, i, env):
            return jnp.interp(i.age, np.array([0, 1, 3]), jnp.array([0.1, self.peak, 0.0]))

    def hazard(peak):
        scenario = jaxebt.Scenario(Tabled(peak=peak), end=4, cohorts=jaxebt.Cohort(1), solver=jaxebt.Solver(cycle=0.25))
        return -jnp.log(jaxebt.simulate(scenario)["total"][-1])

    assert jax.jvp(hazard, (0.5,), (1.0,)) == pytest.approx((0.05 + 1.5 * 0.5, 1.5), rel=1e-12)
