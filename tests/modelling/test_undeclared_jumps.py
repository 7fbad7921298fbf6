import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from jaxebt import parameter
from jaxebt.modelling.structure import structure_of


def with_mortality(rate, **methods):
    class Animal(jaxebt.Model):
        size: float = parameter(2.0, above=0)

        def initial_environment(self):
            return {"food": 1.0}

        def environment(self, env, impact):
            return {"food": 0.0}

        def birth_state(self, env):
            return {"length": 1.0}

        def growth(self, i, env):
            return {"length": 1.0}

        def sums(self, i, env):
            return {"biomass": i.length}

    return type("Animal", (Animal,), {"mortality": lambda self, i, env: rate(i, env, self.size), **methods})()


@pytest.mark.parametrize(
    "rate",
    [
        lambda i, env, size: (size <= i.length) * env.food,
        lambda i, env, size: jnp.heaviside(i.length - size, 0.0),
        lambda i, env, size: jax.lax.cond(i.length < size, lambda: 0.2, lambda: 0.1),
        lambda i, env, size: jnp.select([i.length < size, i.length >= size], [0.2, 0.1]),
        lambda i, env, size: 2 + jnp.sign(size - i.length),
        lambda i, env, size: 2 + (i.length - size) / abs(i.length - size),
        lambda i, env, size: jnp.where((i.length**3 > 4e6) & (i.length**3 > 4e6), 0.1, 0.1001),
    ],
)
def test_every_spelling_of_a_jump_is_one_threshold(rate):
    structure = structure_of(with_mortality(rate))
    assert structure.lives[0].undeclared == ("#1",)
    assert not structure.rewritten.doubts


@pytest.mark.parametrize(
    "rate",
    [
        lambda i, env, size: jnp.where(i.length > size, 3 * (i.length - size), 0),
        lambda i, env, size: jnp.where(env.food > 0, i.length / env.food, 0),
        lambda i, env, size: jnp.where(env.biomass > 1e-9, i.length / env.biomass, 0),
        lambda i, env, size: jnp.where(i.age > 0, i.age * jnp.log(i.age), 0),
        lambda i, env, size: jnp.interp(i.length, jnp.array([1.0, 2, 5]), jnp.array([0.3, 0.1, 0.2])),
        lambda i, env, size: 2 + jnp.sin(2 * jnp.pi * (env.time % 365) / 365),
    ],
)
def test_guards_and_kinks_are_left_alone(rate):
    structure = structure_of(with_mortality(rate))
    found = structure.rewritten
    assert not (structure.lives[0].thresholds or found.switches or found.clock or found.doubts)


@pytest.mark.parametrize(
    ("step", "count"),
    [
        (jax.nn.sigmoid, 1),
        (lambda z: jnp.exp(z) / (1 + jnp.exp(z)), 1),
        (lambda z: 1 + jnp.tanh(z), 1),
        (lambda z: jnp.clip(z, 0, 1), 1),
        (lambda z: jnp.log(1 + jnp.exp(z)), 0),
        (lambda z: -jnp.log(jax.nn.sigmoid(z)), 0),
        (lambda z: jnp.exp(2 * z) / (1 + jnp.exp(z)) * jnp.exp(z), 0),
    ],
)
def test_a_smooth_step_has_a_threshold_unless_its_tail_matters(step, count):
    life = structure_of(with_mortality(lambda i, env, size: step(1e3 * (i.length - size)))).lives[0]
    assert len(life.onsets) == count


def test_a_smooth_step_that_the_cycle_resolves_keeps_its_shape():
    model = with_mortality(lambda i, env, size: jax.nn.sigmoid(8 * (i.length - size)))
    scenario = jaxebt.Scenario(model, times=[1.0], cohorts=jaxebt.Cohort(1), solver=jaxebt.Solver(cycle=0.125))
    hazard = (np.log(2) - np.log1p(np.exp(-8))) / 8
    assert jaxebt.simulate(scenario)["total"][0] == pytest.approx(np.exp(-hazard), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            lambda: with_mortality(lambda i, env, size: jnp.floor(i.length * env.biomass)),
            r"Animal.mortality \(test_.*line \d+.*round",
        ),
        (lambda: with_mortality(lambda i, env, size: i.length > env.biomass), "sum over other individuals"),
        (
            lambda: with_mortality(lambda i, env, size: jax.lax.fori_loop(0, 2, lambda _, x: x + (i.age > size), 0.0)),
            "Animal.mortality.*inside one of JAX's loops",
        ),
    ],
)
def test_a_jump_that_cannot_be_handled_is_named(model, words):
    with pytest.warns(jaxebt.AccuracyWarning, match=words):
        jaxebt.Scenario(model(), end=1)


@jax.custom_vjp
def cube(x):
    return x**3


cube.defvjp(lambda x: (cube(x), x), lambda x, weight: (3 * x**2 * weight,))


class Bench(jaxebt.Model):
    """Each state of the environment has a closed form."""

    level: float = parameter(0.3, above=0)
    onset: float = parameter(0.5, above=0)
    period: float = parameter(1.3, above=0)
    dose: float = parameter(0.0, at_least=0)
    ec50: float = parameter(2.0, above=0)

    def initial_environment(self):
        names = ("timer", "season", "pulse", "held", "hill", "saturation", "guarded", "cubed", "steep", "sharp")
        return {"food": 1.0} | dict.fromkeys(names, 0.0)

    def derived(self, env):
        return {"warmth": jnp.where(env.time % self.period >= self.onset, 3.0, 0.0)}

    def environment(self, env, impact):
        return {
            "food": -env.food,
            "timer": env.food > self.level,
            "season": env.warmth**2,
            "pulse": (env.time > self.onset + 0.01) & (env.time < self.onset + 0.01 + self.level / 10),
            "held": jnp.where(env.held < self.level, 1.0, 0.0) - env.held,
            "hill": 1 / (1 + (self.dose / self.ec50) ** 0.8),
            "saturation": 1 / (1 + self.ec50 / self.dose),
            "guarded": self.ec50 * jnp.where(self.dose > 0, self.level / self.dose, 1.0),
            "cubed": cube(self.ec50 * env.food),
            "sharp": jax.nn.sigmoid(1e6 * (env.food - self.level)) + jnp.tanh(1e6 * (env.time - self.onset)),
            "steep": 1 / (1 + jnp.exp(1000 * self.ec50)) + self.ec50,
        }


@pytest.fixture(scope="module")
def bench():
    scenario = jaxebt.Scenario(Bench(), times=[3.0], solver=jaxebt.Solver(cycle=0.05))

    def ends(values):
        found = {
            name: each[0] for name, each in jaxebt.simulate(scenario.with_parameters(**values)).observables.items()
        }
        return found, found

    slopes, values = jax.jit(jax.jacrev(ends, has_aux=True))(scenario.parameters)
    return values, slopes


@pytest.mark.parametrize(
    ("name", "value", "slopes", "bound"),
    [
        ("timer", -np.log(0.3), {"level": -1 / 0.3}, 1e-2),
        ("season", 9 * 1.6, {"onset": -18, "period": 18}, 1e-9),
        ("pulse", 0.03, {"level": 0.1, "onset": 0}, 1e-9),
        ("held", 0.3, {"level": 1}, 4e-3),
        ("hill", 3, {"ec50": 0}, 1e-12),
        ("saturation", 0, {"ec50": 0, "dose": 1.5}, 1e-12),
        ("guarded", 6, {"ec50": 3, "level": 0}, 1e-12),
        ("cubed", 8 / 3 * (1 - np.exp(-9)), {"ec50": 4 * (1 - np.exp(-9))}, 1e-5),
        ("sharp", 2 - np.log(0.3), {"level": -1 / 0.3, "onset": -2}, 1e-2),
        ("steep", 6, {"ec50": 3}, 1e-12),
    ],
)
def test_values_and_gradients_match_closed_forms(bench, name, value, slopes, bound):
    assert bench[0][name] == pytest.approx(value, rel=bound, abs=1e-12)
    assert {key: float(bench[1][name][key]) for key in slopes} == pytest.approx(slopes, rel=bound, abs=1e-9)


def test_a_derivative_that_does_not_exist_is_infinite(bench):
    assert bench[1]["hill"]["dose"] == -np.inf


def test_a_root_of_what_is_truly_negative_still_fails():
    scenario = jaxebt.Scenario(
        with_mortality(lambda i, env, size: jnp.sqrt(size - i.length)), end=3, cohorts=jaxebt.Cohort(1)
    )
    with pytest.raises(jaxebt.ComputationError, match=r"Animal.mortality gave NaN"):
        jaxebt.simulate(scenario)


def test_a_misspelt_class_attribute_is_reported():
    with pytest.warns(UserWarning, match=r"never reads Animal.irreversable. Did you mean 'irreversible'"):
        structure_of(with_mortality(lambda *_: 0.1, irreversable=("adult",)))
