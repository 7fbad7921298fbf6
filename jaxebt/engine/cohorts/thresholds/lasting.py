"""Thresholds that cannot be undone, and the changes of state on crossing them.

A cohort's mark `_past_<threshold>` is the largest share that has been past so far, or `DONE` once all are well past.
It goes a little beyond 0 and 1, for the ramp's corners: a cohort that turns back there still has a part in the
derivative, which it shares with its neighbour.

Until it is done, its state leaves out what `after_crossing` changes: only the rates of those who are past see that.
Hidden states hold how far the animals and their environment have moved since crossing, which dates the change back.
"""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp

from jaxebt._types import Scalar
from jaxebt.engine.cohorts.thresholds.edges import past_edges
from jaxebt.engine.numerics.arithmetic import larger, moved, ramp
from jaxebt.modelling.life import Life
from jaxebt.modelling.rates import Rates, Scalars, Shares
from jaxebt.modelling.rewriting.programs import Scope
from jaxebt.modelling.views import Sides, Undecided

CORNER = 0.5  # wide corners keep a founder's gradient from depending on where in a step it crosses
UNMARKED, NONE_PAST, ALL_PAST, DONE = -1.0, -CORNER / 2, 1 + CORNER / 2, 2.0
LINEARISED = "_linearised"  # among the shares of a boundary cohort


def mark(threshold: str) -> str:
    return f"_past_{threshold}"


def since(life: Life, threshold: str) -> dict[str, str]:
    """By state, the name of its growth since the crossing."""
    return {state: f"_since_{threshold}_{state}" for state in (*life.states, "age")}


def drift(life: Life, threshold: str) -> dict[str, str]:
    """By changed state, the name of what the environment has added to its change since the crossing."""
    return {state: f"_drift_{threshold}_{state}" for state in dict(life.changes)[threshold]}


def onset_width(threshold: str) -> str:
    """Among the shares: the distance over which a root is eased in here, or the ramp's width at a class's border."""
    return f"_width_{threshold}"


def without_hidden(x: Scalars) -> Scalars:
    return {name: value for name, value in x.items() if name[0] != "_"}


def marked_share(x: Scalars, threshold: str) -> Scalar:
    return ramp(2 * x[mark(threshold)] - 1, 1.0, CORNER)


def rounding() -> float:
    return 1e3 * float(jnp.finfo(jnp.result_type(float)).eps)


def lasting_share(x: Scalars, threshold: str, share: Scalar, segment: tuple[Scalar, Scalar] | None = None) -> Scalar:
    """`segment` is the cohort's distance and its half-width."""
    marked = x.get(mark(threshold))
    if marked is None:
        return share
    # Where the two agree but for rounding, the ramp has the better derivative.
    kept = marked_share(x, threshold)
    behind = share < kept - rounding()
    if segment:
        behind |= (share <= kept) & (marked > NONE_PAST) & (segment[0] < (2 * (marked - rounding()) - 1) * segment[1])
    return jnp.where(behind, kept, share)


def later_mark(old: Scalar, distance: Scalar, extent: Scalar) -> Scalar:
    new = NONE_PAST + (1 + CORNER) * ramp(distance, (1 + CORNER) * extent, 0.0)
    return jnp.where(old >= ALL_PAST, DONE, larger(new, old))


def is_pending(x: Scalars, threshold: str) -> Scalar:
    return jnp.where((x[mark(threshold)] == DONE) | (x[mark(threshold)] == UNMARKED), 0.0, 1.0)


def change_at(rates: Rates, threshold: str, x: Scalars, shares: Shares) -> Scalars:
    """What crossing adds to each state that it changes."""
    before = moved(without_hidden(x), {state: x[name] for state, name in since(rates.life, threshold).items()}, -1)
    after = rates.crossed(threshold, before, shares)
    return {state: after[state] - before[state] - x[name] for state, name in drift(rates.life, threshold).items()}


def growth_since(rates: Rates, x: Scalars, shares: Shares) -> Scalars:
    found: Scalars = {}
    for name, _ in rates.life.changes:
        if mark(name) in x:
            weight, growth = is_pending(x, name) * shares[name], rates.growth(x, {**shares, name: True})
            found |= {hidden: weight * growth[state] for state, hidden in since(rates.life, name).items()}
    return found


@dataclasses.dataclass(frozen=True)
class CohortRates(Rates):
    """The rates at a point that stands for many individuals."""

    def jump(self, method: str, x: Scalars, shares: Shares) -> Scalars:
        """It counts as growth since a crossing, so that a pending change stays that of the state before it."""
        y = super().jump(method, x, shares)
        for name, _ in self.life.changes:
            if mark(name) in x:
                way = {hidden: y[state] - x[state] for state, hidden in since(self.life, name).items()}
                y = moved(y, way, is_pending(x, name) * shares[name])
        return y

    def _past_edges(self, edges: Callable[..., Scalars], pair: Sequence[Scalars], shares: Sequence[Shares]) -> Scalars:
        return past_edges(edges, pair, shares)

    def _adjusted(self, scope: Scope, shares: Shares) -> Scope:
        widths = {name: shares[onset_width(name)] for name in self.life.onsets if onset_width(name) in shares}
        # An infinite slope would wreck a linearisation, and so would the rounded corners of a ramp in growth.
        steep = LINEARISED not in shares and not self.life.switches
        return dataclasses.replace(scope, widths=widths, lenient=True, steep=steep)

    def _state(self, role: str, x: Scalars, shares: Shares, sides: Sides) -> Scalars:
        for name, _ in self.life.changes:
            if mark(name) in x:
                if (role, name) not in sides:
                    raise Undecided((role, name))
                if sides[role, name]:
                    known = {**shares, **{key: side for (whose, key), side in sides.items() if whose == role}}
                    x = moved(x, change_at(self, name, x, known), is_pending(x, name))
        return x
