"""The diffrax solve of one life in a constant environment, from birth until nobody is left.

The rates are smooth between thresholds, so a step keeps its sides, and one that overshoots a threshold is walked back
by Newton's method. Forward-mode derivatives pass through that iteration, and so include the threshold's moving age.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxebt.analysis.life_history.compiled import combined
from jaxebt.analysis.life_history.individual import Individual, state_names

TOLERANCE = 1e-9
MAX_NODES = 2048
_NEGLIGIBLE = 1e-3  # the share of any lifetime total that may be left out, in units of the tolerance
_CALM = 1536  # the steps in a row without a change of state after which an individual is at rest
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
class Integrands:
    """What to add up over a life. Every entry is weighted by survival, which falls at the rate `hazard`."""

    hazard: Rate
    rates: Rate
    crossing: Callable[[jax.Array, jax.Array, jax.Array], jax.Array] | None = None  # also of the boundary's index
    pulse: Rate | None = None  # gives the entries and the hazard of one spawning
    interval: Any = None  # between spawnings
    may_rest: bool = False  # whether to hold states that have settled, whose stiffness would keep the steps short


class Lifetime(NamedTuple):
    totals: jax.Array
    crossed_at: jax.Array  # the age at which each boundary is first passed; infinite if never
    onset: jax.Array  # for each total, the start of the step in which it first grew; infinite if never
    outcome: jax.Array
    steps: jax.Array  # how many were taken; `nodes[steps]` is the end
    nodes: jax.Array  # x, the cumulative hazard and the sides, at the start of each step


def runge_kutta(
    individual: Individual, integrands: Integrands, y: jax.Array, sides: jax.Array, length: Any, held: Any = False
) -> Any:
    """One step of either sign, its error, and the slope at its end. The `held` entries of x do not grow.

    Only growth needs the stages in turn. Taking the hazard and the totals at all stages at once is faster than
    the solver's own step.
    """
    size = len(state_names(individual.life))

    def weighted(weights: Any, slopes: jax.Array) -> jax.Array:
        return length * combined(weights, slopes)

    def stage(index: jax.Array, growth: jax.Array) -> jax.Array:
        x = y[:size] + weighted(jnp.asarray(_STAGES)[index], growth)
        return jax.lax.dynamic_update_index_in_dim(growth, jnp.where(held, 0.0, individual.growth(x, sides)), index, 0)

    growth = jax.lax.fori_loop(0, len(_STAGES), stage, jnp.zeros((len(_STAGES), size)))
    x = y[:size] + weighted(_STAGES, growth)
    hazard = jax.vmap(integrands.hazard, (0, None))(x, sides)[:, None]
    entries = jnp.exp(-y[size] - weighted(_STAGES, hazard)) * jax.vmap(integrands.rates, (0, None))(x, sides)
    slopes = jnp.concatenate([growth, hazard, entries], axis=1)
    return y + weighted(_TABLEAU.b_sol, slopes), weighted(_TABLEAU.b_error, slopes), slopes[-1]


@dataclasses.dataclass(frozen=True, eq=False)
class _Problem:
    individual: Individual
    integrands: Integrands
    first_step: float
    horizon: Any
    tolerance: Any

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


class _State(NamedTuple):
    y: jax.Array  # x, the cumulative hazard and the totals
    sides: jax.Array  # as 0 and 1


class _SolverState(NamedTuple):
    """What the solver remembers of the steps that were kept."""

    peak: jax.Array
    slack: jax.Array  # how far rounding left each distance on the wrong side
    distance: jax.Array
    speed: jax.Array
    target: jax.Array  # the boundary being located, or -1
    step: jax.Array  # the ages at which the step that crossed it began and ended
    bracket: jax.Array
    crossed_at: jax.Array
    onset: jax.Array
    outcome: jax.Array
    anchor: jax.Array  # the states when they last changed
    calm: jax.Array  # the steps since


class _Report(NamedTuple):
    """From the solver to the controller, in the place of a step's error."""

    error: jax.Array  # in units of the tolerance
    locating: jax.Array  # whether the next step must seek a boundary
    correction: jax.Array  # and its length if so
    ended: jax.Array


class _ControllerState(NamedTuple):
    """What the controller remembers."""

    length: jax.Array  # of the next ordinary step
    locating: jax.Array
    steps: jax.Array
    nodes: jax.Array


def _vector_field(t: Any, state: _State, problem: _Problem) -> _State:
    at, integrands = (state.y[: problem.size], state.sides > 0), problem.integrands
    entries = jnp.exp(-state.y[problem.size]) * integrands.rates(*at)
    return _State(jnp.hstack([problem.individual.growth(*at), integrands.hazard(*at), entries]), 0 * state.sides)


class _Solver(diffrax.AbstractSolver):
    """Dormand-Prince steps that also cross boundaries, spawn, and end the life.

    A `diffrax.Event` could only end the solve, and a life goes on past any number of thresholds and pulses.
    """

    term_structure = diffrax.ODETerm
    interpolation_cls = diffrax.LocalLinearInterpolation

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> _SolverState:
        return _SolverState(
            peak=stop_gradient(jnp.abs(y0.y)).at[args.size].set(1.0),
            slack=jnp.zeros_like(y0.sides),
            distance=args.individual.distances(y0.y[: args.size]),
            speed=jnp.zeros_like(y0.sides),
            target=jnp.array(-1, int),
            step=jnp.zeros(2),
            bracket=jnp.zeros(2),
            crossed_at=jnp.where(y0.sides > 0, jnp.zeros_like(y0.sides), jnp.inf),
            onset=jnp.full_like(y0.y[args.size + 1 :], jnp.inf),
            outcome=jnp.array(Outcome.RUNNING.value, int),
            anchor=stop_gradient(y0.y[: args.age]),
            calm=jnp.array(0, int),
        )

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        y1, report, passage = args.advance(y0, solver_state, t0, t1)
        return y1, report, {"y0": y0, "y1": y1}, passage, diffrax.RESULTS.successful


def _advance(
    problem: _Problem, state: _State, last: _SolverState, t0: Any, t1: Any
) -> tuple[_State, _Report, _SolverState]:
    """One step, as if it will be kept."""
    individual, integrands, size, age = problem.individual, problem.integrands, problem.size, problem.age
    y, sides, length, locating = state.y, state.sides > 0, t1 - t0, last.target >= 0
    stepped, aimed, negligible = ~locating, jnp.arange(len(sides)) == last.target, _NEGLIGIBLE * problem.tolerance

    def resolution(step: jax.Array) -> jax.Array:
        return 10 * problem.tolerance * (step[1] - step[0]) + 1e-14 * step[1]

    resting = jnp.array(False)
    if integrands.may_rest:
        unchanged = individual.growth(y[:size], sides) == individual.growth(y[:size].at[age].set(t1), sides)
        resting = (last.calm >= _CALM) & unchanged.all()
    new, error, slope = runge_kutta(individual, integrands, y, sides, length, resting & (jnp.arange(size) < age))
    if integrands.pulse:
        at_pulse = stepped & (t1 >= problem.next_pulse(y))
        new = new.at[age].set(jnp.where(at_pulse, t1, new[age]))
    distance, speed = jax.jvp(individual.distances, (new[:size],), (slope[:size],))

    # `beyond` is positive on the far side of a boundary.
    towards = jnp.where(sides, -1.0, 1.0)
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
    if integrands.crossing:
        entries = jnp.exp(-new[size]) * integrands.crossing(new[:size], sides, last.target)
        new = new.at[size + 1 :].add(jnp.where(crossing & ~sides[last.target], entries, 0.0))
    flipped = crossing & aimed
    new_sides = sides ^ flipped

    # A threshold ahead may yet open a stage that matters, however few reach it.
    ahead = (beyond + 2 * new[age] * towards * speed > last.slack).any()
    spent = (jnp.abs(slope[size + 1 :]) <= negligible * slope[size] * peak[size + 1 :]).all()
    gone = stepped & ~aiming & ~ahead & spent & (slope[size] > 0) & (new[size] > 20)
    if integrands.pulse:
        spawning = at_pulse & ~aiming
        entries, hazard = integrands.pulse(new[:size], sides)
        entries = jnp.exp(-new[size]) * entries
        x = individual.after_spawning(new[:size], sides)
        new = jnp.where(spawning, jnp.concatenate([x, (new[size] + hazard)[None], new[size + 1 :] + entries]), new)
        before, distance = distance, individual.distances(new[:size])
        new_sides = jnp.where(spawning & (distance != before), distance > 0, new_sides)
        spent = (jnp.abs(entries) <= negligible * peak[size + 1 :]).all()
        gone = spawning & ~ahead & spent & (new[size] > 36)

    # A negative discount can outweigh mortality, which does no harm once nothing is added any more.
    idle = (spawning if integrands.pulse else stepped & ~aiming) & (new[size + 1 :] == y[size + 1 :]).all()
    gone |= idle & ~ahead & (new[size] < -_UNDERFLOW / 20) & (new[size + 1 :] > 0).any()
    gone |= stepped & ~aiming & ((new[size] > _UNDERFLOW) | (now > problem.horizon))
    outcome = jnp.select(
        [
            ~jnp.isfinite(jnp.concatenate([new, distance])).all(),
            gone | individual.is_dead(new_sides),
            (now > 1e13 * problem.first_step) | (new[size] < -_UNDERFLOW / 2),
        ],
        [Outcome.NOT_FINITE.value, Outcome.DONE.value, Outcome.ENDLESS.value],
        Outcome.RUNNING.value,
    )
    began = jnp.where(spawning, new[age], y[age]) if integrands.pulse else y[age]
    calm = ~crossing & (jnp.abs(new[:age] - last.anchor) <= 100 * problem.tolerance * peak[:age]).all()
    passage = _SolverState(
        peak=jnp.where(stepped, peak, last.peak),
        slack=jnp.where(flipped, 2 * stop_gradient(jnp.abs(distance)), last.slack),
        distance=stop_gradient(distance),
        speed=stop_gradient(speed),
        target=target,
        step=step,
        bracket=bracket,
        crossed_at=jnp.where(new_sides & jnp.isinf(last.crossed_at), new[age], last.crossed_at),
        onset=jnp.where(stepped & (new[size + 1 :] > 0) & jnp.isinf(last.onset), began, last.onset),
        outcome=outcome.astype(int),
        anchor=jnp.where(calm, last.anchor, stop_gradient(new[:age])),
        calm=jnp.where(calm, last.calm + 1, 0),
    )
    report = _Report(ratio, target >= 0, correction, outcome != Outcome.RUNNING.value)
    return _State(new, new_sides.astype(float)), report, passage


def _node(problem: _Problem, state: _State) -> jax.Array:
    return stop_gradient(jnp.concatenate([state.y[: problem.size + 1], state.sides]))


def _step_end(problem: _Problem, start: Any, length: Any, y: jax.Array) -> jax.Array:
    """An ordinary step stops at a pulse."""
    if not problem.integrands.pulse:
        return start + length
    return jnp.where(start + length >= problem.next_pulse(y), problem.next_pulse(y), start + length)


class _Controller(diffrax.AbstractStepSizeController):
    """Sets ordinary steps by their error, and records where they start. Steps that seek a boundary are all kept."""

    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, *_: Any) -> Any:
        length, nodes = jnp.array(args.first_step, float), jnp.zeros((MAX_NODES, len(_node(args, y0))))
        return _step_end(args, t0, length, y0.y), _ControllerState(length, jnp.array(False), jnp.array(0, int), nodes)

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, report: Any, _: Any, pace: Any) -> Any:
        length, shortest = stop_gradient((t1 - t0, 1e-10 * (t0 + args.first_step)))
        stepped = ~pace.locating & ((report.error <= 1) | (length <= shortest))
        keep, steps = stepped | pace.locating, pace.steps + stepped
        proposed = jnp.maximum(length * jnp.clip(0.8 * report.error ** (-1 / 8), 0.2, 5.0), shortest / 2)
        length, locating = jnp.where(pace.locating, pace.length, proposed), keep & (report.locating > 0)
        y = jnp.where(keep, y1.y, y0.y)
        start = y[args.age]
        end = jnp.where(locating, start + report.correction, _step_end(args, start, length, y))
        # While a boundary is being located, the step's own node is already written and the next is free.
        nodes = pace.nodes.at[pace.steps].set(_node(args, y0))
        stop = (keep & (report.ended > 0)) | (steps >= MAX_NODES - 1)
        result = diffrax.RESULTS.where(stop, diffrax.RESULTS.event_occurred, diffrax.RESULTS.successful)
        return keep, start, end, False, _ControllerState(length, locating, steps, nodes), result


def live(
    individual: Individual,
    birth: jax.Array,
    integrands: Integrands,
    first_step: float,
    horizon: Any = jnp.inf,
    tolerance: Any = TOLERANCE,
) -> Lifetime:
    problem, distance = _Problem(individual, integrands, first_step, horizon, tolerance), individual.distances(birth)
    sides = distance > 0
    totals = jnp.zeros(jax.eval_shape(integrands.rates, birth, sides).shape)
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(_vector_field),
        _Solver(),
        t0=0.0,
        t1=np.inf,
        dt0=None,
        y0=_State(jnp.concatenate([birth, jnp.zeros(1), totals]), sides.astype(float)),
        args=problem,
        saveat=diffrax.SaveAt(t1=True, solver_state=True, controller_state=True),
        stepsize_controller=_Controller(),
        adjoint=diffrax.ForwardMode(),
        max_steps=8 * MAX_NODES,
        throw=False,
    )
    end, passage, pace = _State(*(ys[0] for ys in solution.ys)), solution.solver_state, solution.controller_state
    finite, viable = jnp.isfinite(birth).all() & jnp.isfinite(distance).all(), ~individual.is_dead(sides)
    outcome = jnp.select(
        [~finite, ~viable, passage.outcome == Outcome.RUNNING.value],
        [Outcome.NOT_FINITE.value, Outcome.DONE.value, Outcome.TOO_MANY_STEPS.value],
        passage.outcome,
    )
    return Lifetime(
        totals=jnp.where(viable & (outcome == Outcome.DONE.value), end.y[len(birth) + 1 :], 0.0),
        crossed_at=passage.crossed_at,
        onset=jnp.where(viable, passage.onset, jnp.inf),
        outcome=outcome,
        steps=jnp.where(viable, pace.steps, 0),
        nodes=pace.nodes.at[pace.steps].set(_node(problem, end)),
    )
