"""The scan over all intervals, and its derivatives in both modes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxebt.engine.cohorts.instant import Carry
from jaxebt.engine.cycle import Inputs, advance
from jaxebt.engine.numerics.arithmetic import as_float
from jaxebt.engine.numerics.fusion import rearranged
from jaxebt.engine.numerics.linear import linear_map
from jaxebt.engine.observe import Observation
from jaxebt.engine.ode.adjoint import known_solve
from jaxebt.engine.plan import Interval, Plan

TAPE_BYTES = 32e6  # a gradient that would store more recomputes its intervals block by block


class _Given(NamedTuple):
    inputs: Inputs
    carry: Carry
    schedules: dict[str, Any]


def scan_intervals(
    plan: Plan, inputs: Inputs, carry: Carry, schedules: dict[str, Any], span: tuple[jax.Array, jax.Array] | None = None
) -> tuple[Carry, Observation]:
    """The last state, and what each interval observed.

    With a `span`, which may be traced, only `intervals[first:stop]` are solved, and there is no reverse mode.
    """
    if span is not None:
        return _scan(plan, inputs, carry, _intervals(plan, _Given(inputs, carry, schedules)), span=span)[:2]

    @jax.custom_jvp
    def scanned(given: _Given) -> tuple[Carry, Observation]:
        return _scan(plan, given.inputs, given.carry, _intervals(plan, given))[:2]

    def derivative(primals: tuple[_Given], tangents: tuple[_Given]) -> Any:
        moving = jax.tree.map(lambda tangent: not isinstance(tangent, SymbolicZero), tangents[0])
        results, tape = _recorded(plan, primals[0])
        known, known_tree = jax.tree.flatten((primals[0], tape))
        varied, varied_tree = jax.tree.flatten(eqx.filter(tangents[0], moving))
        like, results_tree = jax.tree.flatten(results)

        def forward(known: Sequence[Any], varied: Sequence[Any]) -> list[Any]:
            point, fixed = eqx.partition(jax.tree.unflatten(known_tree, known)[0], moving)
            direction = jax.tree.unflatten(varied_tree, varied)
            return jax.tree.leaves(jax.jvp(lambda x: scanned.fun(eqx.combine(x, fixed)), (point,), (direction,))[1])

        def backward(known: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
            given, tape = jax.tree.unflatten(known_tree, known)
            return jax.tree.leaves(_pulled(plan, given, moving, tape, *jax.tree.unflatten(results_tree, cotangents)))

        return results, jax.tree.unflatten(results_tree, linear_map(forward, backward, known, varied, like))

    scanned.defjvp(derivative, symbolic_zeros=True)
    return scanned(_Given(inputs, carry, schedules))


def _intervals(plan: Plan, given: _Given) -> Interval:
    intervals = plan.intervals
    time, duration, cycle = as_float((intervals.time, intervals.duration, intervals.cycle))
    return intervals._replace(time=time, duration=duration, cycle=cycle, schedules=given.schedules)


def _scan(
    plan: Plan, inputs: Inputs, carry: Carry, intervals: Interval, record: bool = False, span: Any = None
) -> tuple[Carry, Observation, Any]:
    with jax.core.eval_context():  # a stored program runs without diffrax, which is slow to import
        from jaxebt.engine.ode.solving import solve

    def step(carry: Carry, interval: Interval) -> tuple[Carry, Any]:
        end, observation, solved = advance(plan, inputs, carry, interval, lambda e: solve(e, keep_slopes=record))
        return end, (observation, (carry, solved) if record else None)

    if span is not None:
        rows, traced = jax.tree.map(jnp.asarray, intervals), jax.jit(step)

        def within(index: jax.Array, before: tuple[Carry, Observation]) -> tuple[Carry, Observation]:
            end, (seen, _) = traced(before[0], jax.tree.map(lambda each: each[index], rows))
            return end, jax.tree.map(lambda a, b: jax.lax.dynamic_update_index_in_dim(a, b, index, 0), before[1], seen)

        like = jax.eval_shape(traced, carry, jax.tree.map(lambda each: each[0], rows))[1][0]
        blank = jax.tree.map(lambda each: jnp.zeros((len(rows.time), *each.shape), each.dtype), like)
        return *jax.lax.fori_loop(*span, within, (carry, blank)), None
    end, (observations, tape) = jax.lax.scan(step, carry, intervals)
    return end, observations, tape


def _block_length(plan: Plan, carry: Carry) -> int | None:
    count, size = (
        len(plan.intervals.time),
        1.5 * sum(each.size * each.dtype.itemsize for each in jax.tree.leaves(carry)),
    )
    return None if count * size <= TAPE_BYTES else math.ceil(math.sqrt(count))


def _in_blocks(tree: Any, length: int, mode: str = "constant") -> Any:
    def split(values: Any) -> Any:
        padded = jnp.pad(values, [(0, -len(values) % length)] + [(0, 0)] * (values.ndim - 1), mode)
        return padded.reshape(-1, length, *values.shape[1:])

    return jax.tree.map(split, tree)


def _intervals_in_blocks(intervals: Interval, length: int) -> Interval:
    """The intervals that fill the last block repeat the last interval, but commit nothing."""
    commits, observes = _in_blocks((intervals.commits, intervals.observes), length)
    return _in_blocks(intervals, length, "edge")._replace(
        commits=commits, observes=observes, duration=_in_blocks(intervals.duration, length)
    )


def _joined(tree: Any, plan: Plan) -> Any:
    return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[: len(plan.intervals.time)], tree)


def _recorded(plan: Plan, given: _Given) -> tuple[tuple[Carry, Observation], Any]:
    """The results, with the tape: every interval's start and solve, or for a long run every block's start."""
    intervals, length = _intervals(plan, given), _block_length(plan, given.carry)
    if length is None:
        end, observations, tape = _scan(plan, given.inputs, given.carry, intervals, record=True)
        return (end, observations), tape

    def block(carry: Carry, intervals: Interval) -> tuple[Carry, Any]:
        end, observations, _ = _scan(plan, given.inputs, carry, intervals)
        return end, (observations, carry)

    end, (observations, starts) = jax.lax.scan(block, given.carry, _intervals_in_blocks(intervals, length))
    return (end, _joined(observations, plan)), starts


def _pulled(plan: Plan, given: _Given, moving: _Given, tape: Any, last: Carry, observed: Observation) -> _Given:
    """The cotangents of what is `moving`. `last` and `observed` hold None where they are zero."""
    varied, fixed = eqx.partition(given.inputs, moving.inputs)
    wanted = jax.tree.map(lambda each: each is not None, observed, is_leaf=lambda each: each is None)

    def earlier_interval(after: tuple[Any, Carry], at: Any) -> tuple[tuple[Any, Carry], Any]:
        interval, (carry, solved), weights = at

        def step(varied: Inputs, carry: Carry, schedules: Any) -> tuple[Carry, Observation]:
            now = interval._replace(schedules=eqx.combine(schedules, interval.schedules))
            end, seen, _ = advance(plan, eqx.combine(varied, fixed), carry, now, lambda e: known_solve(e, solved))
            return end, eqx.filter(seen, wanted)

        pull = jax.vjp(step, varied, carry, eqx.filter(interval.schedules, moving.schedules))[1]
        more, before, schedules = pull((after[1], weights))
        return (jax.tree.map(jnp.add, after[0], more), before), schedules

    def earlier_block(after: tuple[Any, Carry], at: Any) -> tuple[tuple[Any, Carry], Any]:
        intervals, start, weights = at
        tape = _scan(plan, given.inputs, start, intervals._replace(observes=intervals.observes & False), record=True)[2]
        return jax.lax.scan(rearranged(earlier_interval), after, (intervals, tape, weights), reverse=True)

    intervals, length = _intervals(plan, given), _block_length(plan, given.carry)
    end = (jax.tree.map(jnp.zeros_like, varied), eqx.combine(last, jax.tree.map(jnp.zeros_like, given.carry)))
    if length is None:
        (inputs, carry), schedules = jax.lax.scan(
            rearranged(earlier_interval), end, (intervals, tape, observed), reverse=True
        )
    else:
        blocks = (_intervals_in_blocks(intervals, length), tape, _in_blocks(observed, length))
        (inputs, carry), schedules = jax.lax.scan(earlier_block, end, blocks, reverse=True)
        schedules = _joined(schedules, plan)
    return _Given(inputs, eqx.filter(carry, moving.carry), schedules)
