"""One exposed individual, as a plain differential equation with adaptive steps and no cohort cycle.

Steps end at the points of each schedule and at thresholds, so the rates are smooth within a step.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import decays, fastest, larger, smallest
from jaxebt.engine.numerics.taped import taped
from jaxebt.engine.start import _in_range
from jaxebt.engine.status import Status, first_failure
from jaxebt.errors import InputError
from jaxebt.modelling.constants import with_constants
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.rates import Rates, Scalars, SurvivorRates, environment_rates
from jaxebt.modelling.structure import initial_environment, observe_environment, structure_of
from jaxebt.scenario.exposure import as_exposure, line_at
from jaxebt.scenario.scenario import Scenario

Vector = Float[Array, " y"]  # the states, the environment, the cumulative hazard and the offspring
Values = Vector | list[Scalar]
Sides = Bool[Array, " boundaries"]  # of the thresholds, and then of the lethal ones
Lines = dict[str, tuple[Scalar, Scalar]]  # by scheduled parameter, its value at the step's start and its slope
Given = tuple[Scenario, Array]
Results = tuple[dict[str, Float[Array, " times"]], Array]

_TOLERANCE = 1e-8  # of a step, unless the solver's `rtol` or `tolerance` is stricter than the model's
_OVERSHOOT = 1e-5  # of a step: so far may one end past a threshold
_STABLE = 3.2  # a step times a rate of decay; beyond 3.3 a disturbance grows
# Dormand & Prince (1980). The last stage is at the step's result.
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_ROWS = [
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
]
_STAGES = np.array([[*row, *[0] * (len(_NODES) - len(row))] for row in _ROWS], float)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def needs_no_cycles(scenario: Scenario) -> bool:
    """Whether it follows one individual of a model that names its `exposure`, and nothing in its life jumps."""
    if not scenario._alone:
        return False
    structure, model = structure_of(scenario.model), scenario.model
    life, rewritten = structure.lives[0], structure.rewritten
    coupled = len(structure.lives) > 1 or structure.sums or structure.remembered or life.interactions
    abrupt = {*life.onsets, *rewritten.switches} - rewritten.smooth
    jumps = scenario.events or life.counters or life.changes or abrupt or rewritten.clock
    suits = model.exposure is not None and not coupled and not jumps
    if not suits and type(model).brood_time is not Model.brood_time:
        raise InputError(
            f"{type(model).__name__} has a `brood_time`. To follow one individual, that needs an `exposure`, and no "
            "events, moults, spawning, delays or population sums. Remove those, or the `brood_time`."
        )
    return suits


def run_alone(scenario: Scenario, slack: Scalar = 1.0) -> Results:
    """The observables, which mean nothing unless the status is OK, and that status. `slack` loosens the steps."""

    def backward(given: Given, moving: Given, _: None, cotangents: Results) -> Given:
        """Forward mode again: its cost grows with the numbers that move, but it stores no steps."""
        varied, fixed = eqx.partition(given, moving)

        def weighed(varied: Given) -> Scalar:
            found = _solved(*eqx.combine(varied, fixed))[0]
            return sum((found[name] * each).sum() for name, each in cotangents[0].items() if each is not None) + 0.0

        return jax.jacfwd(weighed)(varied)

    return taped(lambda given: (_solved(*given), None), backward, (scenario, jnp.asarray(slack, float)), in_step=False)


class _Life:
    """The equations, as functions of a vector."""

    def __init__(self, scenario: Scenario) -> None:
        self.model, self.cohort = with_constants(scenario.model, scenario.schedules), scenario.cohorts[0]
        self.structure, self.span = structure_of(scenario.model), scenario.end - scenario.start or 1.0
        self.life = self.structure.lives[0]
        self.states, self.boundaries = (*self.life.states, "age"), (*self.life.thresholds, *self.life.lethal)
        self.lasting = np.isin(self.boundaries, [*self.life.irreversible, *self.life.lethal])
        self.exposures = {name: as_exposure(each, scenario.value(name)) for name, each in scenario.schedules.items()}

    def lines(self, time: Scalar) -> tuple[Lines, Array]:
        """With the time up to which they hold."""
        found = {name: line_at(exposure, time) for name, exposure in self.exposures.items()}
        ends = jnp.array([jnp.inf, *(line[2] for line in found.values())])
        return {name: line[:2] for name, line in found.items()}, ends.min()

    def at(self, time: Scalar, elapsed: Scalar, lines: Lines, y: Values) -> tuple[Model, Rates, Scalars]:
        model = replaced(self.model, {name: value + slope * elapsed for name, (value, slope) in lines.items()})
        environment = {name: y[len(self.states) + k] for k, name in enumerate(self.structure.environment)}
        env = observe_environment(model, time + elapsed, environment, programs=self.structure.rewritten)
        x = {name: y[k] for k, name in enumerate(self.states)}
        return model, SurvivorRates(self.life.population(model), self.life, env), x

    def outset(self, time: Scalar, environment: Scalars) -> tuple[Vector, Sides]:
        surroundings, lines = [environment[name] for name in self.structure.environment], self.lines(time)[0]
        rates = self.at(time, 0.0, lines, jnp.array([0.0] * len(self.states) + surroundings, float))[1]
        x = rates.birth_states()[self.cohort.kind or self.life.kinds[0]] | self.cohort.state
        y = jnp.array([*(x[name] for name in self.states), *surroundings, 0.0, 0.0], float)
        passed = jnp.array([x.get(name, 0.0) for name in self.boundaries], float) > 0
        sides = passed | (self.distances(time, 0.0, lines, y) > 0)
        unharmed = larger(rates.number("threshold_survival", x, self.shares(sides)), smallest())
        return y.at[-2].set(jnp.log(unharmed)), sides  # it is alive, whatever thresholds it starts past

    def shares(self, sides: Sides) -> Scalars:
        return {name: sides[k].astype(float) for k, name in enumerate(self.life.thresholds)}

    def is_dead(self, sides: Sides) -> Bool[Array, ""]:
        return sides[len(self.life.thresholds) :].any()

    def distances(self, time: Scalar, elapsed: Scalar, lines: Lines, y: Vector) -> Float[Array, " boundaries"]:
        _, rates, x = self.at(time, elapsed, lines, y)
        found = rates.distances("thresholds", x) | rates.distances("lethal_thresholds", x)
        return jnp.array([found[name] for name in self.boundaries], float)

    def field(self, time: Scalar, elapsed: Scalar, lines: Lines, y: Vector, sides: Sides) -> Vector:
        return jnp.where(self.is_dead(sides), 0.0, jnp.array(self._changes(time, elapsed, lines, y, sides), float))

    def longest_step(self, time: Scalar, lines: Lines, y: Vector, sides: Sides) -> Array:
        """That is stable. The error does not show it while a fast state is in balance, but derivatives do."""

        def change(x: Scalars) -> Scalars:
            return dict(zip(names, self._changes(time, 0.0, lines, [x[name] for name in names], sides), strict=False))

        names = (*self.states, *(f"env.{name}" for name in self.structure.environment))
        return _STABLE / fastest(decays(change, dict(zip(names, stop_gradient(y), strict=False))))

    def _changes(self, time: Scalar, elapsed: Scalar, lines: Lines, y: Values, sides: Sides) -> list[Scalar]:
        (model, rates, x), shares, names = self.at(time, elapsed, lines, y), self.shares(sides), self.structure
        growth, own = rates.growth(x, shares), rates.contribution("impact", x, shares)
        impact = {name: self.cohort.number * own.get(name, 0.0) for name in names.impacts}
        change = environment_rates(model, names.environment, rates.env, impact)
        tally = [rates.number("mortality", x, shares), sum(rates.offspring("fecundity", x, shares).values(), 0.0)]
        return [*(growth[name] for name in self.states), *(change[name] for name in names.environment), *tally]

    def observed(self, time: Scalar, y: Vector, sides: Sides) -> Scalars:
        (_, rates, x), shares = self.at(time, 0.0, self.lines(time)[0], y), self.shares(sides)
        survival = jnp.where(self.is_dead(sides), 0.0, jnp.exp(-y[-2]) * rates.number("threshold_survival", x, shares))
        found = {name: rates.env[name] for name in self.structure.environment}
        found |= rates.contribution("observables", x, shares) | x | {"offspring": y[-1], "survival": survival}
        found["_fecundity"] = sum(rates.offspring("fecundity", x, shares).values(), 0.0)
        return {name: jnp.asarray(value, float) for name, value in found.items()}


class _Progress(NamedTuple):
    time: Array
    y: Vector
    sides: Sides
    peak: Vector  # the size against which errors count
    wanted: Array  # the step that the error allows
    aimed: Array  # the step that should end at a threshold; infinite if none is near
    steps: Int[Array, ""]  # those that no point of a schedule and no output has cut short
    status: Array


def _solved(scenario: Scenario, slack: Array) -> Results:
    life, solver, model, times = _Life(scenario), scenario.solver, scenario.model, jnp.asarray(scenario.times, float)
    start, span = jnp.asarray(scenario.start, float), life.span
    environment = initial_environment(model) | scenario.environment
    y, sides = life.outset(start, environment)
    asked = solver.rtol or min(model.rtol, solver.tolerance or 1)
    tolerance = slack * max(_TOLERANCE * asked / model.rtol, 20 * float(jnp.finfo(y.dtype).eps))
    shortest, most = 100 * float(jnp.finfo(y.dtype).eps) * span, 250 * solver.max_steps

    def reach(now: _Progress, stop: Array) -> tuple[_Progress, tuple[Vector, Sides]]:
        now = jax.lax.while_loop(
            lambda now: (now.time < stop) & (now.status == 0),
            lambda now: _attempt(life, now, stop, tolerance, shortest, most),
            now,
        )
        return now, (now.y, now.sides)

    # The young that are seen at a time are the eggs of one brood time earlier.
    brooded = type(model).brood_time is not Model.brood_time
    laid = jnp.maximum(times - model.brood_time, start)
    stops = stop_gradient(jnp.append(times, laid) if brooded else times)
    order = jnp.argsort(stops) if brooded else np.arange(len(times))
    status = first_failure([(jnp.logical_not(_in_range(scenario, environment)), Status.OUT_OF_RANGE)])
    peak, first = stop_gradient(jnp.abs(y)).at[-2:].set(1.0), jnp.asarray(span / 1000, float)
    outset = _Progress(start, y, sides, peak, first, first + jnp.inf, jnp.zeros((), int), status)
    end, found = jax.lax.scan(reach, outset, stops[order])
    ys, all_sides = (each[jnp.argsort(order)] for each in found) if brooded else found
    seen = jax.vmap(life.observed)(stops, ys, all_sides)
    observables = {name: seen[name][: len(times)] for name in scenario.observables}
    if brooded:
        earlier = slice(len(times), None)
        observables["offspring"] = seen["offspring"][earlier] + seen["_fecundity"][earlier] * (laid - stops[earlier])
    amounts = [
        observables[name].min() / (1 + observables[name].max()) for name in environment if name not in model.signed
    ]
    checks: list[tuple[Array, Array | Status]] = [
        (end.status != 0, end.status),
        (~jnp.isfinite(sum(each.sum() for each in observables.values())), Status.NOT_FINITE),
        (jnp.any(jnp.array(amounts) < -1e-6), Status.NEGATIVE_AMOUNT),
    ]
    return observables, first_failure(checks)


def _attempt(life: _Life, now: _Progress, stop: Array, tolerance: Array, shortest: float, most: int) -> _Progress:
    """One step, which is kept if it is accurate and ends no further than just past a threshold."""
    lines, bend = life.lines(now.time)
    limit = jnp.minimum(stop, bend)
    stable = life.longest_step(now.time, lines, now.y, now.sides)
    # A far shorter one comes from a root, which the steps soon leave behind.
    stable = jnp.where((stable > life.span * 4 / most) & ~life.is_dead(now.sides), stable, jnp.inf)
    now = now._replace(wanted=jnp.minimum(now.wanted, stable))
    length = jnp.minimum(jnp.minimum(now.wanted, now.aimed), limit - now.time)

    def moved(weights: Array, slopes: Float[Array, "stages y"]) -> Vector:
        return length * sum(weights[k] * slopes[k] for k in range(len(_NODES)))

    def stage(index: Array, before: tuple[Array, Vector]) -> tuple[Array, Vector]:
        y = now.y + moved(jnp.asarray(_STAGES, float)[index], before[0])
        slope = life.field(now.time, length * jnp.asarray(_NODES, float)[index], lines, y, now.sides)
        return jax.lax.dynamic_update_index_in_dim(before[0], slope, index, 0), y

    slopes, y = jax.lax.fori_loop(0, len(_NODES), stage, (jnp.zeros((len(_NODES), len(now.y))), now.y))
    peak = jnp.maximum(now.peak, stop_gradient(jnp.abs(y)))
    errors = jnp.abs(stop_gradient(moved(jnp.asarray(_ERROR, float), slopes))) / jnp.where(peak > 0, peak, 1)
    error = errors.sum() / tolerance  # a sum, unlike a maximum, always passes a NaN on
    finite, unavoidable = jnp.isfinite(error), length <= shortest
    accurate = (error <= 1) | (finite & unavoidable)
    growth = jnp.where(finite, jnp.clip(0.9 * error**-0.2, 0.1, 5.0), 0.1)
    cut_short = length < now.wanted
    wanted = jnp.maximum(jnp.where(accurate & cut_short, now.wanted, length * growth), shortest)

    sides, aimed, kept = now.sides, now.aimed + jnp.inf, accurate
    if life.boundaries:
        before, after = (life.distances(now.time, at, lines, each) for at, each in ((0.0, now.y), (length, y)))
        crossed = ((after > 0) != sides) & ~(sides & life.lasting)
        share = stop_gradient(jnp.where(crossed & (before * after < 0), before / (before - after), 1.0 - crossed))
        near = _OVERSHOOT * now.wanted + shortest
        kept &= (1 - share.min()) * length <= near
        aimed = jnp.where(accurate & ~kept, share.min() * length + near / 2, jnp.inf)
        sides ^= crossed

        def corrected() -> Vector:
            """As if the rates had changed just at the threshold. That gives derivatives the moment's shift."""
            speed = jax.jvp(
                lambda at, y: life.distances(now.time, at, lines, y), (length, y), (1 + 0 * length, slopes[-1])
            )
            first = jnp.argmin(jnp.where(crossed, share, 2.0))
            pace = stop_gradient(speed[1][first])
            smooth = jnp.abs(after[first]) < 2 * near * jnp.abs(pace)  # and not a schedule's jump
            since = jnp.where(smooth, after[first] / jnp.where(smooth, pace, 1.0), 0.0)
            since -= stop_gradient(since) / 1000  # one that stops at the threshold must stay past it
            return y + since * (life.field(now.time, length, lines, y, sides) - slopes[-1])

        y = jax.lax.cond(kept & crossed.any(), corrected, lambda: y)
    steps = now.steps + (length < limit - now.time)
    status = first_failure(
        [
            (~finite & unavoidable, Status.NOT_FINITE),
            (kept & (slopes[0, -2] * length < -1e-9), Status.NEGATIVE_MORTALITY),
            (kept & (slopes[0, -1] * length < -1e-4 * peak[-1]), Status.NEGATIVE_FECUNDITY),
            (steps > most, Status.STEPS),
        ]
    )
    time = jnp.where(length < limit - now.time, now.time + length, limit)
    time, y, sides, peak = jax.tree.map(lambda new, old: jnp.where(kept, new, old), (time, y, sides, peak), now[:4])
    return _Progress(time, y, sides, peak, wanted, aimed, steps, status)
