"""One step of a life: it finds and crosses boundaries, spawns, and tells when nobody is left.

The rates are smooth between thresholds, so a step keeps its sides, and one that overshoots a threshold is walked back
by Newton's method. Forward-mode derivatives pass through that iteration, and so include the threshold's moving age.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxebt._types import Scalar
from jaxebt.analysis.life_history.individual import FEW_ULPS, Individual, state_names
from jaxebt.analysis.life_history.runge_kutta import Integrands, runge_kutta

MAX_NODES = 2048
_NEGLIGIBLE = 1e-3  # the share of any lifetime total that may be left out, in units of the tolerance
_DWINDLED = 20.0  # the cumulative hazard before which no life ends
_UNDERFLOW = 600.0  # a cumulative hazard near the smallest float
FOREVER = 1e25  # an age, in any unit of time


class Outcome(enum.IntEnum):
    RUNNING = -1
    DONE = 0
    NOT_FINITE = 1
    ENDLESS = 2
    TOO_MANY_STEPS = 3
    UNEQUAL_YOUNG = 4


class Onset(NamedTuple):
    """The step in which offspring first appeared."""

    found: jax.Array
    sudden: jax.Array  # whether at birth, a threshold or a spawning
    age: jax.Array  # of that, or else of the step's end
    x: jax.Array  # at the step's end
    sides: jax.Array


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    individual: Individual
    integrands: Integrands
    first_step: jax.Array
    horizon: Scalar
    tolerance: Scalar

    @property
    def size(self) -> int:
        """The length of x."""
        return len(state_names(self.individual.life))

    @property
    def age(self) -> int:
        """Its place in x. The count of spawnings is next."""
        return len(self.individual.life.states)

    @functools.cached_property
    def advance(self) -> Callable:
        """Traced once, although diffrax asks three times."""
        return jax.jit(functools.partial(_advance, self))

    def next_pulse(self, y: jax.Array) -> jax.Array:
        return (y[self.age + 1] + 1) * self.integrands.interval


class LifeState(NamedTuple):
    y: jax.Array  # x, the cumulative hazard and the totals
    sides: jax.Array  # as 0 and 1


class SolverState(NamedTuple):
    """What the solver remembers of the steps that were kept."""

    peak: jax.Array
    slack: jax.Array  # how far rounding left each distance on the wrong side
    distance: jax.Array
    speed: jax.Array
    target: jax.Array  # the boundary being located, or -1
    step: jax.Array  # the ages at which the step that crossed it began and ended
    origin: jax.Array  # y where it began
    bracket: jax.Array
    crossed_at: jax.Array
    jumped_at: jax.Array  # the age of the last birth, crossing or spawning
    onset: Onset
    outcome: jax.Array
    steps: jax.Array


class Report(NamedTuple):
    """From the solver to the controller, in the place of a step's error."""

    error: jax.Array  # in units of the tolerance
    locating: jax.Array  # whether the next step must seek a boundary
    correction: jax.Array  # and its length if so
    longest: jax.Array  # that an ordinary step may be
    ended: jax.Array


def at_birth(problem: Problem, state: LifeState) -> SolverState:
    peak = jnp.abs(state.y).at[problem.size].set(1.0).at[problem.size + 1 :].max(problem.integrands.scales)
    return SolverState(
        peak=stop_gradient(peak),
        slack=jnp.zeros_like(state.sides),
        distance=problem.individual.distances(state.y[: problem.size]),
        speed=jnp.zeros_like(state.sides),
        target=jnp.array(-1, int),
        step=jnp.zeros(2),
        origin=state.y,
        bracket=jnp.zeros(2),
        crossed_at=jnp.where(state.sides > 0, jnp.zeros_like(state.sides), jnp.inf),
        jumped_at=jnp.zeros(()),
        onset=Onset(jnp.array(False), jnp.array(True), jnp.zeros(()), state.y[: problem.size], state.sides > 0),
        steps=jnp.array(0, int),
        outcome=jnp.array(Outcome.RUNNING.value, int),
    )


def _advance(
    problem: Problem, state: LifeState, last: SolverState, t0: Scalar, t1: Scalar
) -> tuple[LifeState, Report, SolverState]:
    """One step, as if it will be kept."""
    individual, integrands, size, age = problem.individual, problem.integrands, problem.size, problem.age
    y, sides, length, locating = state.y, state.sides > 0, t1 - t0, last.target >= 0
    stepped, aimed, negligible = ~locating, jnp.arange(len(sides)) == last.target, _NEGLIGIBLE * problem.tolerance

    def resolution(step: jax.Array) -> jax.Array:
        return 10 * problem.tolerance * (step[1] - step[0]) + 1e-14 * step[1]

    # Backwards in time a fast state is unstable, so a boundary that is not very near is sought from the step's start.
    origin = jnp.where(stepped, y, last.origin)
    start = jnp.where(jnp.abs(length) > 100 * resolution(last.step), origin, y)
    new, error, slope = runge_kutta(
        individual, integrands, start, sides, length + (y[age] - start[age]), problem.tolerance
    )
    if integrands.pulse:
        at_pulse = stepped & (t1 >= problem.next_pulse(y))
        new = new.at[age].set(jnp.where(at_pulse, t1, new[age]))
    distance, speed = jax.jvp(individual.distances, (new[:size],), (slope[:size],))

    # `beyond` is positive on the far side of a boundary.
    towards = individual.towards(sides)
    beyond, wrong = towards * distance, towards * distance > last.slack
    grazed = ~wrong & (towards * speed < 0) & (towards * (last.distance + last.speed * length) > last.slack)
    peak = jnp.maximum(last.peak, stop_gradient(jnp.abs(new)))
    ratio = stop_gradient(jnp.max(jnp.abs(error) / (problem.tolerance * peak + 1e-300)))
    ratio = jnp.where(jnp.isfinite(ratio) & jnp.isfinite(new).all(), ratio, 1e9)
    ratio = jnp.where(grazed.any(), jnp.maximum(ratio, 100.0), ratio)

    close = resolution(last.step)
    located = locating & (jnp.abs(length) <= close)
    earlier = wrong & ~aimed & ~(jnp.abs(distance) <= close * jnp.abs(speed))
    suspects = jnp.where(stepped, wrong, located & earlier)
    aiming = suspects.any()
    first = jnp.argmax(jnp.where(suspects, beyond / (jnp.abs(distance - last.distance) + 1e-300), -1.0))
    crossing = located & ~aiming
    target = jnp.where(aiming, first, jnp.where(crossing, -1, last.target))
    now = stop_gradient(new[age])
    step = jnp.where(stepped, jnp.stack([stop_gradient(y[age]), now]), last.step)
    bracket = last.bracket.at[wrong[last.target].astype(int)].set(now)
    bracket = jnp.where(aiming, jnp.stack([step[0], now]), bracket)
    newton = -distance[target] / speed[target]
    inside = (now + newton >= bracket[0] - resolution(step)) & (now + newton <= bracket[1] + resolution(step))
    correction = jnp.where(inside, newton, bracket.mean() - now)
    flipped, reached = crossing & aimed, new[age]
    slack = jnp.where(flipped, 2 * stop_gradient(jnp.abs(distance)), last.slack)
    # A root of the distance must not start on the wrong side of zero, nor with an infinite slope at it.
    new = new.at[:size].add(stop_gradient(crossing * FEW_ULPS * jnp.abs(new[:size]) * jnp.sign(slope[:size])))
    spawning = at_pulse & ~aiming if integrands.pulse else jnp.array(False)
    x = new[:size]
    new, new_sides, clutch = _jumped(problem, new, sides, sides ^ flipped, spawning)
    if integrands.pulse or individual.life.changes:
        distance = individual.distances(new[:size])
    if individual.life.holding:
        settled = jnp.where(target < 0, individual.with_holds(new[:size], new_sides, flipped), new_sides)
        astray = stop_gradient(jnp.maximum(individual.towards(settled) * distance, 0))
        slack, new_sides = jnp.where(individual.is_held(new_sides), 2 * astray, slack), settled

    jumped_at = jnp.where(spawning, reached, last.jumped_at)
    sudden = step[0] <= jumped_at * (1 + 1e-9)
    fertile = ((stepped & ~aiming) | crossing) & (new[size + 1 :][: integrands.offspring] > 0).any()
    ratio = jnp.where(fertile & ~last.onset.found & ~sudden, 1e9, ratio)  # closes in on a gradual onset
    onset = Onset(fertile, sudden, jnp.where(sudden, jumped_at, reached), x, sides)
    onset = jax.tree.map(functools.partial(jnp.where, last.onset.found), last.onset, onset)
    waiting = (integrands.offspring > 0) & ~onset.found & (new[size] < integrands.patience)
    waiting &= last.steps < MAX_NODES // 2

    # A threshold ahead may yet open a stage that matters, however few reach it.
    ahead = waiting | (beyond + 2 * new[age] * towards * speed > last.slack).any()
    if integrands.pulse:
        gone = spawning & ~ahead & (jnp.abs(clutch) <= negligible * peak[size + 1 :]).all() & (new[size] > 36)
    else:
        spent = (jnp.abs(slope[size + 1 :]) <= negligible * slope[size] * peak[size + 1 :]).all()
        gone = stepped & ~aiming & ~ahead & spent & (slope[size] > 0) & (new[size] > _DWINDLED)

    # A negative discount can outweigh mortality, which does no harm once nothing is added any more.
    idle = (spawning if integrands.pulse else stepped & ~aiming) & (new[size + 1 :] == y[size + 1 :]).all()
    gone |= idle & ~ahead & (new[size] < -_UNDERFLOW / 20) & (new[size + 1 :] > 0).any()
    gone |= stepped & ~aiming & ((new[size] > _UNDERFLOW) | (now > problem.horizon))
    unequal = jnp.array(False)
    if individual.life.inherited:
        unequal, doubt = _unequal_young(problem, x, sides, peak)
        unequal, new = unequal & stepped & ~aiming, new.at[size + 1 :].add(doubt)
    outcome = jnp.select(
        [
            ~jnp.isfinite(jnp.concatenate([new, distance])).all(),
            unequal,
            gone | individual.is_dead(new_sides),
            (now > FOREVER) | (new[size] < -_UNDERFLOW / 2),
        ],
        [Outcome.NOT_FINITE.value, Outcome.UNEQUAL_YOUNG.value, Outcome.DONE.value, Outcome.ENDLESS.value],
        Outcome.RUNNING.value,
    )
    memory = SolverState(
        peak=jnp.where(stepped, peak, last.peak),
        slack=slack,
        distance=stop_gradient(distance),
        speed=stop_gradient(speed),
        target=target,
        step=step,
        origin=origin,
        bracket=bracket,
        crossed_at=jnp.where(new_sides & jnp.isinf(last.crossed_at), reached, last.crossed_at),
        jumped_at=jnp.where(crossing, reached, jumped_at),
        onset=onset,
        outcome=outcome.astype(int),
        steps=last.steps + stepped,
    )
    longest = _short_of_onsets(distance[individual.onsets], speed[individual.onsets], new[age])
    # The eigenvalues are harder to count the further a life overshoots its end.
    ending = (new[size] > _DWINDLED) & (new[size] < 2 * _DWINDLED) & (slope[size] > 0)
    longest = jnp.minimum(longest, stop_gradient(jnp.where(ending, 1 / slope[size], jnp.inf)))
    report = Report(
        ratio,
        target >= 0,
        correction,
        jnp.minimum(jnp.where(crossing | spawning, jnp.inf, longest), individual.time_in_class(new[:size], speed)),
        outcome != Outcome.RUNNING.value,
    )
    return LifeState(new, new_sides.astype(float)), report, memory


def _short_of_onsets(distance: jax.Array, speed: jax.Array, age: jax.Array) -> jax.Array:
    """Steps that cover a fixed share of the way to an onset move with it, which keeps a root's derivative finite."""
    nearing = distance * speed < 0
    remaining = -distance / jnp.where(nearing, speed, 1.0)
    return 0.7 * jnp.where(nearing & (remaining > 1e-9 * age), remaining, jnp.inf).min(initial=jnp.inf)


def _jumped(
    problem: Problem, y: jax.Array, before: jax.Array, sides: jax.Array, spawning: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`y` and the sides after a spawning or a change of sides, and what a spawning adds to the totals."""
    individual, integrands, size = problem.individual, problem.integrands, problem.size
    x, hazard, totals, clutch = y[:size], y[size], y[size + 1 :], jnp.zeros(())
    if integrands.pulse:
        clutch, toll = integrands.pulse(x, before)
        clutch = jnp.exp(-hazard) * clutch
        x = jnp.where(spawning, individual.after_spawning(x, before), x)
        sides = jnp.where(spawning, individual.sides_after_jump(y[:size], x, sides), sides)
        hazard, totals = jnp.where(spawning, hazard + toll, hazard), jnp.where(spawning, totals + clutch, totals)
    changed, sides = individual.after_crossing(x, before, sides)
    if integrands.crossing:
        entries = jnp.exp(-hazard) * integrands.crossing(x, before, changed, sides)
        totals += jnp.where((sides != before).any(), entries, 0.0)
    return jnp.hstack([changed, hazard, totals]), sides, clutch


def _unequal_young(problem: Problem, x: jax.Array, sides: jax.Array, peak: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether this parent's young differ from `birth_state`, and a zero whose derivative is NaN if they would."""
    individual, life = problem.individual, problem.individual.life
    breeds = individual.offspring("fecundity", x, sides) + individual.offspring("clutch", x, sides) > 0
    given, usual = (jnp.where(breeds[:, None], each, 0.0) for each in individual.inherited(x, sides))
    allowed = 1e3 * problem.tolerance * peak[np.array([life.states.index(name) for name in life.inherited])]

    @jax.custom_jvp
    def doubt(given: jax.Array, usual: jax.Array, allowed: jax.Array) -> jax.Array:
        return jnp.zeros(())

    @doubt.defjvp
    def _(values: tuple[jax.Array, ...], changes: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        apart = jnp.abs(changes[0] - changes[1]) > values[2] + 1e-3 * jnp.abs(changes[1])
        return jnp.zeros(()), jnp.where(apart.any(), jnp.nan, 0.0)

    return (jnp.abs(given - usual) > allowed).any(), doubt(given, usual, allowed)
