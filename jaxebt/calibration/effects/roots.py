"""The lowest doses at which many effects are reached, sought together on the logarithm of the dose."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats

Shortfall = Callable[[Floats, np.ndarray], Floats]
"""From logarithms of doses and the effects that they belong to: how much of each is lacking. NaN if a solve fails."""

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.7, 2.8, 0.1
_LOWEST = np.log(1e-30)
_FAILED, _ALL_BUT = -2e-12, 1e-3  # shortfalls: what stands for a failed solve, and what is near enough beside one


class Roots(NamedTuple):
    """Logarithms of doses."""

    below: Floats  # the highest that was found not to reach the effect
    above: Floats  # the lowest that does; infinite if none does
    jump: Floats  # the change in the shortfall between the two; NaN if a solve failed


def bracketed(shortfall: Shortfall, guesses: Floats, limit: float) -> Roots:
    """Walks from each guess in growing steps, up to `limit` or to where solves fail. NaN guesses are not sought."""
    count = len(guesses)
    below, above, failing = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, np.inf)
    at, step, sought = np.minimum(guesses, limit), _FIRST_STEP, np.flatnonzero(~np.isnan(guesses))
    below[np.isnan(guesses)] = limit
    while sought.size:
        lacking = shortfall(at[sought], sought)
        for ends, own in ((below, lacking > 0), (above, lacking <= 0), (failing, np.isnan(lacking))):
            ends[sought[own]] = at[sought[own]]
        with np.errstate(invalid="ignore"):
            upward = np.minimum(np.minimum(below + step, (below + failing) / 2), limit)
        at, step = np.where(np.isinf(below), at - step, upward), min(2 * step, _LONGEST_STEP)
        closed = np.isfinite(below + np.where(np.isfinite(below), above, 0))
        sought = np.flatnonzero(~closed & (below < limit) & (failing - below > _SHORTEST_STEP) & (at > _LOWEST))
    return Roots(below, above, np.where(np.isinf(above) & np.isfinite(failing), np.nan, 0.0))


def refined(shortfall: Shortfall, roots: Roots, tolerance: float) -> Roots:
    """By Chandrupatla's method, which keeps its bracket."""
    from scipy.optimize.elementwise import find_root

    below, above, jump = (each.copy() for each in roots)
    sought = np.flatnonzero(np.isfinite(below) & np.isfinite(above) & (above > below + 2 * tolerance))

    def signed(at: Floats, rows: Floats) -> Floats:
        lacking = np.clip(shortfall(at, rows.astype(int)), -10, 10)
        # An extinct population stays at its target, and just before extinction its equilibrium may not be found.
        return np.where(np.isnan(lacking), _FAILED, np.where(lacking == 0, _FAILED / 2, lacking))

    if sought.size:
        limits = {"xatol": tolerance, "xrtol": 0.0, "fatol": 0.0}
        found = find_root(signed, (below[sought], above[sought]), args=(sought,), tolerances=limits)
        below[sought], above[sought] = np.sort(found.bracket, axis=0)
        change, failed = np.abs(found.f_bracket[0] - found.f_bracket[1]), np.min(found.f_bracket, axis=0) == _FAILED
        jump[sought] = np.where(found.success & ~(failed & (change > _ALL_BUT)), change, np.nan)
    return Roots(below, above, jump)
