"""A user's model with a closed form: total = number exp((births - deaths) t), and tide = 2 + sin(2 pi t / beat)."""

import jax.numpy as jnp

import jaxebt


class Malthus(jaxebt.Model):
    births: float = jaxebt.parameter(0.1, "1/d", at_least=0)
    deaths: float = jaxebt.parameter(0.1, "1/d")  # without a range, so that a run can fail
    beat: float = jaxebt.parameter(5.0, "d", above=0)

    units = {"total": "1/L"}

    def initial_environment(self):
        return {"tide": 2.0}

    def environment(self, env, impact):
        speed = 2 * jnp.pi / self.beat
        return {"tide": speed * jnp.cos(speed * env.time)}

    def mortality(self, i, env):
        return self.deaths

    def fecundity(self, i, env):
        return self.births


def last(run):
    return {"last": run["total"][-1]}
