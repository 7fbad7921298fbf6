"""A scenario's numbers as one vector, so that compiled functions serve every value and every choice of parameter."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.individual import Individual
from jaxebt.errors import InputError
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import declarations_of, is_traced, parameters_of
from jaxebt.modelling.rates import Life, Rates
from jaxebt.modelling.structure import Structure, initial_environment, observe_environment, structure_of
from jaxebt.modelling.views import Environment, Recall, extended
from jaxebt.scenario.events import SizeClass
from jaxebt.scenario.scenario import Scenario, lives_in

Tree = TypeVar("Tree")


class Setting(NamedTuple):
    """The part of a scenario that the analyses depend on."""

    model: Model
    given: dict[str, Scalar]  # the environment's initial states, where the scenario overrides the model
    size_classes: dict[str, SizeClass]

    def with_constants(self) -> "Setting":
        """For use in a loop, which would otherwise work out the model's constants in every turn."""
        return self._replace(model=with_constants(self.model))

    def initial(self) -> dict[str, Scalar]:
        return initial_environment(self.model) | self.given

    def environment(self, values: jax.Array | list[Scalar], recall: Recall | None = None) -> Environment:
        """`values` holds the environment's states and then the population sums."""
        structure = structure_of(self.model)
        named = {name: values[index] for index, name in enumerate((*structure.environment, *structure.sums))}
        env = observe_environment(
            self.model, jnp.zeros(()), {name: named[name] for name in structure.environment}, recall
        )
        return extended(env, {name: named[name] for name in structure.sums})

    def disturbed(self, values: jax.Array, looks: tuple[str, ...], spans: jax.Array) -> Environment:
        """An environment in which each look into the past has a disturbance of its own, which follows the sums.

        `looks` has the name that each reads, and `spans` its lag and window. Any other look gives NaN.
        """
        structure = structure_of(self.model)
        first = len(structure.environment) + len(structure.sums)

        def recall(name: str, now: Scalar, lag: Scalar, window: Scalar | None) -> Scalar:
            own = np.flatnonzero([look == name for look in looks])
            span = jax.lax.stop_gradient(jnp.array([lag, 0.0 if window is None else window], float))
            if not len(own):  # only observables read it
                return now
            misses = jnp.abs(spans[own] - span).sum(axis=1)
            known = jnp.where(misses.min() <= 1e-9 * span.sum(), 1.0, jnp.nan)
            return jax.lax.stop_gradient(now) + known * values[first + own][jnp.argmin(misses)]

        return self.environment(values, recall)

    def individual(self, life: Life, env: Environment) -> Individual:
        structure = structure_of(self.model)
        classes = {name: each for name, each in self.size_classes.items() if life in lives_in(structure, each)}
        return Individual(Rates(life.population(self.model), life, env), classes)


@dataclasses.dataclass(frozen=True)
class Flattening(Generic[Tree]):
    """How a pytree lies in a vector. Compiled functions are cached by it."""

    tree: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    def unpack(self, numbers: np.ndarray | jax.Array) -> Tree:
        ends = np.cumsum([0, *map(math.prod, self.shapes)])
        leaves = [numbers[a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], self.shapes, strict=False)]
        return jax.tree.unflatten(self.tree, leaves)

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def places(self) -> Tree:
        """A pytree that holds, for each number, its index in the vector."""
        return self.unpack(np.arange(self.size))


class Packing(Flattening[Setting]):
    def admits(self, numbers: np.ndarray) -> bool:
        model = self.unpack(numbers).model
        declared = declarations_of(model)
        in_range = (np.all(declared[name].admits(value)) for name, value in parameters_of(model).items())
        return bool(np.isfinite(numbers).all() and all(in_range))


@functools.lru_cache(maxsize=64)
def structure_in(packing: Packing) -> Structure:
    return structure_of(packing.places().model)


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, but got a {type(scenario).__name__}. Wrap a model in jaxebt.Scenario.")
    if not jax.config.read("jax_enable_x64"):
        raise InputError("Demography, equilibria and stability need 64-bit floats. Unset JAX_ENABLE_X64.")


def _setting(scenario: Scenario, given: Mapping[str, Scalar] | None) -> Setting:
    own = scenario.environment if scenario.state is None else scenario.state.environment
    return Setting(scenario.model, {**own, **(given or {})}, scenario.size_classes)


def packed(scenario: Scenario, given: Mapping[str, Scalar] | None = None) -> tuple[Packing, Any]:
    """The vector is a NumPy array unless the scenario is traced."""
    require_scenario(scenario)
    leaves, tree = jax.tree.flatten(_setting(scenario, given))
    library = jnp if is_traced(leaves) else np
    numbers = library.concatenate([np.zeros(0), *(library.ravel(library.asarray(leaf)) for leaf in leaves)])
    return Packing(tree, tuple(np.shape(leaf) for leaf in leaves)), numbers


def traced_names(scenario: Scenario, given: Mapping[str, Scalar] | None = None) -> list[str]:
    """For each number of `packed`, what users call it if it is traced, and else nothing."""
    names = []
    for path, leaf in jax.tree.leaves_with_path(_setting(scenario, given)):
        name = jax.tree_util.keystr(path[1:], simple=True, separator=".")
        names += [name if is_traced(leaf) else ""] * np.size(leaf)
    return names


def concrete(scenario: Scenario, what: str) -> tuple[Packing, np.ndarray]:
    packing, numbers = packed(scenario)
    if is_traced(numbers):
        raise InputError(f"{what} cannot run under jax.grad, jit or vmap. Give it plain numbers.")
    return packing, numbers
