"""A program for a process with four devices: a run and its gradient, spread over them in each of JAX's ways."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxebt


class Malthus(jaxebt.Model):
    births: float = jaxebt.parameter(0.3)
    deaths: float = jaxebt.parameter(0.1)

    def mortality(self, i, env):
        return self.deaths

    def fecundity(self, i, env):
        return self.births


SCENARIO = jaxebt.Scenario(Malthus(), times=[2], cohorts=jaxebt.Cohort(1.0), solver=jaxebt.Solver(cycle=0.125))


def total(births, deaths):
    return jaxebt.simulate(SCENARIO.with_parameters(births=births, deaths=deaths))["total"][0]


def totals(births, deaths):
    return jax.vmap(total, (0, None))(births, deaths)


def check(function, births):
    """`deaths` is shared, so its derivative is a sum over the devices."""
    exact = np.exp(2 * (np.asarray(births) - 0.1))
    value, slopes = jax.jit(jax.value_and_grad(lambda *rates: jnp.sum(function(*rates)), (0, 1)))(births, 0.1)
    np.testing.assert_allclose([value, slopes[1]], [exact.sum(), -2 * exact.sum()], rtol=1e-7)
    np.testing.assert_allclose(slopes[0], 2 * exact, rtol=1e-7)
    assert slopes[0].sharding.shard_shape((8,)) == (2,)


if __name__ == "__main__":
    explicit, automatic = (jax.make_mesh((4,), ("runs",), (kind,)) for kind in (AxisType.Explicit, AxisType.Auto))
    rates = jax.device_put(np.linspace(0.1, 0.4, 8), NamedSharding(explicit, P("runs")))
    with jax.set_mesh(explicit):
        check(jax.shard_map(totals, in_specs=(P("runs"), P()), out_specs=P("runs")), rates)
        check(totals, rates)
    check(totals, rates)
    np.testing.assert_allclose(totals(rates, 0.1), np.exp(2 * (np.asarray(rates) - 0.1)), rtol=1e-7)
    check(totals, jax.device_put(rates, NamedSharding(automatic, P("runs"))))
