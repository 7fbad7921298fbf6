"""The looks into the past that a model takes, and how each passes on a disturbance that grows as exp(lambda t).

At an equilibrium the past equals the present, so a change in a lag has no effect of first order.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Floats, Scalar
from jaxebt.analysis.life_history.compiled import fused
from jaxebt.analysis.life_history.individual import feedback, state_names
from jaxebt.analysis.life_history.inputs import Packing, structure_in
from jaxebt.errors import InputError
from jaxebt.modelling.rates import environment_rates


@dataclasses.dataclass(frozen=True)
class Lags:
    """One entry for each distinct `env.delayed`, whose window is 0, and `env.average`."""

    names: tuple[str, ...]
    lags: Floats
    windows: Floats

    @property
    def reach(self) -> float:
        return float((self.lags + self.windows).max(initial=0.0))

    def at(self, rates: np.ndarray) -> np.ndarray:
        """A diagonal matrix for each lambda in `rates`."""
        return (np.exp(-np.outer(rates, self.lags)) * self._mean(rates))[..., None] * np.eye(len(self.names))

    def bound(self, rates: np.ndarray) -> np.ndarray:
        """At least the modulus of `at`, for lambdas that share their real part."""
        real = rates[:1].real
        with np.errstate(divide="ignore"):
            falling = (1 + np.exp(-real * self.windows)) / np.abs(np.outer(rates, self.windows))
        return (np.exp(-real * self.lags) * np.minimum(self._mean(real), falling))[..., None] * np.eye(len(self.names))

    def longest_lag(self, real: float, frequencies: np.ndarray) -> np.ndarray:
        return np.full(len(frequencies), self.reach)

    def _mean(self, rates: np.ndarray) -> np.ndarray:
        """Of exp(-lambda t) over each window."""
        scaled = np.outer(rates, self.windows)
        return np.where(scaled == 0, 1.0, -np.expm1(-scaled) / np.where(scaled == 0, 1.0, scaled))


@functools.lru_cache(maxsize=32)
def _looks(packing: Packing) -> tuple[list[str], Callable]:
    """Once the function has run, the list names its rows, which hold the lag and window of each look."""
    structure, names = structure_in(packing), list[str]()

    def looks(numbers: jax.Array, inputs: jax.Array, anything: jax.Array) -> jax.Array:
        rows = []

        def note(name: str, now: Scalar, lag: Scalar, window: Scalar | None) -> Scalar:
            rows.append((name, [lag, 0.0 if window is None else window]))
            return now

        setting = packing.unpack(numbers).with_constants()
        env = setting.environment(inputs, note)
        environment_rates(setting.model, structure.environment, env, dict.fromkeys(structure.impacts, anything))
        for life in structure.lives:
            individual, x = setting.individual(life, env), jnp.full(len(state_names(life)), anything)
            sides = individual.distances(x) > 0
            individual.birth_states()
            individual.rates.immigration()
            individual.growth(x, sides)
            individual.number("mortality", x, sides)
            individual.inherited(x, sides)
            feedback(individual, structure, x, sides)
            for threshold, _ in life.changes:
                individual.rates.crossed(threshold, individual.named(x), individual.shares(x, sides))
        names[:] = [name for name, _ in rows]
        return jnp.array([row for _, row in rows], float).reshape(-1, 2)

    return names, fused(looks)


def lags_at(packing: Packing, numbers: Floats, inputs: Floats) -> Lags:
    if not structure_in(packing).remembered:
        return Lags((), np.zeros(0), np.zeros(0))
    names, looks = _looks(packing)
    table = np.asarray(looks(numbers, inputs, np.nan))  # NaN marks what depends on the individual
    for name, row in zip(names, table, strict=True):
        if np.isnan(row).any():
            raise uneven_lag(name)
        if (row < 0).any():
            raise InputError(f"The model looks back on '{name}' with a lag or window of {row.min():g}. Keep it >= 0.")
    rows = list(dict.fromkeys(zip(names, *table.T, strict=True)))
    return Lags(tuple(row[0] for row in rows), *np.array([row[1:] for row in rows]).reshape(-1, 2).T)


def uneven_lag(name: str) -> InputError:
    return InputError(
        f"Stability does not cover a lag or window that varies with an individual's state, as that of '{name}' does. "
        "Give the individual a state that remembers it, or study the model with simulate."
    )
