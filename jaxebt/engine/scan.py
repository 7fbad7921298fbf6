"""The scan over all legs, and its derivatives in both modes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxebt.engine.adjoint import known_solve
from jaxebt.engine.arithmetic import as_float
from jaxebt.engine.cycle import Inputs, advance
from jaxebt.engine.fusion import rearranged
from jaxebt.engine.instant import Carry
from jaxebt.engine.linear import linear_map
from jaxebt.engine.observe import Observation
from jaxebt.engine.plan import Leg, Plan

TAPE_BYTES = 32e6  # a gradient that would store more recomputes its legs block by block


class _Given(NamedTuple):
    inputs: Inputs
    carry: Carry
    schedules: dict[str, Any]


def scan_legs(plan: Plan, inputs: Inputs, carry: Carry, schedules: dict[str, Any]) -> tuple[Carry, Observation]:
    """The last state, and what each leg observed."""

    @jax.custom_jvp
    def scanned(given: _Given) -> tuple[Carry, Observation]:
        return _scan(plan, given.inputs, given.carry, _legs(plan, given))[:2]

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


def _legs(plan: Plan, given: _Given) -> Leg:
    legs = plan.legs
    time, duration, cycle = as_float((legs.time, legs.duration, legs.cycle))
    return legs._replace(time=time, duration=duration, cycle=cycle, schedules=given.schedules)


def _scan(plan: Plan, inputs: Inputs, carry: Carry, legs: Leg, record: bool = False) -> tuple[Carry, Observation, Any]:
    with jax.core.eval_context():  # a stored program runs without diffrax, which is slow to import
        from jaxebt.engine.solving import solve

    def step(carry: Carry, leg: Leg) -> tuple[Carry, Any]:
        end, observation, solved = advance(plan, inputs, carry, leg, lambda e: solve(e, keep_slopes=record))
        return end, (observation, (carry, solved) if record else None)

    end, (observations, tape) = jax.lax.scan(step, carry, legs)
    return end, observations, tape


def _block_length(plan: Plan, carry: Carry) -> int | None:
    count, size = len(plan.legs.time), 1.5 * sum(each.size * each.dtype.itemsize for each in jax.tree.leaves(carry))
    return None if count * size <= TAPE_BYTES else math.ceil(math.sqrt(count))


def _in_blocks(tree: Any, length: int, mode: str = "constant") -> Any:
    def split(values: Any) -> Any:
        padded = jnp.pad(values, [(0, -len(values) % length)] + [(0, 0)] * (values.ndim - 1), mode)
        return padded.reshape(-1, length, *values.shape[1:])

    return jax.tree.map(split, tree)


def _legs_in_blocks(legs: Leg, length: int) -> Leg:
    """The legs that fill the last block repeat the last leg, but commit nothing."""
    commits, observes = _in_blocks((legs.commits, legs.observes), length)
    return _in_blocks(legs, length, "edge")._replace(
        commits=commits, observes=observes, duration=_in_blocks(legs.duration, length)
    )


def _joined(tree: Any, plan: Plan) -> Any:
    return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[: len(plan.legs.time)], tree)


def _recorded(plan: Plan, given: _Given) -> tuple[tuple[Carry, Observation], Any]:
    """The results, with the tape: every leg's start and solve, or for a long run every block's start."""
    legs, length = _legs(plan, given), _block_length(plan, given.carry)
    if length is None:
        end, observations, tape = _scan(plan, given.inputs, given.carry, legs, record=True)
        return (end, observations), tape

    def block(carry: Carry, legs: Leg) -> tuple[Carry, Any]:
        end, observations, _ = _scan(plan, given.inputs, carry, legs)
        return end, (observations, carry)

    end, (observations, starts) = jax.lax.scan(block, given.carry, _legs_in_blocks(legs, length))
    return (end, _joined(observations, plan)), starts


def _pulled(plan: Plan, given: _Given, moving: _Given, tape: Any, last: Carry, observed: Observation) -> _Given:
    """The cotangents of what is `moving`. `last` and `observed` hold None where they are zero."""
    varied, fixed = eqx.partition(given.inputs, moving.inputs)
    wanted = jax.tree.map(lambda each: each is not None, observed, is_leaf=lambda each: each is None)

    def earlier_leg(after: tuple[Any, Carry], at: Any) -> tuple[tuple[Any, Carry], Any]:
        leg, (carry, solved), weights = at

        def step(varied: Inputs, carry: Carry, schedules: Any) -> tuple[Carry, Observation]:
            now = leg._replace(schedules=eqx.combine(schedules, leg.schedules))
            end, seen, _ = advance(plan, eqx.combine(varied, fixed), carry, now, lambda e: known_solve(e, solved))
            return end, eqx.filter(seen, wanted)

        pull = jax.vjp(step, varied, carry, eqx.filter(leg.schedules, moving.schedules))[1]
        more, before, schedules = pull((after[1], weights))
        return (jax.tree.map(jnp.add, after[0], more), before), schedules

    def earlier_block(after: tuple[Any, Carry], at: Any) -> tuple[tuple[Any, Carry], Any]:
        legs, start, weights = at
        tape = _scan(plan, given.inputs, start, legs._replace(observes=legs.observes & False), record=True)[2]
        return jax.lax.scan(rearranged(earlier_leg), after, (legs, tape, weights), reverse=True)

    legs, length = _legs(plan, given), _block_length(plan, given.carry)
    end = (jax.tree.map(jnp.zeros_like, varied), eqx.combine(last, jax.tree.map(jnp.zeros_like, given.carry)))
    if length is None:
        (inputs, carry), schedules = jax.lax.scan(rearranged(earlier_leg), end, (legs, tape, observed), reverse=True)
    else:
        blocks = (_legs_in_blocks(legs, length), tape, _in_blocks(observed, length))
        (inputs, carry), schedules = jax.lax.scan(earlier_block, end, blocks, reverse=True)
        schedules = _joined(schedules, plan)
    return _Given(inputs, eqx.filter(carry, moving.carry), schedules)
