"""Young whose state settles far faster than the cycle, also in seasons when there are few of them or none."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt


class Larvae(jaxebt.Model):
    """The gut of the smallest turns over twenty times a day."""

    floor: float = jaxebt.parameter(0.0)

    def immigration(self, env):
        return jnp.maximum(jnp.cos(2 * jnp.pi * env.time / 100), 0) ** 2 + self.floor

    def birth_state(self, env):
        return {"length": 0.1, "gut": 0.2}

    def growth(self, i, env):
        return {"length": 0.02 * i.gut**2 * (5 - i.length), "gut": 2 * (1 - i.gut) / i.length}

    def mortality(self, i, env):
        return 0.02

    def observables(self, i, env):
        return {"biomass": i.length**3}


@pytest.mark.parametrize("floor", [0.0, 1e-12])
def test_they_follow_one_individual_s_solution(floor):
    def rates(age, y):
        settled = max(np.cos(2 * np.pi * (160 - age) / 100), 0) ** 2
        return 0.02 * y[1] ** 2 * (5 - y[0]), 2 * (1 - y[1]) / y[0], settled * np.exp(-0.02 * age) * y[0] ** 3

    biomass = solve_ivp(rates, (0, 160), [0.1, 0.2, 0], "LSODA", rtol=1e-10, atol=1e-12, max_step=1).y[2, -1]
    run = jaxebt.simulate(jaxebt.Scenario(Larvae(floor=floor), times=[160.0], solver=jaxebt.Solver(cycle=1)))
    assert run["biomass"][-1] == pytest.approx(biomass, rel=2.5e-3)
