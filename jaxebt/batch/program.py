"""One chunk of a sweep as a pure function of arrays: parameter sets in, one row of results for each out."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxebt.batch.outcome import gradient_name
from jaxebt.batch.replication import Replication
from jaxebt.batch.summaries import Custom, Member, Statistics
from jaxebt.engine.plan import plan_of
from jaxebt.engine.run import run
from jaxebt.engine.status import Status
from jaxebt.modelling.fingerprint import lowered_with_digest
from jaxebt.scenario.scenario import Scenario

_CPU_RUNS = 256  # in a chunk, at most
_CPU_BYTES = 16_000_000  # of a chunk's results
_CPU_WORK = 20_000_000  # cohorts times cycles in a chunk: a second or so, which is what an interruption loses
_DEVICE_RUNS = 16_384
_COPIES = 32  # of a run's state that are alive at once, for the stages of a step and their rates


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that shapes the computation of one run, apart from the scenario."""

    names: tuple[str, ...]
    summary: Statistics | Custom
    skipped: int  # output rows in the transient
    gradients: tuple[str, ...]
    replication: Replication | None = None


@dataclasses.dataclass(frozen=True)
class Program:
    """A recipe for one scenario. It holds no numbers: the scenario's leaves are arguments."""

    recipe: Recipe
    tree: jax.tree_util.PyTreeDef
    leaves: tuple[jax.ShapeDtypeStruct, ...]
    together: int = 0  # runs side by side, as accelerators need; with 0 they go one by one, which suits a CPU

    @classmethod
    def of(cls, scenario: Scenario, recipe: Recipe) -> "Program":
        leaves, tree = jax.tree.flatten(scenario)
        return cls(recipe, tree, tuple(jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in leaves))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The results of one run, in the order in which they follow its status in a row."""
        return _shapes(dataclasses.replace(self, together=0))

    @property
    def width(self) -> int:
        return 1 + sum(map(math.prod, self.shapes.values()))

    @property
    def capacity(self) -> int:
        """The rows of a chunk. Only the first `count` are used."""
        return self.together or max(1, min(_CPU_RUNS, _CPU_BYTES // (8 * self.width)))

    def padded(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arguments that follow the leaves."""
        filled = np.pad(points, [(0, self.capacity - len(points)), (0, 0)], mode="edge")
        return filled.astype(jnp.result_type(float)), np.asarray(len(points), np.int32)

    @property
    def arguments(self) -> tuple[list[jax.ShapeDtypeStruct], jax.ShapeDtypeStruct, jax.ShapeDtypeStruct]:
        points = jax.ShapeDtypeStruct((self.capacity, len(self.recipe.names)), jnp.result_type(float))
        return list(self.leaves), points, jax.ShapeDtypeStruct((), np.int32)

    def export(self, platform: str) -> jax.export.Exported:
        """The chunk for "cpu", "cuda", "rocm" or "tpu". Running it needs none of the user's code."""
        return jax.export.export(_jitted(self), platforms=[platform])(*self.arguments)

    def lower(self, device: jax.Device) -> tuple[jax.stages.Lowered, str]:
        """The chunk ready to compile, and a digest that changes with any equation, setting or constant in it."""
        return _lowered(self, device)


def fitted(program: Program, scenario: Scenario, platform: str, memory: int, runs: int) -> tuple[Program, int]:
    """The program for a kind of device with `memory` bytes, and the runs in a chunk, which are at most `runs`."""
    if platform != "cpu":
        together = max(1, min(runs, _DEVICE_RUNS, memory // 2 // bytes_of_run(program, scenario)))
        return dataclasses.replace(program, together=together), together
    plan = plan_of(scenario)
    work = len(plan.intervals.time) * sum(layout.size for layout in plan.layouts) * (1 + len(program.recipe.gradients))
    if replication := program.recipe.replication:
        work = len(plan.intervals.time) * replication.replicates * replication.capacity
    return program, max(1, min(runs, program.capacity, _CPU_WORK // max(work, 1)))


def bytes_of_run(program: Program, scenario: Scenario) -> int:
    """A generous estimate of the memory that one more run beside the others takes."""
    plan = plan_of(scenario)
    replication = program.recipe.replication
    sizes = [replication.capacity if replication else layout.size for layout in plan.layouts]
    slots = sum(sizes)
    state = sum(size * (4 + 2 * len(life.states)) for size, life in zip(sizes, plan.structure.lives, strict=True))
    pairs = 8 * slots**2 if any(life.interactions for life in plan.structure.lives) else 0
    series = 4 * len(plan.intervals.time) * (1 + len(scenario.observables))
    history = 4 * plan.history * len(plan.structure.remembered)
    copies = replication.replicates if replication else 1 + len(program.recipe.gradients)
    return 8 * ((_COPIES * state + pairs + series + history) * copies + program.width)


def _results(recipe: Recipe, scenario: Scenario, point: Float[Array, " names"]) -> tuple[Array, dict[str, Array]]:
    scenario = scenario.with_parameters(**dict(zip(recipe.names, point, strict=True)))
    if recipe.replication:
        return recipe.replication.results(scenario, recipe.summary, recipe.skipped)
    order: list[str] = []  # JAX would sort a dict by name

    def summarised(varied: list[jax.Array]) -> tuple[list[jax.Array], tuple[list[jax.Array], jax.Array]]:
        own = scenario.with_parameters(**dict(zip(recipe.gradients, varied, strict=True)))
        outcome = run(own)
        kept = {name: outcome.observables[name][recipe.skipped :] for name in own.observables}
        summary = recipe.summary(Member(own, own.times[recipe.skipped :], kept, outcome.final_state))
        order[:] = summary
        return list(summary.values()), (list(summary.values()), outcome.status)

    varied = [jnp.asarray(scenario.value(name), float) for name in recipe.gradients]
    # Forward mode: there are usually more results than parameters, and its memory does not grow with time.
    slopes, (values, status) = jax.jacfwd(summarised, has_aux=True)(varied) if varied else summarised(varied)
    results = dict(zip(order, values, strict=True))
    for place, parameter in enumerate(recipe.gradients):
        for name, value, slope in zip(order, values, slopes, strict=True):
            results[gradient_name(name, parameter)] = jnp.where(jnp.isnan(value), jnp.nan, slope[place])
    return status, results


@functools.lru_cache(maxsize=32)
def _shapes(program: Program) -> dict[str, tuple[int, ...]]:
    shapes = {}

    def note(leaves: list[jax.Array], point: jax.Array) -> None:
        _, results = _results(program.recipe, jax.tree.unflatten(program.tree, leaves), point)
        shapes.update({name: value.shape for name, value in results.items()})

    jax.eval_shape(note, list(program.leaves), np.zeros(len(program.recipe.names), jnp.result_type(float)))
    return shapes


@functools.lru_cache(maxsize=32)
def _jitted(program: Program) -> jax.stages.Wrapped:
    def chunk(
        leaves: list[Array], points: Float[Array, "runs names"], count: Int[Array, ""]
    ) -> Float[Array, "runs width"]:
        def row(point: Float[Array, " names"]) -> Float[Array, " width"]:
            status, results = _results(program.recipe, jax.tree.unflatten(program.tree, leaves), point)
            values = jnp.concatenate([jnp.ravel(value) for value in results.values()])
            return jnp.append(status.astype(points.dtype), jnp.where(status == Status.OK.value, values, jnp.nan))

        if program.together:
            return jax.vmap(row)(points)
        # With a traced count, one compiled program serves sweeps and chunks of every size.
        rows = jnp.full((len(points), program.width), jnp.nan, points.dtype)
        return jax.lax.fori_loop(0, count, lambda index, rows: rows.at[index].set(row(points[index])), rows)

    return jax.jit(chunk)


@functools.lru_cache(maxsize=32)
def _lowered(program: Program, device: jax.Device) -> tuple[jax.stages.Lowered, str]:
    # Not jax.default_device, under which the model would be traced again for each device.
    sharding = jax.sharding.make_single_device_sharding(device)
    placed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), program.arguments)
    return lowered_with_digest(_jitted(program).trace(*placed))
