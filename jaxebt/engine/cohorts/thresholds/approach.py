"""How cohorts move towards thresholds, and through those at which growth jumps.

Where growth jumps at a threshold, a hidden state `_<threshold>` is added to the distance. It keeps the sum
moving at the speed of those who have yet to cross, which is the speed that sets the share. In a cohort that lingers on
the threshold, their states come to differ from the cohort's, and `Approach.feedback` corrects their speed for that.

Where growth leads to the threshold from both sides, as at a full gut, the cohort is held there by a mixture of their
rates. The hidden state then shifts the ramp so that this mixture comes at the threshold itself, and not beside it.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.settling import overshoots
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.lasting import CORNER, DONE, growth_since, mark, without_hidden
from jaxebt.engine.cohorts.thresholds.release import Release, Speeds, release_of, shift_of
from jaxebt.engine.cohorts.thresholds.shares import CROSSED, distances, hidden_states, sides, sure_side
from jaxebt.engine.cohorts.thresholds.stretching import foretold
from jaxebt.engine.cohorts.thresholds.timed import line_of, share_line, timed_thresholds
from jaxebt.engine.numerics.arithmetic import along, decays, larger, moved, ratio, smaller
from jaxebt.modelling.rates import Rates, Scalars, Shares
from jaxebt.modelling.views import extended, values_of

_WIDEST = 30  # floor of a ramp, as a share of the states and in units of the steps' tolerance
_SETTLED = 0.1  # the widest ramp of a state that settles early in a cycle, as a share of that state


class Approach(NamedTuple):
    """How a cohort moves towards one threshold. Fixed during a cycle."""

    speed: Scalar
    rising: Flag = True  # on both sides, if growth jumps
    falling: Flag = False
    acceleration: Scalar = 0.0  # through its own growth
    feedback: Scalar = 0.0  # the slope of the speed of those who have yet to cross, along the distance
    trend: Scalar = 0.0  # the part of the speed that the environment causes
    torn: Flag = False  # its members move apart from the threshold on both sides, so the share stays as it is
    stays_past: Flag = True  # those who are past do not move back
    stays_before: Flag = False  # those who are before do not move on
    balance: Scalar = 0.5  # the share that keeps it on the threshold, if it is held
    floor: Scalar = 0.0  # of its ramp's width
    ceiling: Scalar = float("inf")
    release: Release = Release()

    @property
    def held(self) -> Flag:
        """Whether growth leads to the threshold from both sides."""
        return ~jnp.logical_or(self.stays_past, self.stays_before)

    def least_width(self, cycle: Scalar) -> Array:
        """Half the way that it goes in the coming cycle. The bound holds only for states much faster than that."""
        speed = jnp.abs(self.speed)
        midway = jnp.abs(self.speed + self.acceleration * (cycle / 2))
        way = smaller(larger(midway, speed / 2), 2 * speed) * (cycle / 2)
        return larger(smaller(way, self.ceiling), self.floor)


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
    for name in rates.life.holding if approach else ():
        widths[shift_of(name)] = approach[name].release.shift(duration)
    return widths


def _speeds(rates: Rates, x: Scalars, growth: Scalars) -> Scalars:
    return along(lambda x: distances(rates, x), x, growth)[1]


def _on_both_sides(rates: Rates, x: Scalars, growths: Callable[[Mapping[str, bool]], Scalars], name: str) -> Speeds:
    return _speeds(rates, x, growths({name: False}))[name], _speeds(rates, x, growths({name: True}))[name]


def _motion(rates: Rates, shares: Shares, name: str, x: Scalars) -> tuple[Scalar, Scalar]:
    """The distance and its speed."""
    return distances(rates, x)[name], _speeds(rates, x, rates.growth(x, shares))[name]


def approaches(
    rates: Rates,
    earlier: Rates,
    x: Scalars,
    spread: Scalars,
    full: Scalars,
    trends: Scalars,
    cycle: Scalar,
    coming: Scalar,
    rtol: float,
) -> dict[str, Approach]:
    """`earlier` is one cycle ago, and `trends` are the speeds with which the surroundings move the thresholds.

    `full` is `x` with its interaction sums, and `coming` the length of the next cycle.
    """
    now, shares = distances(rates, without_hidden(x)), sides(rates, x)
    growths = rates.growths(full, shares)
    speeds, accelerations = along(lambda x: _speeds(rates, x, rates.growth(x, shares)), full, growths({}))
    found, gauges = {}, dict(rates.life.gauges)
    ceilings = _ceilings(rates, full, shares, speeds, cycle) if rates.life.measured else {}
    for name, trend in trends.items():
        ceiling = ceilings.get(name, jnp.inf)
        found[name] = Approach(speeds[name] + trend, acceleration=accelerations[name], ceiling=ceiling)
        if name not in rates.life.switches:
            continue
        before, past = (speed + trend for speed in _on_both_sides(rates, full, growths, name))
        jump = {key: growths({name: True})[key] - growths({name: False})[key] for key in gauges.get(name, ())}
        feedback = functools.partial(_feedback, rates, full, shares, name, jump, cycle)
        if name in rates.life.irreversible:
            found[name] = Approach(before, feedback=feedback(False), ceiling=ceiling)
        else:
            found[name] = _either_way(rates, name, x, spread, (before, past), feedback)
            found[name] = found[name]._replace(trend=trend, ceiling=jnp.where(found[name].held, jnp.inf, ceiling))
        if name in rates.life.holding:
            soon, ahead = _extrapolated(rates, earlier, coming / cycle), moved(full, growths({}), coming)
            later = _on_both_sides(soon, ahead, soon.growths(ahead, shares), name)
            release = release_of(sure_side(x[f"_{name}"]), now[name], (before, past), later, coming)
            found[name] = found[name]._replace(release=release)
    for name in rates.life.levers:
        found[name] = found[name]._replace(floor=_floor(rates, full, shares, name, cycle, rtol))
    return found


def _ceilings(rates: Rates, x: Scalars, shares: Shares, speeds: Scalars, cycle: Scalar) -> Scalars:
    """A state that is about to settle goes far less than its speed suggests, and so must not get so wide a ramp."""
    states = {name: x[name] for _, names in rates.life.measured for name in names}

    def growth(states: Scalars) -> Scalars:
        return rates.growth(x | states, shares)

    each = overshoots(growth, states, decays(growth, states), cycle / 2)
    sizes, found = _speeds(rates, x, states), {}
    for name, names in rates.life.measured:
        excess = functools.reduce(larger, (each[state] for state in names))
        rest = jnp.abs(speeds[name]) * (cycle / 2) / excess
        widest = larger(_SETTLED * (jnp.abs(sizes[name]) + rest), rest / excess**2)
        found[name] = jax.lax.stop_gradient(jnp.where(excess > 1, widest, jnp.inf))
    return found


def _extrapolated(rates: Rates, earlier: Rates, factor: Scalar) -> Rates:
    now, then = values_of(rates.env), values_of(earlier.env)
    later = {name: now[name] + factor * (now[name] - then[name]) for name in now if name in then}
    return dataclasses.replace(rates, env=extended(rates.env, later))


def _floor(rates: Rates, x: Scalars, shares: Shares, name: str, cycle: Scalar, rtol: float) -> Array:
    """A state that follows the food can gather all cohorts at a threshold at which feeding jumps.

    They then swing about it ever faster, until the swings fit inside the ramp. If that narrowed along with them, no
    step could follow, and derivatives would blow up. The bound from `rtol` lets the check of the error see the bias.
    """
    motion = functools.partial(_motion, rates, shares, name)
    size, pull = along(motion, x, {state: x[state] for state in rates.life.states})[1]
    decay = larger(ratio(-jnp.sign(size) * pull, abs(size)), 0) * cycle
    return jax.lax.stop_gradient(abs(size) * smaller(decay * larger(decay, 1 / 8) / 4, _WIDEST * rtol))


def _either_way(
    rates: Rates,
    name: str,
    x: Scalars,
    spread: Scalars,
    speeds: tuple[Scalar, Scalar],
    feedback: Callable[[bool], Scalar],
) -> Approach:
    """For a jump in growth that can be crossed back, from the cohort's `speeds` before and past it."""
    distance, extent = (each[name] for each in along(lambda x: distances(rates, x), x, spread))
    slopes, lead = (feedback(False), feedback(True)), _lead(x, name)
    before, past = (speed + slope * lead for speed, slope in zip(speeds, slopes, strict=True))
    rising, falling = (before >= 0) & (past >= 0), (before <= 0) & (past < 0)
    # A torn cohort moves on only when those who went the other way are back.
    apart = (past > before) & jnp.where(rising | falling, jnp.where(rising, lead, -lead) > abs(extent), True)
    torn = apart & (abs(distance) < (1 + CORNER) * abs(extent))
    speed = jnp.where(rising, before, jnp.where(falling, past, jnp.maximum(abs(before), abs(past))))
    speed = jnp.where(torn | (apart & ~(rising | falling)), 0, speed)
    held = (before > 0) & (past < 0)
    slope = jnp.where(held, 0, jnp.where(falling, slopes[1], slopes[0]))
    up, down = (jnp.where(held, larger(each, 0), 1) for each in (speeds[0], -speeds[1]))
    found = Approach(speed, rising, falling, feedback=slope, torn=torn)
    return found._replace(stays_past=past >= 0, stays_before=before <= 0, balance=ratio(up, up + down))


def _lead(x: Scalars, threshold: str) -> Array:
    """The hidden state, unless it only marks a cohort as wholly on one side."""
    return jnp.where(sure_side(x[f"_{threshold}"]) == 0, x[f"_{threshold}"], 0)


def _feedback(rates: Rates, x: Scalars, shares: Shares, name: str, jump: Scalars, cycle: Scalar, side: bool) -> Scalar:
    """The cohort's states have strayed from those at the threshold in the direction of the `jump` in growth."""
    if not jump:
        return 0.0
    motion = functools.partial(_motion, rates, {**shares, name: side}, name)
    way, change = along(motion, x, jump if len(jump) > 1 else dict.fromkeys(jump, 1.0))[1]
    return smaller(larger(ratio(jnp.sign(way) * change, abs(way)), -1 / cycle), 1 / cycle)


def growth_with_hidden(rates: Rates, x: Scalars, shares: Shares, approach: Mapping[str, Approach]) -> Scalars:
    growths = rates.growths(x, shares)
    growth = dict.fromkeys(hidden_states(rates.life), 0.0) | growths({}) | growth_since(rates, x, shares)
    for name in approach:
        before, past = _on_both_sides(rates, x, growths, name)
        behind = jnp.where(approach[name].falling, 1 - shares[name], 0) - jnp.where(
            approach[name].rising, shares[name], 0
        )
        growth[f"_{name}"] = behind * (past - before)
        if name in dict(rates.life.gauges) and f"_{name}" in x:
            growth[f"_{name}"] += approach[name].feedback * _lead(x, name)
        if name not in rates.life.irreversible:
            speed = before + shares[name] * (past - before) + approach[name].trend
            growth[f"_{name}"] = jnp.where(approach[name].torn, -speed, growth[f"_{name}"])
    return growth


def settled(
    rates: Subject, x: Scalars, spread: Scalars, approach: Mapping[str, Approach], cycle: Scalar
) -> tuple[Scalars, Scalars]:
    """Resets the hidden states of a cohort that is clear of their thresholds, or held at them."""
    x, spread, plain = dict(x), dict(spread), rates.distances("thresholds", x)
    for name in rates.life.holding:
        x[f"_{name}"] *= jnp.where(approach[name].release.done, -1, 1)
    for name in (each for each in rates.life.leaping if each in rates.life.switches):
        leapt = sure_side(x[f"_{name}"]) * plain[name] < -3 * approach[name].least_width(cycle)
        x[f"_{name}"] = jnp.where(leapt, 0, x[f"_{name}"])
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    for name in rates.life.switches:
        hidden, (speed, rising, falling, *_) = f"_{name}", approach[name]
        clear = 3 * jnp.maximum(abs(extent[name]), larger(jnp.abs(speed) * cycle / 2, approach[name].floor))
        past, before = distance[name] > clear, distance[name] < -clear
        stopped = before & ((plain[name] >= -clear) | (sure_side(x[hidden]) < 0))
        if name in rates.life.irreversible:
            past, before = x[mark(name)] == DONE, before & ~stopped & (x[mark(name)] <= 0)
        reset = past | before | ~(rising | falling | approach[name].torn)
        shift: Scalar = 0.0
        if name in rates.life.holding:
            shift = rates.place_of(approach[name].balance) * approach[name].least_width(cycle)
            shift = jnp.where(stopped & approach[name].stays_before, -CROSSED, shift)
        x[hidden] = jnp.where(past & approach[name].stays_past, CROSSED, jnp.where(reset, shift, x[hidden]))
        spread[hidden] = jnp.where(reset, 0, spread[hidden])
    return x, spread


def widened(
    rates: Subject, x: Scalars, spread: Scalars, approach: Mapping[str, Approach], widths: Mapping[str, Scalar]
) -> Scalars:
    """The spread with which a held cohort keeps its mixture between cycles, when ramps have no least width."""
    distance, extent = along(lambda x: distances(rates, x), x, spread)
    spread = dict(spread)
    for name in rates.life.holding:
        missing = larger(widths[name] - abs(extent[name]), 0)
        near = approach[name].held & (abs(distance[name]) < rates.ramp_widths * widths[name])
        spread[f"_{name}"] += jnp.where(near, jnp.where(extent[name] < 0, -missing, missing), 0)
    return spread
