"""Cohorts that are too wide to pass the borders between classes one at a time. They interpolate between the classes."""

import dataclasses
import functools

import jax
import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.thresholds.lasting import onset_width, rounding
from jaxebt.engine.numerics.arithmetic import along, larger, per_width, ratio, smaller
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.modelling.views import extended

# The half-width of a ramp, in classes, up to which there is no need. A jump in growth takes cycles to settle.
_NARROW, _NARROW_IF_GROWTH_JUMPS = 0.26, 0.13


def blurred(rates: Rates, x: Scalars, shares: Scalars) -> Scalars:
    """The `shares` at the point `x`."""
    found = {}
    for name in (each for each in rates.life.borders if onset_width(each) in shares):
        per_class, jumps = per_width(rates.gaps(x)[name]), name in rates.life.switches
        excess = shares[onset_width(name)] * per_class / (_NARROW_IF_GROWTH_JUMPS if jumps else _NARROW) - 1
        between = _within_one(0.5 + rates.distances("thresholds", x)[name] * per_class)
        between = _by_time(rates, x, shares, name, between) if jumps else between
        found[name] = shares[name] + jax.lax.stop_gradient(_within_one(2.5 * excess)) * (between - shares[name])
    return shares | found


def _within_one(value: Scalar) -> Scalar:
    return smaller(larger(value, 0), 1)


def _by_time(rates: Rates, x: Scalars, shares: Scalars, name: str, share: Scalar) -> Scalar:
    """From a `share` of the way to one of the time. Sums are not known yet, but only the ratio of speeds counts."""
    few = rounding()  # growth may divide by a sum
    alone = dataclasses.replace(rates, env=extended(rates.env, dict.fromkeys(rates.life.sums, few)))
    growths = alone.growths(dict.fromkeys(rates.life.interactions, few) | x, shares)
    distances = functools.partial(rates.distances, "thresholds")
    before, past = (along(distances, x, growths({name: side}))[1][name] for side in (False, True))
    return jnp.where(
        before * past > 0, ratio(share * abs(before), share * abs(before) + (1 - share) * abs(past)), share
    )
