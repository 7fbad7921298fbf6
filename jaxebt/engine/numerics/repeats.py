"""Drops a function's repeated operations before it is differentiated.

A model's methods, and the sides of its thresholds, work out much the same things. A compiler finds those repeats in a
run, but not in its gradient, where each has a cotangent of its own.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, DropVar, JaxprEqn, Literal, Var, jaxpr_as_fun
from jax.interpreters import partial_eval

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def without_repeats(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same function of trees of arrays, with the same derivatives of every order."""

    @functools.wraps(function)
    def shortened(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        program, like = jax.make_jaxpr(function, return_shape=True)(*arguments, **named)
        results = jaxpr_as_fun(_distinct(program))(*jax.tree.leaves((arguments, named)))
        return jax.tree.unflatten(jax.tree.structure(like), results)

    return shortened


def _distinct(program: ClosedJaxpr) -> ClosedJaxpr:
    same: dict[Var, Var] = {}
    known: dict[Hashable, JaxprEqn] = {}

    def renamed(variables: Sequence[Var | Literal]) -> list[Var | Literal]:
        return [same.get(each, each) if isinstance(each, Var) else each for each in variables]

    for equation in program.jaxpr.eqns:
        equation = equation.replace(invars=renamed(equation.invars))
        first = known.setdefault(_key(equation), equation)
        same.update(zip(equation.outvars, first.outvars, strict=True))
    jaxpr = program.jaxpr.replace(eqns=list(known.values()), outvars=renamed(program.jaxpr.outvars))
    jaxpr = partial_eval.dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0]
    return ClosedJaxpr(jaxpr, program.consts)


def _key(equation: JaxprEqn) -> Hashable:
    """Equal for operations with the same results."""
    dropped = any(isinstance(each, DropVar) for each in equation.outvars)
    if equation.effects or dropped or equation.primitive.name == "custom_vjp_call":
        return object()
    inputs = [
        each if isinstance(each, Var) else (np.asarray(each.val).tobytes(), each.aval) for each in equation.invars
    ]
    return equation.primitive, *inputs, *sorted(equation.params.items())
