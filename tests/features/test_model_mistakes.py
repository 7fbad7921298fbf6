"""A mistake in a user's model gets a message that names the method and the remedy."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from jaxebt import parameter


class Sound(jaxebt.Model):
    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": 1 - env.food - impact.eaten}

    def birth_state(self, env):
        return {"size": 1.0, "fat": 0.0}

    def thresholds(self, i, env):
        return {"adult": i.size - 2}

    def growth(self, i, env):
        return {"size": env.food, "fat": 0.0}

    def fecundity(self, i, env):
        return 0.1 if i.adult else 0.0

    def impact(self, i, env):
        return {"eaten": 0.1 * env.food}


BEFORE_COMPILING = {
    "if on a state": ("fecundity", lambda self, i, env: 1.0 if i.size > 2 else 0.0, "declare the condition in `thr"),
    "built-in max": ("mortality", lambda self, i, env: max(i.size, 0), "jnp.maximum"),
    "math": ("mortality", lambda self, i, env: math.exp(i.size), "Use jax.numpy"),
    "numpy": ("mortality", lambda self, i, env: np.exp(i.size), "Use jax.numpy"),
    "missing state": ("growth", lambda self, i, env: {"size": 1.0}, "lacks the state 'fat'. Return it too"),
    "missing food": ("environment", lambda self, env, impact: {}, "lacks the state 'food'. Return it too"),
    "misspelt result": ("growth", lambda self, i, env: {"sise": 1.0, "fat": 0.0}, "Did you mean 'size'"),
    "misspelt state": ("mortality", lambda self, i, env: i.sise, "Did you mean 'size'"),
    "misspelt impact": ("environment", lambda self, env, impact: {"food": -impact.eten}, "Did you mean 'eaten'"),
    "age as a state": ("birth_state", lambda self, env: {"size": 1.0, "age": 0.0}, "Age is built in"),
    "wrong shape": ("mortality", lambda self, i, env: jnp.ones(3), r"shape \(3,\), but must be one number"),
    "no dict": ("growth", lambda self, i, env: env.food, "must return a dict"),
    "no return": ("mortality", lambda self, i, env: None, "is a `return` missing"),
    "wrong arguments": ("mortality", lambda self, i: 0.1, r"Write it as mortality\(self, i, env\)"),
    "misspelt method": ("mortalty", lambda self, i, env: 0.1, "Did you mean 'mortality'"),
    "moult without ages": ("moult", lambda self, i, env: {}, "Set `moult_ages`"),
}


@pytest.mark.parametrize(("method", "body", "remedy"), BEFORE_COMPILING.values(), ids=BEFORE_COMPILING)
def test_mistakes_in_the_code_are_found_when_the_scenario_is_built(method, body, remedy):
    with pytest.raises(jaxebt.ModelError, match=rf"Mine\.{method}\b.*{remedy}"):
        jaxebt.Scenario(type("Mine", (Sound,), {method: body})(), end=1)


class Fragile(Sound):
    """Each rate goes wrong when a limit is passed during the run. One compiled run serves all."""

    negative_deaths: float = parameter(100.0)
    negative_births: float = parameter(100.0)
    nan_growth: float = parameter(100.0)
    nan_deaths: float = parameter(100.0)
    nan_births: float = parameter(100.0)
    overeating: float = parameter(0.0)

    def growth(self, i, env):
        return {"size": 1.0, "fat": jnp.sqrt(self.nan_growth - i.size)}

    def mortality(self, i, env):
        return 1e-3 * (self.negative_deaths - i.size) + 1e-3 * jnp.sqrt(self.nan_deaths - i.size)

    def fecundity(self, i, env):
        return 1e-3 * (self.negative_births - i.size) + 1e-3 * jnp.sqrt(self.nan_births - i.size)

    def impact(self, i, env):
        return {"eaten": self.overeating}


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"negative_deaths": -8.0}, "`mortality` gave a negative rate. Bound it"),
        ({"negative_births": -8.0}, "`fecundity` gave a negative rate. Bound it"),
        ({"nan_growth": 2.6}, "after time 1.5. Fragile.growth gave NaN or infinity. Guard"),
        ({"nan_deaths": 2.6}, "after time 1.5. Fragile.mortality gave NaN or infinity. Guard"),
        ({"nan_births": 2.6}, "after time 1.5. Fragile.fecundity gave NaN or infinity. Guard"),
        ({"overeating": 3.0}, "`environment` drove a state below zero. Let its losses vanish"),
    ],
    ids=lambda each: next(iter(each)) if isinstance(each, dict) else "",
)
def test_impossible_rates_stop_the_run(changes, text):
    with pytest.raises(jaxebt.ComputationError, match=text):
        jaxebt.simulate(jaxebt.Scenario(Fragile(**changes), end=3, cohorts=jaxebt.Cohort(1.0)).with_solver(cycle=0.25))
