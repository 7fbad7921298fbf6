"""Integrates one life in a constant environment, from birth until nobody is left.

The rates are smooth between thresholds, so a step keeps its sides, and one that overshoots a threshold is walked back
by Newton's method. Forward-mode derivatives pass through that iteration, and so include the threshold's moving age.
"""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxebt.analysis.compiled import combined
from jaxebt.analysis.individual import Individual, state_names

TOLERANCE = 1e-9
MAX_NODES = 2048
_NEGLIGIBLE = 1e-12  # the share of any lifetime total that may be left out
_UNDERFLOW = 600.0  # a cumulative hazard near the smallest float
_TABLEAU: Any = diffrax.Dopri8.tableau  # its last stage lies at the end of the step
_STAGES = np.array([np.pad(row, (0, len(_TABLEAU.b_sol) - len(row))) for row in ((), *_TABLEAU.a_lower)])

Rate = Callable[[jax.Array, jax.Array], Any]  # of x and sides


class Outcome(enum.IntEnum):
    RUNNING = -1
    DONE = 0
    NOT_FINITE = 1
    ENDLESS = 2
    TOO_MANY_STEPS = 3


CAUSES = {
    Outcome.NOT_FINITE: "an individual's rates are not finite",
    Outcome.ENDLESS: "individuals never die; give them a death rate or a lethal threshold",
    Outcome.TOO_MANY_STEPS: (
        f"one life takes more than {MAX_NODES} steps: individuals hardly die, their states change far faster than "
        "they die, or they slide along a threshold"
    ),
}


@dataclasses.dataclass(frozen=True)
class Ledger:
    """What to add up over a life. Every entry is weighted by survival, which falls at the rate `hazard`."""

    hazard: Rate
    rates: Rate
    crossing: Callable[[jax.Array, jax.Array, jax.Array], jax.Array] | None = None  # also of the boundary's index
    pulse: Rate | None = None  # gives the entries and the hazard of one spawning
    interval: Any = None  # between spawnings


class History(NamedTuple):
    totals: jax.Array
    crossed_at: jax.Array  # the age at which each boundary is first passed; infinite if never
    onset: jax.Array  # for each total, the start of the step in which it first grew; infinite if never
    outcome: jax.Array
    steps: jax.Array  # how many were taken; `nodes[steps]` is the end
    nodes: jax.Array  # x, the cumulative hazard and the sides, at the start of each step


class _Walk(NamedTuple):
    y: jax.Array  # x, the cumulative hazard and the totals
    peak: jax.Array
    sides: jax.Array
    slack: jax.Array  # how far rounding left each distance on the wrong side
    distance: jax.Array
    speed: jax.Array
    length: jax.Array  # of the next ordinary step
    target: jax.Array  # the boundary being located, or -1
    step: jax.Array  # the ages at which the step that crossed it began and ended
    bracket: jax.Array
    attempts: jax.Array
    history: History


def runge_kutta(individual: Individual, ledger: Ledger, y: jax.Array, sides: jax.Array, length: Any) -> Any:
    """One step of either sign, its error, and the slope at its end.

    Only growth needs the stages in turn. Taking the hazard and the totals at all stages at once is faster than
    the solver's own step.
    """
    size = len(state_names(individual.life))

    def weighted(weights: Any, slopes: jax.Array) -> jax.Array:
        return length * combined(weights, slopes)

    def stage(index: jax.Array, growth: jax.Array) -> jax.Array:
        x = y[:size] + weighted(jnp.asarray(_STAGES)[index], growth)
        return jax.lax.dynamic_update_index_in_dim(growth, individual.growth(x, sides), index, 0)

    growth = jax.lax.fori_loop(0, len(_STAGES), stage, jnp.zeros((len(_STAGES), size)))
    x = y[:size] + weighted(_STAGES, growth)
    hazard = jax.vmap(ledger.hazard, (0, None))(x, sides)[:, None]
    entries = jnp.exp(-y[size] - weighted(_STAGES, hazard)) * jax.vmap(ledger.rates, (0, None))(x, sides)
    slopes = jnp.concatenate([growth, hazard, entries], axis=1)
    return y + weighted(_TABLEAU.b_sol, slopes), weighted(_TABLEAU.b_error, slopes), slopes[-1]


def live(
    individual: Individual, birth: jax.Array, ledger: Ledger, first_step: float, horizon: Any = jnp.inf
) -> History:
    size, age = len(birth), len(individual.life.states)

    def recorded(nodes: jax.Array, count: jax.Array, y: jax.Array, sides: jax.Array) -> jax.Array:
        return nodes.at[count].set(jnp.concatenate([stop_gradient(y[: size + 1]), sides]))

    def advance(walk: _Walk) -> _Walk:
        y, sides, history, locating = walk.y, walk.sides, walk.history, walk.target >= 0
        index = jnp.arange(len(sides))
        aimed = index == walk.target
        close = 1e-8 * (walk.step[1] - walk.step[0]) + 1e-14 * walk.step[1]
        newton = -walk.distance[walk.target] / walk.speed[walk.target]
        inside = (y[age] + newton >= walk.bracket[0] - close) & (y[age] + newton <= walk.bracket[1] + close)
        length = jnp.where(inside, newton, stop_gradient(walk.bracket.mean() - y[age]))
        length = jnp.where(locating, length, walk.length)
        if ledger.pulse:
            next_pulse = (y[age + 1] + 1) * ledger.interval
            at_pulse = ~locating & (y[age] + length >= next_pulse)
            length = jnp.where(at_pulse, next_pulse - y[age], length)
        new, error, slope = runge_kutta(individual, ledger, y, sides, length)
        if ledger.pulse:
            new = new.at[age].set(jnp.where(at_pulse, next_pulse, new[age]))
        distance, speed = jax.jvp(individual.distances, (new[:size],), (slope[:size],))

        # `beyond` is positive on the far side of a boundary.
        towards = jnp.where(sides, -1.0, 1.0)
        beyond, wrong = towards * distance, towards * distance > walk.slack
        grazed = ~wrong & (towards * speed < 0) & (towards * (walk.distance + walk.speed * length) > walk.slack)
        peak = jnp.maximum(walk.peak, stop_gradient(jnp.abs(new)))
        ratio = stop_gradient(jnp.max(jnp.abs(error) / (TOLERANCE * peak + 1e-300)))
        ratio = jnp.where(jnp.isfinite(ratio) & jnp.isfinite(new).all(), ratio, 1e9)
        ratio = jnp.where(grazed.any(), jnp.maximum(ratio, 100.0), ratio)
        shortest = 1e-10 * stop_gradient(y[age] + first_step)
        stepped = ~locating & ((ratio <= 1) | (length <= shortest))
        proposed = stop_gradient(length) * jnp.clip(0.8 * ratio ** (-1 / 8), 0.2, 5.0)
        moved = stepped | locating

        located = locating & (jnp.abs(length) <= close)
        earlier = wrong & ~aimed & ~(jnp.abs(distance) <= close * jnp.abs(speed))
        suspects = jnp.where(stepped, wrong, located & earlier)
        aiming = suspects.any()
        first = jnp.argmax(jnp.where(suspects, beyond / (jnp.abs(distance - walk.distance) + 1e-300), -1.0))
        crossing = located & ~aiming
        now = stop_gradient(new[age])
        step = jnp.where(stepped, jnp.stack([stop_gradient(y[age]), now]), walk.step)
        bracket = walk.bracket.at[wrong[walk.target].astype(int)].set(now)
        bracket = jnp.where(aiming, jnp.stack([step[0], now]), bracket)
        if ledger.crossing:
            entries = jnp.exp(-new[size]) * ledger.crossing(new[:size], sides, walk.target)
            new = new.at[size + 1 :].add(jnp.where(crossing & ~sides[walk.target], entries, 0.0))
        flipped = crossing & aimed
        new_sides = sides ^ flipped

        # A threshold ahead may yet open a stage that matters, however few reach it.
        ahead = (beyond + 2 * new[age] * towards * speed > walk.slack).any()
        spent = (jnp.abs(slope[size + 1 :]) <= _NEGLIGIBLE * slope[size] * peak[size + 1 :]).all()
        gone = stepped & ~aiming & ~ahead & spent & (slope[size] > 0) & (new[size] > 20)
        if ledger.pulse:
            spawning = stepped & at_pulse & ~aiming
            entries, hazard = ledger.pulse(new[:size], sides)
            entries = jnp.exp(-new[size]) * entries
            x = individual.after_spawning(new[:size], sides)
            new = jnp.where(spawning, jnp.concatenate([x, (new[size] + hazard)[None], new[size + 1 :] + entries]), new)
            before, distance = distance, individual.distances(new[:size])
            new_sides = jnp.where(spawning & (distance != before), distance > 0, new_sides)
            spent = (jnp.abs(entries) <= _NEGLIGIBLE * peak[size + 1 :]).all()
            gone = spawning & ~ahead & spent & (new[size] > 36)

        count = history.steps + stepped
        # A negative discount can outweigh mortality, which does no harm once nothing is added any more.
        idle = (spawning if ledger.pulse else stepped & ~aiming) & (new[size + 1 :] == y[size + 1 :]).all()
        gone |= idle & ~ahead & (new[size] < -_UNDERFLOW / 20) & (new[size + 1 :] > 0).any()
        ended = (
            gone | individual.is_dead(new_sides) | (stepped & ~aiming & ((new[size] > _UNDERFLOW) | (now > horizon)))
        )
        outcome = jnp.select(
            [
                moved & ~jnp.isfinite(jnp.concatenate([new, distance])).all(),
                moved & ended,
                moved & ((now > 1e13 * first_step) | (new[size] < -_UNDERFLOW / 2)),
                (count >= MAX_NODES - 1) | (walk.attempts > 8 * MAX_NODES),
            ],
            [Outcome.NOT_FINITE.value, Outcome.DONE.value, Outcome.ENDLESS.value, Outcome.TOO_MANY_STEPS.value],
            Outcome.RUNNING.value,
        )
        # While a boundary is being located, the step's own node is already written and the next is free.
        nodes = recorded(history.nodes, history.steps, y, sides)
        crossed_at = jnp.where(new_sides & jnp.isinf(history.crossed_at), new[age], history.crossed_at)
        began = jnp.where(spawning, new[age], y[age]) if ledger.pulse else y[age]
        onset = jnp.where(stepped & (new[size + 1 :] > 0) & jnp.isinf(history.onset), began, history.onset)
        return _Walk(
            y=jnp.where(moved, new, y),
            peak=jnp.where(stepped, peak, walk.peak),
            sides=new_sides,
            slack=jnp.where(flipped, 2 * stop_gradient(jnp.abs(distance)), walk.slack),
            distance=jnp.where(moved, distance, walk.distance),
            speed=jnp.where(moved, speed, walk.speed),
            length=jnp.where(locating, walk.length, jnp.maximum(proposed, shortest / 2)),
            target=jnp.where(aiming, first, jnp.where(crossing, -1, walk.target)),
            step=step,
            bracket=bracket,
            attempts=walk.attempts + 1,
            history=History(history.totals, crossed_at, onset, outcome, count, nodes),
        )

    distance = individual.distances(birth)
    sides = distance > 0
    totals = jnp.zeros(jax.eval_shape(ledger.rates, birth, sides).shape)
    y = jnp.concatenate([birth, jnp.zeros(1), totals])
    outcome = jnp.where(individual.is_dead(sides), Outcome.DONE.value, Outcome.RUNNING.value)
    outcome = jnp.where(jnp.isfinite(birth).all() & jnp.isfinite(distance).all(), outcome, Outcome.NOT_FINITE.value)
    nodes = jnp.zeros((MAX_NODES, size + 1 + len(sides)))
    start = _Walk(
        y=y,
        peak=stop_gradient(jnp.abs(y)).at[size].set(1.0),
        sides=sides,
        slack=jnp.zeros(len(sides)),
        distance=distance,
        speed=jnp.zeros(len(sides)),
        length=jnp.array(first_step, float),
        target=jnp.array(-1),
        step=jnp.zeros(2),
        bracket=jnp.zeros(2),
        attempts=jnp.array(0),
        history=History(jnp.zeros(0), jnp.where(sides, 0.0, jnp.inf), totals + jnp.inf, outcome, jnp.array(0), nodes),
    )
    end = jax.lax.while_loop(lambda walk: walk.history.outcome == Outcome.RUNNING.value, advance, start)
    history = end.history
    return history._replace(
        totals=jnp.where(history.outcome == Outcome.DONE.value, end.y[size + 1 :], 0.0),
        nodes=recorded(history.nodes, history.steps, end.y, end.sides),
    )
