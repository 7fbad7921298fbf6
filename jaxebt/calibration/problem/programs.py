"""The compiled functions of a fit. One serves every start, horizon, coarse cycle and profile."""

import functools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.stages import Compiled
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float, Int

from jaxebt._types import Floats
from jaxebt.engine.grids import Route, run_along
from jaxebt.engine.numerics.compiling import outermost
from jaxebt.engine.run import run
from jaxebt.scenario.amounts import with_values
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.individual import individual_scenario

Vector = Float[Array, " _"]
Results = tuple[Array, ...]
Arguments = tuple[list[Array], Floats, Floats, Route]


class Recipe(NamedTuple):
    """All that a program depends on."""

    individual: bool
    observables: tuple[str, ...]
    names: tuple[str, ...]  # of the unknowns
    measured: tuple[float, ...]  # the output times that have data
    structure: PyTreeDef  # of the scenario

    def scenario(self, leaves: list[Array], values: Vector) -> Scenario:
        fractions = [f"{name}.fraction" for name in self.observables]
        named = {name: value for name, value in zip(self.names, values, strict=True) if name not in fractions}
        scenario = with_values(jax.tree.unflatten(self.structure, leaves), named)
        return individual_scenario(scenario) if self.individual else scenario

    def joined(self, observed: Mapping[str, Vector], values: Vector, fractions: Vector) -> Vector:
        named = dict(zip(self.names, values, strict=True))
        pairs = zip(self.observables, fractions, strict=True)
        return jnp.concatenate([named.get(f"{name}.fraction", fixed) * observed[name] for name, fixed in pairs])


class Program:
    """Gives the predictions, the status and the steps, or else the Jacobian, by point and treatment."""

    def __init__(self, function: Callable[..., Results]) -> None:
        self._function, self._compiling = outermost(function), Future[Compiled | None]()
        self._compiling.set_result(None)
        self.lines = 0  # of its text, once it has been prepared

    def __call__(self, arguments: Arguments) -> Results:
        self._compiling.result()
        return self._function(*arguments)

    def prepare(self, arguments: Arguments, pool: Executor) -> None:
        """Trace it now, and have the pool compile it; only once."""
        if not self.lines:
            lowered = self._function.lower(*arguments)
            self._compiling, self.lines = pool.submit(lowered.compile), lowered.as_text().count("\n")


@functools.lru_cache(maxsize=1024)
def programs(recipe: Recipe) -> tuple[Program, Program]:
    """For the predictions and for their Jacobian."""

    @jax.jit  # so that the model is traced once for both
    def predict(leaves: list[Array], values: Vector, fractions: Vector, route: Route) -> Results:
        observed, status, steps = run_along(recipe.scenario(leaves, values), recipe.measured, route)
        return recipe.joined(observed, values, fractions), status, steps

    def batched(one: Callable[..., Results]) -> Program:
        return Program(jax.vmap(jax.vmap(one, (0, 0, None, None)), (None, 0, None, None)))

    # Without the predictions themselves, for which the engine would compile a second loop.
    return batched(predict), batched(jax.jacfwd(lambda *arguments: predict(*arguments)[:1], 1))


@functools.partial(jax.jit, static_argnums=0)
def differentiable(
    recipe: Recipe, leaves: list[Array], values: Float[Array, "treatments names"], fractions: Vector
) -> tuple[Vector, Int[Array, ""]]:
    """The predictions of all treatments and the worst status, from whole runs, which reverse mode can follow."""

    def one(own: Vector, leaves: list[Array]) -> Results:
        result = run(recipe.scenario(leaves, own))
        return recipe.joined(result.observables, own, fractions), result.status

    found, status = jax.vmap(one)(values, leaves)
    return found.ravel(), status.max()
