"""When cohorts moult. A cohort's state jumps at the end of the cycle in which its youngest member is due.

Until then, those of its members who are already due count with the state that the moult will give them,
and their young count as newborns.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.thresholds import sides
from jaxebt.engine.numerics.arithmetic import as_float, ramp
from jaxebt.modelling.rates import Rates, Scalars, Shares
from jaxebt.modelling.times import Every, as_times

MOULTED = "_moulted"
Ages = Every | Sequence[float] | None


def _slack(age: Elementwise) -> Elementwise:
    """Ages are sums of cycles, and so are rounded."""
    return 1e3 * jnp.finfo(jnp.result_type(float)).eps ** 0.9 * abs(age)


def next_moult(moults: Ages, instar: Elementwise) -> Elementwise:
    """The age at which an individual leaves `instar`; very large if it never does."""
    ages, never = as_times("moult_ages", moults), 1e30
    if isinstance(ages, Every):
        age = ages.origin + ages.interval * instar  # joined cohorts have a mean age and instar
        return age if ages.last is None else jnp.where(age - _slack(age) > ages.last, never, age)
    return jnp.array([*ages, never])[jnp.minimum(jnp.round(instar), len(ages)).astype(int)]


def instar_at(moults: Ages, age: Elementwise) -> Array:
    ages, age = as_times("moult_ages", moults), age + _slack(age)
    if isinstance(ages, Every):
        age = age if ages.last is None else jnp.minimum(age, ages.last + _slack(ages.last))
        return jnp.maximum(jnp.floor((age - ages.origin) / ages.interval) + 1, 0)
    return jnp.sum(jnp.where(jnp.array(ages) <= jnp.expand_dims(age, -1), 1.0, 0.0), axis=-1)


def overdue(rates: Rates, x: Scalars) -> Scalar:
    return x["age"] - next_moult(rates.population.moult_ages, x["instar"])


def is_due(rates: Rates, x: Scalars, spread: Scalars) -> Flag:
    return overdue(rates, x) + _slack(x["age"]) >= abs(spread["age"])


def moult_share(rates: Rates, x: Scalars, spread: Scalars) -> Scalars:
    if "instar" not in rates.life.counters:
        return {}
    return {MOULTED: ramp(overdue(rates, x) - _slack(x["age"]), abs(spread["age"]))}


def through_moult(rates: Rates, function: Callable[..., PyTree[Scalar]]) -> Callable[..., PyTree[Scalar]]:
    """`function(x, shares, ...)`, averaged over those who are due and those who are not."""
    if "instar" not in rates.life.counters:
        return function

    def averaged(x: Scalars, shares: Shares, *others: PyTree[Scalar]) -> PyTree[Scalar]:
        after = rates.jump("moult", dict.fromkeys(rates.life.interactions, 0.0) | x, shares)
        after = {name: value for name, value in after.items() if name not in rates.life.interactions}
        after["instar"] = x["instar"] + 1
        values = function(x, shares, *others), function(after, {**shares, **sides(rates, after)}, *others)
        return jax.tree.map(lambda a, b: a + shares[MOULTED] * (b - a), *values)

    return averaged


def young_due(rates: Rates, x: Scalars, shares: Shares) -> list[tuple[Scalar, Scalars]]:
    """By kind, the number and state of the young that `x` has released, and that have no cohort yet."""
    x = dict.fromkeys(rates.life.interactions, 0.0) | x
    usual, inherited = rates.birth_states(), rates.inheritance(x, shares)
    clutch = rates.offspring("moult_clutch", x, shares)
    return [(shares[MOULTED] * count, as_float(usual[kind] | inherited[kind])) for kind, count in clutch.items()]


def with_young(
    rates: Rates, of_parent: Callable[..., PyTree[Scalar]], of_young: Callable[..., PyTree[Scalar]]
) -> Callable[..., PyTree[Scalar]]:
    """What an individual adds to a sum, together with its `young_due`."""
    if not rates.life.released:
        return of_parent

    def together(x: Scalars, shares: Shares) -> PyTree[Scalar]:
        total = of_parent(x, shares)
        for count, young in young_due(rates, x, shares):
            total = jax.tree.map(lambda a, b, count=count: a + count * b, total, of_young(young, sides(rates, young)))
        return total

    return together
