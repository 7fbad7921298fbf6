"""The scan over all intervals, and its derivatives in both modes."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxebt.engine.cohorts.instant import Carry
from jaxebt.engine.cycle import Inputs, advance, attempted, equations_of
from jaxebt.engine.numerics.arithmetic import Tree, as_float, chosen, row, with_row
from jaxebt.engine.numerics.repeats import without_repeats
from jaxebt.engine.numerics.taped import taped
from jaxebt.engine.observe import Observation
from jaxebt.engine.ode.adjoint import empty_ring, known_solve
from jaxebt.engine.ode.steps import Solved, Step
from jaxebt.engine.plan import Interval, Plan
from jaxebt.engine.status import Status

TAPE_BYTES = 128e6  # a gradient that would store more recomputes its intervals block by block

Schedules = dict[str, tuple[Float[Array, "*intervals"], ...]]
Span = tuple[Int[Array, ""], Int[Array, ""]]
_Results = tuple[Carry, Observation]
_Solves = tuple[Carry, Solved]  # an interval's start and solve
_Tape: TypeAlias = tuple[PyTree[Array], Array]  # those of all intervals, or only every block's start; and the status
_Cotangents = tuple[Inputs, Carry, Step | None]  # with the room for replays


class _Given(NamedTuple):
    inputs: Inputs
    carry: Carry
    schedules: Schedules


def scan_intervals(plan: Plan, inputs: Inputs, carry: Carry, schedules: Schedules) -> _Results:
    """The last good state, and what each interval observed. That is NaN after a failure.

    It is made so in here, or else forward mode would need a second, plain run just for the status.
    """
    recorded, backward = functools.partial(_recorded, plan), functools.partial(_backward, plan)
    return taped(recorded, backward, _Given(inputs, carry, schedules), plan.solver.steps is not None)


def scan_span(
    plan: Plan, inputs: Inputs, carry: Carry, schedules: Schedules, span: Span
) -> tuple[Carry, Observation, Float[Array, ""]]:
    """Solves only `intervals[first:stop]`, which may be traced, and also counts their steps. It has no reverse mode."""
    Loop = tuple[Carry, Observation, Float[Array, ""]]

    def solved(arguments: tuple[_Given, Span]) -> tuple[Loop, None]:
        given, (first, stop) = arguments
        intervals, step = jax.tree.map(jnp.asarray, _intervals(plan, given)), jax.jit(_stepper(plan, given.inputs))

        def within(index: Int[Array, ""], before: Loop) -> Loop:
            end, (seen, (_, solve)) = step(before[0], row(intervals, index))
            return end, with_row(before[1], index, seen), before[2] + solve.steps

        like = step.eval_shape(given.carry, row(intervals, first))[1][0]
        blank = jax.tree.map(lambda each: jnp.zeros((len(intervals.time), *each.shape), each.dtype), like)
        return jax.lax.fori_loop(first, stop, within, (given.carry, blank, as_float(0.0))), None

    return taped(solved, None, (_Given(inputs, carry, schedules), span), plan.solver.steps is not None)


def unless_failed(values: Tree, status: Float[Array, ""]) -> Tree:
    """Or else NaN, and so are their derivatives."""
    valid = jnp.where(status == Status.OK, 1.0, jnp.nan)
    return jax.tree.map(lambda each: valid * each, values)


def _intervals(plan: Plan, given: _Given) -> Interval:
    intervals = plan.intervals
    time, duration, cycle = as_float((intervals.time, intervals.duration, intervals.cycle))
    return intervals._replace(time=time, duration=duration, cycle=cycle, schedules=given.schedules)


def _stepper(plan: Plan, inputs: Inputs) -> Callable[[Carry, Interval], tuple[Carry, tuple[Observation, _Solves]]]:
    with jax.core.eval_context():  # a stored program runs without diffrax, which is slow to import
        from jaxebt.engine.ode.solving import solve

    @without_repeats
    def step(carry: Carry, interval: Interval) -> tuple[Carry, tuple[Observation, _Solves]]:
        end, observation, solved = advance(plan, inputs, carry, interval, solve)
        return end, (observation, (carry, solved))

    return step


def _block_length(plan: Plan, carry: Carry) -> int | None:
    count = len(plan.intervals.time)
    size = 1.5 * sum(each.size * each.dtype.itemsize for each in jax.tree.leaves(carry))
    return None if count * size <= TAPE_BYTES else math.ceil(math.sqrt(count))


def _in_blocks(tree: PyTree[Array], length: int, mode: str = "constant") -> PyTree[Array]:
    def split(values: Array) -> Array:
        padded = jnp.pad(values, [(0, -len(values) % length)] + [(0, 0)] * (values.ndim - 1), mode)
        return padded.reshape(-1, length, *values.shape[1:])

    return jax.tree.map(split, tree)


def _intervals_in_blocks(intervals: Interval, length: int) -> Interval:
    """The intervals that fill the last block repeat the last interval, but commit nothing."""
    commits, observes = _in_blocks((intervals.commits, intervals.observes), length)
    return _in_blocks(intervals, length, "edge")._replace(
        commits=commits, observes=observes, duration=_in_blocks(intervals.duration, length)
    )


def _joined(tree: PyTree[Array], plan: Plan) -> PyTree[Array]:
    return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[: len(plan.intervals.time)], tree)


def _recorded(plan: Plan, given: _Given) -> tuple[_Results, _Tape]:
    intervals, length, step = _intervals(plan, given), _block_length(plan, given.carry), _stepper(plan, given.inputs)
    if length is None:
        end, found = jax.lax.scan(step, given.carry, intervals)
        return (end, unless_failed(found[0], end.status)), (found[1], end.status)

    def block(carry: Carry, intervals: Interval) -> tuple[Carry, tuple[Observation, Carry]]:
        end, found = jax.lax.scan(step, carry, intervals)
        return end, (found[0], carry)

    end, blocks = jax.lax.scan(block, given.carry, _intervals_in_blocks(intervals, length))
    return (end, unless_failed(_joined(blocks[0], plan), end.status)), (blocks[1], end.status)


def _backward(plan: Plan, given: _Given, moving: _Given, recorded: _Tape, cotangents: _Results) -> _Given:
    """The cotangents of what is `moving`. Those of the results hold None where they are zero."""
    (tape, status), (varied, fixed) = recorded, eqx.partition(given.inputs, moving.inputs)
    of_end, of_observations = cotangents[0], unless_failed(cotangents[1], status)
    wanted = jax.tree.map(lambda each: each is not None, of_observations, is_leaf=lambda each: each is None)

    def earlier_interval(
        after: _Cotangents, at: tuple[Interval, tuple[Carry, Solved], Observation]
    ) -> tuple[_Cotangents, Schedules]:
        (of_inputs, of_carry, ring), (interval, (carry, solved), of_observation) = after, at

        @without_repeats
        def step(varied: Inputs, carry: Carry, schedules: Schedules, ring: Step | None) -> PyTree[Array]:
            now = interval._replace(schedules=eqx.combine(schedules, interval.schedules))
            solve = functools.partial(known_solve, solved=solved, ring=ring)
            end, seen, known = attempted(plan, eqx.combine(varied, fixed), carry, now, solve)
            # The checks are not repeated, since after a failure all cotangents are NaN.
            return (
                chosen(interval.commits, end._replace(status=carry.status), carry),
                eqx.filter(seen, wanted),
                known.slopes,
            )

        transpose = jax.vjp(step, varied, carry, eqx.filter(interval.schedules, moving.schedules), ring)[1]
        more, of_carry, of_schedules, ring = transpose((of_carry, of_observation, ring))
        return (jax.tree.map(jnp.add, of_inputs, more), of_carry, ring), of_schedules

    def earlier_block(after: _Cotangents, at: tuple[Interval, Carry, Observation]) -> tuple[_Cotangents, Schedules]:
        intervals, start, of_block = at
        unobserved = intervals._replace(observes=intervals.observes & False)
        tape = jax.lax.scan(_stepper(plan, given.inputs), start, unobserved)[1][1]
        return jax.lax.scan(earlier_interval, after, (intervals, tape, of_block), reverse=True)

    intervals, length = _intervals(plan, given), _block_length(plan, given.carry)
    first = jax.tree.map(lambda each: each[0], intervals)
    like = jax.eval_shape(lambda: equations_of(plan, given.inputs.scenario.model, first, given.carry).initial())
    of_inputs, zeros = jax.tree.map(jnp.zeros_like, (varied, given.carry))
    last = of_inputs, eqx.combine(of_end, zeros), None if plan.solver.steps else empty_ring(like)
    if length is None:
        before, of_schedules = jax.lax.scan(earlier_interval, last, (intervals, tape, of_observations), reverse=True)
    else:
        blocks = (_intervals_in_blocks(intervals, length), tape, _in_blocks(of_observations, length))
        before, of_schedules = jax.lax.scan(earlier_block, last, blocks, reverse=True)
        of_schedules = _joined(of_schedules, plan)
    # Also for what the failed run never came to use.
    return unless_failed(_Given(before[0], eqx.filter(before[1], moving.carry), of_schedules), status)
