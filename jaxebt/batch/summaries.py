"""What a sweep keeps of each run."""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxebt.analysis.periods import period_of
from jaxebt.errors import InputError, unknown
from jaxebt.scenario.scenario import Scenario, unit_of
from jaxebt.scenario.state import State
from jaxebt.simulation.stochastic.result import StochasticResult

_Numeric = int | float | np.number | np.ndarray | jax.Array
STATISTICS: dict[str, Callable[..., jax.Array]] = {"mean": jnp.mean, "min": jnp.min, "max": jnp.max}


@dataclasses.dataclass(frozen=True)
class Member:
    """One run after its transient, which reads like the result of `simulate`."""

    scenario: Scenario
    times: np.ndarray
    observables: dict[str, jax.Array]
    final_state: State | None  # None for a replicate of whole individuals

    def __getitem__(self, name: str) -> jax.Array:
        if name not in self.observables:
            raise unknown("observable", name, self.observables)
        return self.observables[name]


Reduction = Callable[..., ArrayLike | Mapping[str, ArrayLike]]  # of a Member or a StochasticResult


@dataclasses.dataclass(frozen=True)
class Statistics:
    """The mean and range of some observables, and the period of one."""

    observables: tuple[str, ...]
    period_of: str

    def __call__(self, member: Member) -> dict[str, jax.Array]:
        values = {f"{name}_{key}": of(member[name]) for name in self.observables for key, of in STATISTICS.items()}
        steps = np.diff(member.times)
        even = np.allclose(steps, steps[:1], rtol=1e-3, atol=0)
        period = period_of(member.times, member[self.period_of]) if even else jnp.full((), jnp.nan)
        return values | {"period": period}

    def units(self, scenario: Scenario) -> dict[str, str]:
        units = {
            f"{name}_{key}": unit_of(scenario.model, "total" if name in scenario.size_classes else name)
            for name in self.observables
            for key in STATISTICS
        }
        return units | {"period": scenario.model.time_unit}


# Equal only to itself, so that each sweep traces the function afresh and sees the variables that it reads now.
@dataclasses.dataclass(frozen=True, eq=False)
class Custom:
    """The user's own function of a `Member`."""

    function: Reduction

    def __call__(self, member: Member | StochasticResult) -> dict[str, jax.Array]:
        try:
            returned = self.function(member)
        except InputError:
            raise
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                "The function in 'reduce' needs a run's values as plain numbers, but it is compiled. "
                "Use jax.numpy in place of numpy and math, and jnp.where in place of `if` and masks."
            ) from error
        except Exception as error:
            raise InputError(f"The function in 'reduce' fails. {type(error).__name__}: {error}") from error
        named = returned if isinstance(returned, Mapping) else {"value": returned}
        if not named:
            raise InputError("The function in 'reduce' returns nothing. Return a number, or a dict of them.")
        return {str(name): _real(name, value) for name, value in named.items()}

    def units(self, scenario: Scenario) -> dict[str, str]:
        return {}


def _real(name: str, value: object) -> jax.Array:
    if not isinstance(value, _Numeric) or jnp.iscomplexobj(value) or not jnp.size(value):
        raise InputError(
            f"The function in 'reduce' gives a {type(value).__name__} for '{name}'. "
            "Return a real number or array, or a dict of them."
        )
    return jnp.asarray(value, float)
