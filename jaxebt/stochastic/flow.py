"""The deterministic part of a step: growth, cumulative hazards and fecundities, and the environment.

Births and deaths are drawn afterwards, from those integrals. Meanwhile the environment feels their expected numbers.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Elementwise, Scalar
from jaxebt.engine.numerics.arithmetic import added, as_float, larger, smallest
from jaxebt.engine.numerics.sums import sums
from jaxebt.engine.status import Status, first_failure
from jaxebt.modelling.rates import Life, Rates, Scalars, environment_rates
from jaxebt.stochastic.phases import Outlook, Phase, Window
from jaxebt.stochastic.snapshot import Group, Snapshot, snapshot_of
from jaxebt.stochastic.timeline import Step
from jaxebt.stochastic.watch import Place, Watch, watched

Tree = TypeVar("Tree")
# By stage of the classical Runge-Kutta method: its time, its weight, and its weight in the estimate of the error.
_STAGES = np.array([[0, 1 / 6, 1 / 6], [0.5, 1 / 3, 0], [0.5, 1 / 3, -1 / 3], [1, 1 / 6, 1 / 6]])
_LEAST_RTOL = 1e-6  # stricter steps would be lost in the scatter


class Progress(NamedTuple):
    """What is integrated over one phase."""

    states: Scalars
    hazard: Elementwise
    births: Scalars  # by kind, of a survivor

    @classmethod
    def before(cls, life: Life, phase: Phase) -> "Progress":
        zero = jnp.zeros_like(phase.x["age"])
        return cls({name: phase.x[name] for name in life.states}, zero, dict.fromkeys(life.born, zero))


class Expected(NamedTuple):
    """The newborns of one kind that are expected so far: one entry, or one for each parent and one for immigrants."""

    number: Float[Array, " parents"]
    states: Scalars


class Variables(NamedTuple):
    environment: Scalars
    integrals: Scalars  # of the remembered quantities
    progress: tuple[tuple[Progress, ...], ...]  # by population and phase
    expected: tuple[dict[str, Expected], ...]  # by population and kind


class Members(NamedTuple):
    """What is fixed about one population during a step."""

    number: Float[Array, " slots"]  # its `head_count`
    outlook: Outlook
    newborns: dict[str, tuple[Scalars, Scalars]]  # by kind, the states and sides that go with `Expected`


class Solution(NamedTuple):
    time: Scalar
    y: Variables
    stride: Scalar  # the length for the next Runge-Kutta step
    steps: Array
    status: Array
    watch: Watch


def progress_rate(rates: Rates, x: Scalars, shares: Scalars, pace: Scalar) -> Progress:
    growth, births = rates.growth(x, shares), rates.offspring("fecundity", x, shares)
    rate = Progress(
        {name: growth[name] for name in rates.life.states},
        rates.number("mortality", x, shares),
        {kind: births.get(kind, 0.0) for kind in rates.life.born},
    )
    return jax.tree.map(lambda value: jnp.where(pace > 0, pace * value, 0), as_float(rate))


def runge_kutta(
    field: Callable[[Scalar, Tree], Tree], window: Window, y: Tree, judged: Callable[[Tree], object] = lambda _: ()
) -> tuple[Tree, object]:
    """The value at the window's end, and the error of the parts that `judged` selects."""

    def plus(y: Tree, factor: Scalar, slope: Tree) -> Tree:
        return jax.tree.map(lambda a, b: a + (factor * window.length) * b, y, slope)

    def stage(before: tuple, row: Array) -> tuple[tuple, None]:
        slope, end, error = before
        slope = field(window.start + row[0] * window.length, plus(y, row[0], slope))
        return (slope, plus(end, row[1], slope), plus(error, row[2], judged(slope))), None  # type: ignore[arg-type]

    zero = jax.tree.map(jnp.zeros_like, y)
    return jax.lax.scan(stage, (zero, y, judged(zero)), as_float(_STAGES))[0][1:]


def snapshot_during(step: Step, members: Sequence[Members], window: Window, time: Scalar, y: Variables) -> Snapshot:
    """For each population the groups of its phases, and then those of its expected newborns."""
    rates, groups = step.rates(time, y.environment, y.integrals), []
    for index, ((number, outlook, newborns), progress) in enumerate(zip(members, y.progress, strict=True)):
        life = rates[index].life
        hazard: Elementwise = 0.0
        for place, (phase, done) in enumerate(zip(outlook.phases, progress, strict=True)):
            hazard += done.hazard
            x = phase.x | done.states | {"age": phase.age(window, time)}
            surviving = number / (1 + hazard * (1 + hazard / 2))  # exp(-hazard) to the step's order, and far cheaper
            present = jnp.where(number > 0, surviving * outlook.presence(life, place, window), 0)
            groups.append(Group(index, x, phase.shares(window), present))
        for kind in sorted(newborns):
            (x, sides), (count, states) = newborns[kind], y.expected[index][kind]
            if kind in outlook.clutch:
                released = number * outlook.clutch[kind] * window.after(outlook.phases[1].begin)
                count += _by_parent(life, jnp.where(number > 0, released, 0))
            groups.append(Group(index, x | states | {"age": x["age"] + time / 2}, sides, count, in_slots=False))
    return snapshot_of(step.plan.structure, rates, groups, step.volume)


def _by_parent(life: Life, births: Float[Array, " slots"]) -> Float[Array, " parents"]:
    return jnp.append(births, 0) if life.inherited else sums(births)[None]


def _field(step: Step, members: Sequence[Members], window: Window, time: Scalar, y: Variables) -> Variables:
    snapshot = snapshot_during(step, members, window, time, y)
    groups, progress = iter(snapshot.groups), []
    expected: list[dict[str, Expected]] = []
    for rates, (number, outlook, newborns) in zip(snapshot.rates, members, strict=True):
        life, own = rates.life, []
        births: Scalars = {kind: jnp.zeros_like(x["age"]) for kind, (x, _) in newborns.items()}
        for kind, rate in rates.immigration().items():
            births[kind] = (
                births[kind].at[-1].add(rate * step.volume) if life.inherited else births[kind] + rate * step.volume
            )
        for phase, group in zip(outlook.phases, groups, strict=False):
            pace = jnp.where(number > 0, phase.pace(window), 0)
            own.append(jax.vmap(functools.partial(progress_rate, rates))(group.x, group.shares, pace))
            for kind, rate in group.mapped(functools.partial(rates.offspring, "fecundity")).items():
                births[kind] += _by_parent(life, jnp.where(group.number > 0, group.number * rate, 0))
        growth = {}
        for kind, group in zip(sorted(newborns), groups, strict=False):
            pace = jnp.append(number > 0, True) * 1.0 if life.inherited else jnp.ones(1)
            rate = jax.vmap(functools.partial(progress_rate, rates))(group.x, group.shares, pace)
            births = added(births, {each: group.number * value for each, value in rate.births.items()})
            births[kind] -= y.expected[len(expected)][kind].number * rate.hazard
            growth[kind] = {name: value / 2 for name, value in rate.states.items()}  # their mean age is half the time
        progress.append(tuple(own))
        expected.append({kind: Expected(births[kind], growth[kind]) for kind in newborns})
    structure, env = step.plan.structure, snapshot.rates[0].env
    impact = dict.fromkeys(structure.impacts, 0.0) | snapshot.density("impact")
    change = environment_rates(step.model_at(time), structure.environment, env, impact)
    return as_float(Variables(change, step.remembered(snapshot.rates), tuple(progress), tuple(expected)))


def _judged(y: Variables) -> tuple[Scalars, list[list[Scalars]], list[list[Scalars]]]:
    own = [[done.states for done in phases] for phases in y.progress]
    return y.environment, own, [[young.states for young in kinds.values()] for kinds in y.expected]


def _with_floor(done: Progress, number: Float[Array, " slots"]) -> Progress:
    """A state that starts from zero at a threshold has no scale of its own there, but has the population's."""
    sizes = {name: jnp.where(number > 0, jnp.abs(value), 0) for name, value in done.states.items()}
    usual, count = sums((sizes, jnp.where(number > 0, 1.0, 0.0)))
    return done._replace(states={name: larger(sizes[name], 0.3 * usual[name] / larger(count, 1)) for name in sizes})


def _relative_error(step: Step, members: Sequence[Members], start: Variables, end: Variables, error: object) -> Scalar:
    def relative(wrong: Array, first: Array, last: Array) -> Array:
        return abs(wrong) / (larger(abs(first), abs(last)) + smallest())

    sizes = {name: larger(abs(value), step.negligible.get(name, 0.0)) for name, value in start.environment.items()}
    progress = [
        [_with_floor(done, each.number) for done in own] for each, own in zip(members, start.progress, strict=True)
    ]
    start = start._replace(environment=sizes, progress=tuple(map(tuple, progress)))
    environment, own, newborns = jax.tree.map(relative, error, _judged(start), _judged(end))
    total = sum(environment.values(), 0.0) + sum(jnp.sum(each[-1]) for each in jax.tree.leaves(newborns))
    for (number, _, _), errors in zip(members, own, strict=True):
        living = jnp.where(number > 0, 1.0, 0.0)
        part, whole = sums((jnp.where(number > 0, sum(jax.tree.leaves(errors), 0.0), 0), living))
        total += part / larger(whole, 1)
    return total


def _watched(step: Step, members: Sequence[Members], time: Scalar, y: Variables, old: Watch | None) -> Watch:
    places = []
    everyone = zip(step.rates(time, y.environment, y.integrals), members, y.progress, strict=True)
    for rates, (number, outlook, newborns), progress in everyone:
        for phase, done in zip(outlook.phases, progress, strict=True):
            x = phase.x | done.states | {"age": phase.age(Window(time, 1.0), time)}
            places.append(Place(rates, x, (number > 0) & (phase.begin <= time) & (time <= phase.end), phase))
        places += [Place(rates, x, True, None) for x, _ in newborns.values()]
    return watched(places, time, old)


def solved(step: Step, members: Sequence[Members], environment: Scalars, stride: Scalar) -> Solution:
    """Steps shorten where the environment or a state is stiff."""
    plan, duration = step.plan, step.interval.duration
    rtol = max(plan.rtol, _LEAST_RTOL)
    progress, expected = [], []
    for life, (_, outlook, newborns) in zip(plan.structure.lives, members, strict=True):
        progress.append(tuple(Progress.before(life, phase) for phase in outlook.phases))
        own = {kind: {name: x[name] for name in life.states} for kind, (x, _) in newborns.items()}
        expected.append({kind: Expected(jnp.zeros_like(newborns[kind][0]["age"]), own[kind]) for kind in own})
    start = as_float(Variables(environment, dict.fromkeys(step.first, 0.0), tuple(progress), tuple(expected)))

    def attempt(now: Solution) -> Solution:
        count = jnp.ceil((duration - now.time) / now.stride)  # equal steps avoid a tiny last one
        window = Window(now.time, (duration - now.time) / larger(count, 1))
        end, error = runge_kutta(functools.partial(_field, step, members, window), window, now.y, _judged)
        excess = _relative_error(step, members, now.y, end, error) / rtol
        stride = window.length * jnp.where(excess < jnp.inf, jnp.clip(0.85 / excess**0.25, 0.2, 4), 0.2)
        time = jnp.where(excess <= 1, jnp.where(count > 1, now.time + window.length, duration), now.time)
        y = jax.tree.map(functools.partial(jnp.where, excess <= 1), end, now.y)
        hopeless = stride < 16 * jnp.finfo(stride.dtype).eps * duration
        tired = (now.steps + 1 >= plan.solver.max_steps) & (time < duration)
        status = first_failure([(hopeless, Status.NOT_FINITE), (tired, Status.STEPS)])
        return Solution(time, y, stride, now.steps + 1, status, _watched(step, members, time, y, now.watch))

    zero = jnp.zeros(())
    first = Solution(zero, start, stride, jnp.zeros((), int), zero, _watched(step, members, zero, start, None))
    return jax.lax.while_loop(lambda now: (now.time < duration) & (now.status == Status.OK), attempt, first)
