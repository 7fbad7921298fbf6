"""The share of a cohort that is past each threshold.

A cohort is a segment, so that its share past a threshold changes smoothly, and gradients see the threshold
move. The ramp is at least as wide as the distance travelled in one cycle, which covers cohorts that are points.

Where growth jumps at a threshold, a hidden state `_<threshold>` is added to the distance. It keeps the sum
moving at the speed of those who have yet to cross, which is the speed that sets the share. In a cohort that lingers on
the threshold, their states come to differ from the cohort's, and `Approach.feedback` corrects their speed for that.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.lasting import (
    DONE,
    UNMARKED,
    change_at,
    drift,
    growth_since,
    is_pending,
    lasting_share,
    mark,
    onset_width,
    since,
)
from jaxebt.engine.cohorts.stretching import evening, foretold
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.timed import line_of, share_line, timed_thresholds
from jaxebt.engine.numerics.arithmetic import along, larger, moved, per_width, ramp, ratio, smaller
from jaxebt.modelling.rates import Life, Rates, Scalars, Shares
from jaxebt.modelling.views import upset

CROSSED = 1e18  # the hidden state of a cohort that is wholly past, even if it stopped right at the threshold
# Wide corners keep a founder's gradient from depending on where in a step it crosses. They bias that of a death,
# which cannot be undone.
_CORNER, _LETHAL_CORNER = 0.5, 0.1
_ONSET = 4  # widths, which gives the steps eight points on the steep start of a root


class Approach(NamedTuple):
    """How a cohort moves towards one threshold. Fixed during a cycle."""

    speed: Scalar
    rising: Flag = True  # on both sides, if growth jumps
    falling: Flag = False
    acceleration: Scalar = 0.0  # through its own growth
    feedback: Scalar = 0.0  # the slope of the speed of those who have yet to cross, along the distance

    def least_width(self, cycle: Scalar) -> Array:
        """Half the way that it goes in the coming cycle. The bound holds only for states much faster than that."""
        speed = jnp.abs(self.speed)
        midway = jnp.abs(self.speed + self.acceleration * (cycle / 2))
        return smaller(larger(midway, speed / 2), 2 * speed) * (cycle / 2)


def hidden_states(life: Life) -> tuple[str, ...]:
    dated = (
        hidden for name, _ in life.changes for hidden in (*since(life, name).values(), *drift(life, name).values())
    )
    return (*(f"_{name}" for name in life.switches), *dated)


def distances(rates: Rates, x: Scalars) -> Scalars:
    found = rates.distances("thresholds", x) | rates.distances("lethal_thresholds", x)
    return {name: value + x[f"_{name}"] if f"_{name}" in x else value for name, value in found.items()}


def least_widths(
    rates: Rates, x: Scalars, spread: Scalars, approach: Mapping[str, Approach], cycle: Scalar, duration: Scalar
) -> Scalars:
    """Of a cohort's ramps in the coming solve, with what is foretold at timed thresholds and jumps in growth."""
    widths: Scalars = {name: each.least_width(cycle) for name, each in approach.items()}
    for name in timed_thresholds(rates.life) if approach else ():
        line = share_line(distances(rates, x)[name], approach[name].speed * duration, widths[name])
        widths |= zip(line_of(name), line, strict=True)
    for name in rates.life.switches if approach else ():
        distance, extent = (each[name] for each in along(lambda x: distances(rates, x), x, spread))
        way = jnp.where(approach[name].rising | approach[name].falling, approach[name].speed * duration, 0)
        widths |= foretold(name, distance, way, larger(abs(extent), widths[name]))
    return widths


def sides(rates: Rates, x: Scalars) -> Scalars:
    """The shares of a point: 0 or 1."""
    return {name: lasting_share(x, name, jnp.where(value > 0, 1.0, 0.0)) for name, value in distances(rates, x).items()}


def shares_of(rates: Subject, x: Scalars, spread: Scalars, widths: Mapping[str, Scalar]) -> tuple[Scalars, Scalars]:
    """By threshold, the share past it, and the covariance of being past it with the place in [-1, 1]."""
    shares, moments = _ramps(rates, x, spread, widths)
    least = {name: width for name, width in widths.items() if name in shares}
    for name, others in rates.life.upsets:  # a change that is pending has already taken some over these
        if mark(name) in x:
            after = _ramps(rates, *along(functools.partial(changed, rates, name, shares), x, spread), least)
            for other in others:
                share = is_pending(x, name) * (after[0][other] - shares[other])
                if other in rates.life.lethal:
                    shares[other] += shares[name] * share
                else:
                    shares[upset(name, other)] = share
                    moments[upset(name, other)] = is_pending(x, name) * (after[1][other] - moments[other])
    return shares, moments


def changed(rates: Rates, threshold: str, shares: Shares, x: Scalars) -> Scalars:
    """With the change of state at `threshold`."""
    return unsettled(rates, x, rates, moved(x, change_at(rates, threshold, x, shares), 1))


def _ramps(rates: Subject, x: Scalars, spread: Scalars, widths: Mapping[str, Scalar]) -> tuple[Scalars, Scalars]:
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    shares, moments = {}, {}
    for name in distance:
        width = larger(abs(extent[name]), widths[name]) if name in widths else abs(extent[name])
        corner = _LETHAL_CORNER if name in rates.life.lethal else _CORNER
        share: Scalar = rates.share_past(distance[name], width, corner)
        mean, rise = line_of(name)
        if mean in widths:
            share = jnp.where(extent[name] == 0, widths[mean] + widths[rise] * rates.progress, share)
        if hold := rates.holds.get(rates.life.prefixed(name)):
            share = hold.share(rates.distances("thresholds", x)[name], share)
        shares[name] = share = lasting_share(x, name, share)
        if name in rates.life.onsets:
            shares[onset_width(name)] = _ONSET * width
        covariance = share * (1 - share)
        if name in rates.life.switches:
            covariance += evening(name, widths, rates.progress, corner)
        moments[name] = covariance * (extent[name] * per_width(width))
    return shares, moments


def living(life: Life, alive: Elementwise, shares: Shares) -> Elementwise:
    for name in life.lethal:
        alive = smaller(1 - shares[name], alive)
    return alive


def survivors(
    rates: Rates, x: Scalars, spread: Scalars, alive: Elementwise, widths: Mapping[str, Scalar]
) -> Elementwise:
    """The share that is still alive. Death cannot be undone, so it leaves out what only the smoothing took."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    for name in rates.life.lethal:
        alive = smaller(alive, 1 - _surely_past(distance[name], extent[name], widths.get(name, 0.0)))
    return alive


def _surely_past(distance: Scalar, extent: Scalar, width: Scalar) -> Scalar:
    return ramp(distance - larger(width - jnp.abs(extent), 0), jnp.abs(extent), 0.0)


def first_marks(rates: Rates, x: Scalars, spread: Scalars) -> Scalars:
    """Marks a new cohort. Those who start past a threshold have never crossed it."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    found = {name: jnp.where(distance[name] > abs(extent[name]), DONE, 0) for name in rates.life.irreversible}
    return x | {mark(name): jnp.where(x[mark(name)] == UNMARKED, new, x[mark(name)]) for name, new in found.items()}


def later_marks(rates: Subject, x: Scalars, spread: Scalars, widths: Mapping[str, Scalar]) -> Scalars:
    """The marks at the end of a cycle. A cohort is done when the ramp's corners lie behind it, or a cycle later."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    found = {}
    for name in rates.life.irreversible:
        old, least = x[mark(name)], widths.get(name, 0.0)
        share = larger(_surely_past(distance[name], extent[name], least * rates.ramp_widths), old)
        clear = distance[name] > 2 * larger(abs(extent[name]), least)
        found[mark(name)] = jnp.where(clear | (old >= 1), DONE, share)
    return found


def _speeds(rates: Rates, x: Scalars, growth: Scalars) -> Scalars:
    return along(lambda x: distances(rates, x), x, growth)[1]


def shares_during(rates: Rates, x: Scalars, time: Scalar) -> Scalars:
    """The shares of the coming `time` that a point spends past each threshold."""
    distance, speed = along(lambda x: distances(rates, x), x, rates.growth(x, sides(rates, x)))
    halfway = {name: value * time / 2 for name, value in speed.items()}
    return {name: lasting_share(x, name, ramp(distance[name] + way, abs(way))) for name, way in halfway.items()}


def approaches(rates: Rates, earlier: Rates, x: Scalars, full: Scalars, cycle: Scalar) -> dict[str, Approach]:
    """`earlier` is one cycle ago. That secant ignores the fast jitter of a stiff environment.

    `full` is `x` with its interaction sums.
    """
    plain = {name: value for name, value in x.items() if not name.startswith("_")}
    now, then = distances(rates, plain), distances(earlier, plain)
    shares = sides(rates, x)
    growths = rates.growths(full, shares)
    speeds, accelerations = along(lambda x: _speeds(rates, x, rates.growth(x, shares)), full, growths({}))
    found = {}
    for name in now:
        trend = (now[name] - then[name]) / cycle
        found[name] = Approach(speeds[name] + trend, acceleration=accelerations[name])
        if name in rates.life.switches:
            before, past = (_speeds(rates, full, growths({name: side}))[name] + trend for side in (False, True))
            rising, falling = (before >= 0) & (past >= 0), (before <= 0) & (past < 0)
            if name in rates.life.irreversible:
                rising, falling = jnp.ones_like(rising), jnp.zeros_like(falling)
            sliding = jnp.maximum(abs(before), abs(past))
            found[name] = Approach(jnp.where(rising, before, jnp.where(falling, past, sliding)), rising, falling)
        if states := dict(rates.life.gauges).get(name):
            jump = {key: growths({name: True})[key] - growths({name: False})[key] for key in states}
            behind = False if name in rates.life.irreversible else jnp.where(found[name].falling, 1.0, 0.0)
            slope = _feedback(rates, full, shares | {name: behind}, name, jump)
            found[name] = found[name]._replace(feedback=smaller(larger(slope, -1 / cycle), 1 / cycle))
    return found


def _feedback(rates: Rates, x: Scalars, shares: Shares, threshold: str, jump: Scalars) -> Array:
    """The cohort's states have strayed from those who have yet to cross in the direction of the `jump` in growth."""

    def motion(x: Scalars) -> tuple[Scalar, Scalar]:
        return distances(rates, x)[threshold], _speeds(rates, x, rates.growth(x, shares))[threshold]

    way, change = along(motion, x, jump if len(jump) > 1 else dict.fromkeys(jump, 1.0))[1]
    return ratio(jnp.sign(way) * change, abs(way))


def growth_with_hidden(rates: Rates, x: Scalars, shares: Shares, approach: Mapping[str, Approach]) -> Scalars:
    growths = rates.growths(x, shares)
    growth = dict.fromkeys(hidden_states(rates.life), 0.0) | growths({}) | growth_since(rates, x, shares)
    for name in approach:
        before, past = (_speeds(rates, x, growths({name: side}))[name] for side in (False, True))
        behind = jnp.where(approach[name].falling, 1 - shares[name], 0) - jnp.where(
            approach[name].rising, shares[name], 0
        )
        growth[f"_{name}"] = behind * (past - before)
        if name in dict(rates.life.gauges) and f"_{name}" in x:
            growth[f"_{name}"] += approach[name].feedback * jnp.where(x[f"_{name}"] < 1e-9 * CROSSED, x[f"_{name}"], 0)
    return growth


def settled(
    rates: Rates, x: Scalars, spread: Scalars, approach: Mapping[str, Approach], cycle: Scalar
) -> tuple[Scalars, Scalars]:
    """Resets the hidden states of a cohort that is clear of their thresholds."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    plain = rates.distances("thresholds", x)
    x, spread = dict(x), dict(spread)
    for name in rates.life.switches:
        hidden, (speed, rising, falling, *_) = f"_{name}", approach[name]
        clear = 3 * jnp.maximum(abs(extent[name]), jnp.abs(speed) * cycle / 2)
        past, before = distance[name] > clear, (distance[name] < -clear) & (plain[name] < -clear)
        if name in rates.life.irreversible:
            past, before = x[mark(name)] == DONE, before & (x[mark(name)] == 0)
        reset = past | before | ~(rising | falling)
        x[hidden] = jnp.where(past & rising, CROSSED, jnp.where(reset, 0, x[hidden]))
        spread[hidden] = jnp.where(reset, 0, spread[hidden])
    return x, spread


def unsettled(before: Rates, x: Scalars, after: Rates, y: Scalars) -> Scalars:
    """`y`, which jumped from `x`, without the hidden state of any threshold that the jump moved it back from."""
    if not after.life.switches:
        return y
    old, new = before.distances("thresholds", x), after.distances("thresholds", y)
    undone = [name for name in after.life.switches if name not in after.life.irreversible and f"_{name}" in y]
    return y | {f"_{name}": jnp.where(new[name] < old[name], 0, y[f"_{name}"]) for name in undone}


def crossing(
    rates: Rates,
    x: Scalars,
    spread: Scalars,
    shares: Shares,
    name: str,
    approach: Approach,
    cycle: Scalar,
    tilted: bool,
) -> tuple[Scalar, Scalars]:
    """The rate at which a cohort's members cross, and its state as if growth and mortality had not jumped.

    Neighbouring cohorts' spline weights add up to one, so the rate has no ripple. That needs even spacing:
    in a `tilted` scheme, a jump in mortality has also held back the mean, which is undone here.
    """
    distance, extent = (values[name] for values in along(lambda x: distances(rates, x), x, spread))
    speed = jnp.maximum(approach.speed, 0)
    width = jnp.maximum(abs(extent), speed * cycle / 2)
    near = abs(distance) < 3 * width
    place, passage = ratio(jnp.where(near, distance, 0), width), jnp.where(near, ratio(width, speed), 0)
    before, past = ({**shares, name: side} for side in (False, True))
    extra = rates.number("mortality", x, past) - rates.number("mortality", x, before)
    inside = jnp.clip(place, -1, 1)
    if tilted:
        held_back = jnp.clip(extra * passage, -1, 1) * (2 + 3 * inside - inside**3) / 12
        x = moved(x, spread, held_back * ratio(extent, width))
        place += held_back * ratio(extent, width) ** 2
    # Neighbours lie two extents apart, however wide the ramp is. Only near-points are smeared over the ramp.
    reach = jnp.where(abs(extent) > width / 8, abs(extent), width)
    away = ratio(abs(place) * width, 2 * reach)
    bell = jnp.where(away < 0.5, 0.75 - away**2, jnp.maximum(1.5 - away, 0) ** 2 / 2)
    weight = jnp.where(near, ratio(speed, 2 * reach) * bell, 0)
    time_past = jnp.minimum(passage * jnp.where(place > 1, place, (inside + 1) ** 2 / 4), 2 * cycle)
    slow, fast = rates.growth(x, before), rates.growth(x, past)
    state = x | {key: x[key] - time_past * (fast[key] - slow[key]) for key in rates.life.states}
    return weight * jnp.exp(jnp.clip(extra * time_past, -2, 2)), state
