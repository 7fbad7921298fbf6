"""When cohorts moult. A cohort's state jumps at the end of the cycle in which its youngest members are due.

Until then, those of its members who are already due count with the state that the moult will give them,
and their young count as newborns.
"""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.shares import living, shares_of, sides, unsettled
from jaxebt.engine.numerics.arithmetic import Tree, along, as_float, chosen, ramp, ratio, smaller
from jaxebt.modelling.rates import Rates, Scalars, Shares
from jaxebt.modelling.times import Every, as_times

MOULTED = "_moulted"
_NEARLY_ALL = 0.9  # the youngest is often due just as a cycle ends, and the least change must not put that off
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
    return overdue(rates, x) + _slack(x["age"]) >= _NEARLY_ALL * abs(spread["age"])


def after_moult(rates: Rates, x: Scalars, shares: Shares) -> Scalars:
    after = rates.jump("moult", dict.fromkeys(rates.life.interactions, 0.0) | x, shares)
    after = {name: value for name, value in after.items() if name not in rates.life.interactions}
    return unsettled(rates, x, rates, after | {"instar": x["instar"] + 1})


def moult_shares(rates: Subject, x: Scalars, spread: Scalars, shares: Shares, widths: Mapping[str, Scalar]) -> Scalars:
    """The share that is due, and the shares that the moult leaves past each threshold."""
    if "instar" not in rates.life.counters:
        return {}
    after = along(lambda x: after_moult(rates, x, shares), x, spread)
    past, _ = shares_of(rates, *after, {name: width for name, width in widths.items() if name in shares})
    due = ramp(overdue(rates, x) - _slack(x["age"]), abs(spread["age"]))
    return {MOULTED: due} | {f"{MOULTED}_{name}": share for name, share in past.items()}


def for_certain(rates: Rates, crossed: Callable[[Scalars, Scalars], Tree], x: Scalars, spread: Scalars) -> Tree:
    """`crossed(x, spread)`, less what a moult that is under way may undo. That is settled when it is over."""
    if "instar" not in rates.life.counters:
        return crossed(x, spread)
    now, after = crossed(x, spread), crossed(*along(lambda y: after_moult(rates, y, sides(rates, x)), x, spread))
    near = overdue(rates, x) + 2 * abs(spread["age"]) > _slack(x["age"])  # a ramp's corner reaches beyond the cohort
    return chosen(near, jax.tree.map(smaller, now, after), now)


def through_moult(
    rates: Rates, function: Callable[..., PyTree[Scalar]], summed: bool = False
) -> Callable[..., PyTree[Scalar]]:
    """`function(x, shares, ...)`, averaged over those who are due and those who are not.

    If it is to be `summed`, those whom the moult takes past a lethal threshold add nothing.
    """
    if "instar" not in rates.life.counters:
        return function

    def averaged(x: Scalars, shares: Shares, *others: PyTree[Scalar]) -> PyTree[Scalar]:
        after = {name: shares.get(f"{MOULTED}_{name}", share) for name, share in shares.items()}
        values = function(x, shares, *others), function(after_moult(rates, x, shares), after, *others)
        kept: Scalar = 1.0
        if summed and rates.life.lethal:
            kept = smaller(ratio(living(rates.life, 1.0, after), living(rates.life, 1.0, shares)), 1)
        return jax.tree.map(lambda a, b: a + shares[MOULTED] * (kept * b - a), *values)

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
