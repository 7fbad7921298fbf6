"""The conditions for an equilibrium, with their Jacobian, as one compiled function.

The unknowns are the environment's states, the population sums and each population's birth rate. A population's
condition is R0 - 1 = 0, which an absent population need not meet.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.compiled import combined, fused
from jaxebt.analysis.life_history.individual import Individual, feedback, leading_mix, threshold_ages, vector
from jaxebt.analysis.life_history.inputs import Packing, Setting, structure_in
from jaxebt.analysis.life_history.runge_kutta import TOLERANCE, Integrands
from jaxebt.analysis.life_history.solve import Lifetime, live
from jaxebt.modelling.rates import Scalars, environment_rates, overrides, summarise
from jaxebt.modelling.structure import Structure

DIRECTIONS = 2  # the parameters whose derivatives one call gives

Key = tuple[str, str]


def _lifetimes(structure: Structure, individual: Individual, tolerance: Scalar) -> tuple[Lifetime, list[str]]:
    """For each kind, the lifetime totals of `feedback` and then of the named observables."""
    life = individual.life
    births = individual.birth_states()

    def observed(x: jax.Array, sides: jax.Array) -> Scalars:
        survival = individual.number("threshold_survival", x, sides)
        values = {"total": survival, **individual.contribution("observables", x, sides)}
        classes = {name: survival * inside for name, inside in individual.in_classes(sides).items()}
        return {life.prefixed(name): value for name, value in values.items()} | classes

    def crossed(x: jax.Array, sides: jax.Array, _: jax.Array, after: jax.Array) -> Scalars:
        by_threshold = individual.rates.crossings(individual.named(x), individual.shares(x, sides))
        return {
            life.prefixed(name): jnp.where((after & ~sides)[life.thresholds.index(threshold)], value, 0.0)
            for threshold, values in by_threshold.items()
            for name, value in values.items()
        }

    sides = individual.distances(births[0]) > 0
    crossings = list(jax.eval_shape(crossed, births[0], sides, births[0], sides))
    names = [*jax.eval_shape(observed, births[0], sides), *crossings]
    before = np.zeros(len(life.kinds) + len(structure.impacts) + len(structure.sums))
    integrands = Integrands(
        hazard=functools.partial(individual.number, "mortality"),
        rates=lambda *at: jnp.concatenate([feedback(individual, structure, *at), vector(observed(*at), names)]),
        crossing=(lambda *at: jnp.concatenate([before, vector(crossed(*at), names)])) if crossings else None,
        offspring=len(life.kinds) * overrides(individual.rates.population, "fecundity"),
    )
    # A model of the environment alone has nobody to follow.
    horizon = jnp.inf if life.born or life.lethal or overrides(individual.rates.population, "mortality") else 0.0
    return jax.lax.map(lambda birth: live(individual, birth, integrands, horizon, tolerance), births), names


def balance(
    setting: Setting, structure: Structure, unknowns: jax.Array, tolerance: Scalar = TOLERANCE
) -> tuple[dict[Key, Scalar], list[Lifetime], list[str]]:
    """Every condition and result by group and name, the lives behind them, and the states that never change."""
    setting = setting.with_constants()
    model, env = setting.model, setting.environment(unknowns)
    first_birth = len(structure.environment) + len(structure.sums)
    found: dict[Key, Scalar] = {}
    fitness, histories = {}, []
    shared = jnp.zeros(len(structure.impacts) + len(structure.sums))
    observed: Scalars = {name: env[name] for name in structure.environment}
    for index, life in enumerate(structure.lives):
        individual, birth_rate = setting.individual(life, env), unknowns[first_birth + index]
        history, names = _lifetimes(structure, individual, tolerance)
        histories.append(history)
        kinds = len(life.kinds)
        generation = history.totals[:, :kinds].T
        arrivals = vector(individual.rates.immigration(), life.kinds)
        is_open = arrivals.sum() > 0
        mix = leading_mix(jnp.where(is_open, birth_rate * generation + arrivals[:, None], generation))
        net_reproduction = (generation * mix).sum()
        # With immigrants, births balance where B = R0 B + arrivals, and the population is never absent.
        open_balance = 1 + birth_rate * (net_reproduction - 1) / jnp.where(is_open, arrivals.sum(), 1.0)
        fitness["condition", f"births:{life.name}"] = jnp.where(is_open, open_balance, net_reproduction - 1)
        sums = birth_rate * combined(mix, history.totals[:, kinds:])
        shared += sums[: len(shared)]
        born = birth_rate * jnp.where(is_open, net_reproduction, 1.0)  # as in a run, without the immigrants
        for name, value in zip([*names, life.prefixed("birth_rate")], [*sums[len(shared) :], born], strict=True):
            observed[name] = observed.get(name, 0.0) + value
        found["net_reproduction", life.name] = net_reproduction
        found["immigration", life.name] = arrivals.sum()
        for k, kind in enumerate(life.kinds):
            found["births", life.prefixed(kind)] = birth_rate * mix[k]
        found |= {("age", life.prefixed(name)): age for name, age in threshold_ages(life, history.crossed_at).items()}
    if structure.lives[0].name:
        for name in ("total", "birth_rate"):
            observed[name] = sum(observed[life.prefixed(name)] for life in structure.lives)
    classes = {name: observed.pop(name) for name in setting.size_classes}
    observed |= summarise(model, observed, env) | classes
    impact = dict(zip(structure.impacts, shared, strict=False))
    rates = environment_rates(model, structure.environment, env, impact)
    held = [name for name, rate in rates.items() if isinstance(rate, float) and rate == 0]
    rates |= {name: setting.initial()[name] - env[name] for name in held}
    conditions = {("condition", name): rates[name] for name in structure.environment}
    for name, value in zip(structure.sums, shared[len(impact) :], strict=True):
        conditions["condition", name] = value - env[name]
    found |= {("observable", name): observed[name] for name in (*structure.observables, *sorted(classes))}
    found |= {("impact", name): value for name, value in impact.items()}
    found |= {("environment", name): env[name] for name in (*structure.environment, *structure.sums)}
    found |= {("outcome", life.name): own.outcome.max() for life, own in zip(structure.lives, histories, strict=True)}
    return conditions | fitness | found, histories, held


@dataclasses.dataclass(frozen=True)
class Conditions:
    """`evaluate` gives a table, and `histories(numbers, unknowns)` each life's steps.

    The table has a row for each of `keys`: first the conditions, last each population's outcome. Its columns are the
    value, the derivatives to the unknowns, and those along the two `directions` in `numbers`.
    """

    packing: Packing
    structure: Structure
    keys: tuple[Key, ...]
    held: tuple[str, ...]
    _table: Callable
    histories: Callable

    def evaluate(
        self, numbers: np.ndarray, unknowns: np.ndarray, directions: np.ndarray, tolerance: float = TOLERANCE
    ) -> np.ndarray:
        """`tolerance` is that of the lives. Each array that JAX is handed takes time, so they go as one."""
        return np.asarray(self._table(np.concatenate([numbers, unknowns, directions.ravel(), [tolerance]])))

    @property
    def inputs(self) -> int:
        """The number of values that individuals can read: the environment's states and the sums."""
        return len(self.structure.environment) + len(self.structure.sums)

    @property
    def size(self) -> int:
        return self.inputs + len(self.structure.lives)

    def group(self, values: Any, group: str) -> dict[str, Any]:
        return {name: values[row] for row, (own, name) in enumerate(self.keys) if own == group}

    def name(self, unknown: int) -> str:
        """What users call an unknown: a state of the environment, a sum, or a population."""
        lives = [life.name or "population" for life in self.structure.lives]
        return [*self.structure.environment, *self.structure.sums, *lives][unknown]


@functools.lru_cache(maxsize=32)
def conditions_of(packing: Packing) -> Conditions:
    structure = structure_in(packing)
    size = len(structure.environment) + len(structure.sums) + len(structure.lives)
    layout: dict[str, tuple] = {}

    @fused
    def table(joined: jax.Array) -> jax.Array:
        numbers, unknowns, directions = jnp.split(joined[:-1], [packing.size, packing.size + size])

        def shifted(shift: jax.Array) -> tuple[jax.Array, jax.Array]:
            setting = packing.unpack(numbers + combined(shift[size:], directions.reshape(DIRECTIONS, packing.size)))
            found, _, held = balance(setting, structure, unknowns + shift[:size], joined[-1])
            layout.update(keys=tuple(found), held=tuple(held))
            values = jnp.array(list(found.values()), float)
            return values, values

        jacobian, values = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(size + DIRECTIONS))
        return jnp.column_stack([values, jacobian])

    @fused
    def histories(numbers: jax.Array, unknowns: jax.Array) -> list[tuple[jax.Array, jax.Array]]:
        return [(own.steps, own.nodes) for own in balance(packing.unpack(numbers), structure, unknowns)[1]]

    table(np.full((1 + DIRECTIONS) * packing.size + size + 1, np.nan))  # NaN ends every life at once
    return Conditions(packing, structure, layout["keys"], layout["held"], table, histories)
