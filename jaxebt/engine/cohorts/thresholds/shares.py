"""The share of a cohort that is past each threshold.

A cohort is a segment, so that its share past a threshold changes smoothly, and gradients see the threshold
move. The ramp is at least as wide as the distance travelled in one cycle, which covers cohorts that are points.
"""

import functools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.edges import extents
from jaxebt.engine.cohorts.thresholds.lasting import (
    CORNER,
    DONE,
    NONE_PAST,
    UNMARKED,
    change_at,
    drift,
    is_pending,
    lasting_share,
    later_mark,
    mark,
    marked_share,
    onset_width,
    rounding,
    since,
)
from jaxebt.engine.cohorts.thresholds.release import shift_of
from jaxebt.engine.cohorts.thresholds.stretching import evening
from jaxebt.engine.cohorts.thresholds.timed import line_of
from jaxebt.engine.numerics.arithmetic import along, larger, moved, per_width, ramp, smaller, smallest
from jaxebt.modelling.blending import cut_of, upset
from jaxebt.modelling.rates import Life, Rates, Scalars, Shares
from jaxebt.modelling.rewriting.programs import switch_name

CROSSED = 1e18  # the hidden state of a cohort that is wholly past (negated: before), even if it stopped right there
_LETHAL_CORNER = 0.1  # wider corners bias the gradient of a death
_FAR = 1e30  # in place of an infinite distance
_ONSET = 4  # widths, which gives the steps eight points on the steep start of a root


def hidden_states(life: Life) -> tuple[str, ...]:
    dated = (
        hidden for name, _ in life.changes for hidden in (*since(life, name).values(), *drift(life, name).values())
    )
    return (*(f"_{name}" for name in life.switches), *dated)


def sure_side(hidden: Elementwise) -> Array:
    """1 or -1 if a hidden state marks its cohort as wholly past or before, and otherwise 0."""
    return jnp.where(jnp.abs(hidden) > 1e-9 * CROSSED, jnp.sign(hidden), 0)


def distances(rates: Rates, x: Scalars) -> Scalars:
    """With the hidden states, which `approach.py` explains."""
    found = rates.distances("thresholds", x) | rates.distances("lethal_thresholds", x)
    return {name: value + x[f"_{name}"] if f"_{name}" in x else value for name, value in found.items()}


def sides(rates: Rates, x: Scalars) -> Scalars:
    """The shares of a point: 0 or 1."""
    return {name: lasting_share(x, name, jnp.where(value > 0, 1.0, 0.0)) for name, value in distances(rates, x).items()}


def shares_of(rates: Subject, x: Scalars, spread: Scalars, widths: Mapping[str, Scalar]) -> tuple[Scalars, Scalars]:
    """By threshold, the share past it, and the covariance of being past it with the place in [-1, 1]."""
    shares, moments = _ramps(rates, x, spread, widths)
    least = {name: width for name, width in widths.items() if name in shares}
    for name, others in rates.life.upsets:  # a change that is pending has already taken some over these
        if mark(name) in x:
            after = _ramps(rates, *along(functools.partial(changed, rates, name, shares=shares), x, spread), least)
            for other in others:
                share = is_pending(x, name) * (after[0][other] - shares[other])
                if other in rates.life.lethal:
                    shares[other] += shares[name] * share
                else:
                    shares[upset(name, other)] = share
                    moments[upset(name, other)] = is_pending(x, name) * (after[1][other] - moments[other])
    return shares | _cuts(rates, x) | extents(rates.life, spread, widths), moments


def _cuts(rates: Rates, x: Scalars) -> Scalars:
    """Thresholds of the same state are passed in turn, even by a cohort that lies across several."""
    found: Scalars = {}
    for state, names in rates.life.aligned:
        distance, slope = jax.lax.stop_gradient(along(functools.partial(distances, rates), x, {state: 1.0}))
        for place, name in enumerate(names):
            sign = jnp.where(slope[name] < 0, -1.0, 1.0)
            cut = smaller(larger(-sign * distance[name] * per_width(abs(slope[name])), -_FAR), _FAR)
            cut += place * (rounding() * abs(cut) + smallest())  # equal ones need an order too
            found |= zip(cut_of(name), (cut, sign), strict=True)
    return found


def changed(rates: Rates, threshold: str, x: Scalars, shares: Shares) -> Scalars:
    """With the change of state at `threshold`."""
    return unsettled(rates, x, rates, moved(x, change_at(rates, threshold, x, shares), 1))


def _ramps(rates: Subject, x: Scalars, spread: Scalars, widths: Mapping[str, Scalar]) -> tuple[Scalars, Scalars]:
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    shares, moments = {}, {}
    for name in distance:
        width = larger(abs(extent[name]), widths[name]) if name in widths else abs(extent[name])
        corner = _LETHAL_CORNER if name in rates.life.lethal else CORNER
        share: Scalar = rates.share_past(distance[name], width, corner)
        mean, rise = line_of(name)
        if mean in widths:
            share = jnp.where(extent[name] == 0, widths[mean] + widths[rise] * rates.progress, share)
        if rates.switching and (shared := switch_name(rates.life, name)) in rates.switching.widths:
            share = rates.switching.share(shared, rates.distances("thresholds", x)[name])
        sure = _unsmoothed(distance[name], extent[name], width), abs(extent[name])
        shares[name] = share = lasting_share(x, name, share, sure)
        if name in (*rates.life.onsets, *rates.life.borders):
            shares[onset_width(name)] = _ONSET * width if name in rates.life.onsets else width
        covariance = share * (1 - share)
        if name in rates.life.switches:
            covariance += evening(name, widths, rates.progress, corner)
        moments[name] = covariance * (extent[name] * per_width(width))
        if shift_of(name) in widths:
            shares[name] += widths[shift_of(name)]
    return shares, moments


def living(life: Life, alive: Elementwise, shares: Shares) -> Elementwise:
    for name in life.lethal:
        alive = smaller(1 - shares[name], alive)
    return alive


def survivors(
    rates: Rates,
    x: Scalars,
    spread: Scalars,
    alive: Elementwise,
    widths: Mapping[str, Scalar],
    lethal: Sequence[str] = (),
) -> Elementwise:
    """The share that is still alive. Death cannot be undone, so it leaves out what only the smoothing took."""

    def dead(x: Scalars, spread: Scalars) -> Scalars:
        distance, extent = along(lambda x: distances(rates, x), x, spread)
        return {
            name: ramp(_unsmoothed(distance[name], extent[name], widths.get(name, 0.0)), abs(extent[name]), 0.0)
            for name in lethal or rates.life.lethal
        }

    shares = dead(x, spread)
    for name, others in rates.life.upsets:  # those who have crossed live or die by their new state
        if fatal := [other for other in others if other in shares]:
            after = dead(*along(functools.partial(changed, rates, name, shares=sides(rates, x)), x, spread))
            trace = jnp.where(x[mark(name)] > NONE_PAST, rounding(), 0)  # an emptied slot would lose its derivative
            past = is_pending(x, name) * (marked_share(x, name) * (1 - trace) + trace)
            shares |= {other: shares[other] + past * (after[other] - shares[other]) for other in fatal}
    for share in shares.values():
        alive = smaller(alive, 1 - share)
    return alive


def _unsmoothed(distance: Scalar, extent: Scalar, width: Scalar) -> Scalar:
    """The distance of a segment that is wholly past just when a ramp of this `width` ends."""
    return distance - larger(width - jnp.abs(extent), 0)


def first_marks(rates: Rates, x: Scalars, spread: Scalars) -> Scalars:
    """Marks a new cohort. Those who start past a threshold have never crossed it."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    found = {name: jnp.where(distance[name] > abs(extent[name]), DONE, NONE_PAST) for name in rates.life.irreversible}
    return x | {mark(name): jnp.where(x[mark(name)] == UNMARKED, new, x[mark(name)]) for name, new in found.items()}


def later_marks(rates: Subject, x: Scalars, spread: Scalars, widths: Mapping[str, Scalar]) -> Scalars:
    """The marks at the end of a cycle. A cohort is done when the ramp's corners lie behind it, or a cycle later."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    found = {}
    for name in rates.life.irreversible:
        old, least = x[mark(name)], widths.get(name, 0.0)
        new = later_mark(old, _unsmoothed(distance[name], extent[name], least * rates.ramp_widths), abs(extent[name]))
        found[mark(name)] = jnp.where(distance[name] > 2 * larger(abs(extent[name]), least), DONE, new)
    return found


def shares_during(rates: Rates, x: Scalars, time: Scalar) -> Scalars:
    """The shares of the coming `time` that a point spends past each threshold."""
    distance, speed = along(lambda x: distances(rates, x), x, rates.growth(x, sides(rates, x)))
    halfway = {name: value * time / 2 for name, value in speed.items()}
    return {name: lasting_share(x, name, ramp(distance[name] + way, abs(way))) for name, way in halfway.items()}


def unsettled(before: Rates, x: Scalars, after: Rates, y: Scalars) -> Scalars:
    """`y`, which jumped from `x`, without the hidden state of any threshold that the jump moved it back from."""
    if not after.life.switches:
        return y
    old, new = before.distances("thresholds", x), after.distances("thresholds", y)
    undone = [name for name in after.life.switches if name not in after.life.irreversible and f"_{name}" in y]
    back = {name: (new[name] < old[name]) | ((new[name] > old[name]) & (y[f"_{name}"] < 0)) for name in undone}
    return y | {f"_{name}": jnp.where(back[name], 0, y[f"_{name}"]) for name in undone}
