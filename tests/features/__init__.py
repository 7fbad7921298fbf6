"""What the tests of the declarable features share."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxebt


@jax.jit
def _pulled(scenario, weights):
    values, pull = jax.vjp(lambda scenario: jaxebt.simulate(scenario).observables, scenario)
    return values, pull(weights)[0]


def differentiated(scenario, name):
    """All observables, and the gradient of the last value of `name`, laid out like the scenario.

    Each shape of scenario compiles once, whatever `name` is.
    """
    last = jnp.zeros(len(scenario.times)).at[-1].set(1)
    return _pulled(scenario, {each: last * (each == name) for each in scenario.observables})


def values_of(scenario):
    return differentiated(scenario, None)[0]


def slope(truth, values, name, step=1e-4):
    """The derivative of an independent solution `truth(**values)`, by central differences."""
    low, high = (np.asarray(truth(**values | {name: values[name] * (1 + sign * step)})) for sign in (-1, 1))
    return (high - low) / (2 * step * values[name])


def defaults(model):
    """The model's parameters as floats. Those of members lose their prefix."""
    parameters = jaxebt.Scenario(model, end=0).parameters
    return {name.split(".")[-1]: float(value) for name, value in parameters.items()}
