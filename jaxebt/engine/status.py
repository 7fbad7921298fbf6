"""How a run ended."""

import enum
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxebt._types import Flag


class Status(enum.IntEnum):
    """How a run ended. Under `jit`, `grad` and `vmap` a failed run cannot raise an error, and has this instead.

    A result's `message` says what went wrong, and the remedy.

    Example:
        >>> jaxebt.Status(int(jaxebt.simulate(jaxebt.example("prey_escape")).status)).name
        'OK'
    """

    OK = 0
    NOT_FINITE = 1
    STEPS = 2
    SLOTS = 3
    NEGATIVE_MORTALITY = 4
    NEGATIVE_FECUNDITY = 5
    NEGATIVE_AMOUNT = 6
    OUT_OF_RANGE = 7
    COARSE = 8
    CAPACITY = 9
    REVIVAL = 10


_MESSAGES = {
    Status.OK: "The run succeeded.",
    Status.NOT_FINITE: "A rate or a state became NaN or infinite. Check the model's rates, or shorten the run.",
    Status.STEPS: "A cohort cycle needed too many steps. Raise the solver's 'max_steps' or shorten its 'cycle'.",
    Status.SLOTS: "The slots ran out, and the oldest cohorts differ too much to merge. Raise the solver's 'slots'.",
    Status.NEGATIVE_MORTALITY: "The method `mortality` gave a negative rate. Bound it with jnp.maximum(rate, 0).",
    Status.NEGATIVE_FECUNDITY: (
        "The method `fecundity` gave a negative rate. Bound it with jnp.maximum(rate, 0), "
        "and likewise any `clutch` or `moult_clutch`."
    ),
    Status.NEGATIVE_AMOUNT: (
        "The method `environment` drove a state below zero. Let its losses vanish as it runs out, "
        "or list it in the model's `signed`."
    ),
    Status.OUT_OF_RANGE: "A parameter or initial value is outside its valid range. 'jaxebt models' lists the ranges.",
    Status.COARSE: (
        "The parameters make life too fast for the cohort cycle that was chosen when the scenario was built. "
        "Build the scenario with the fastest values, or give its solver a shorter 'cycle'."
    ),
    Status.CAPACITY: "The individuals outgrew their array. Raise 'capacity', or lower 'volume'.",
    Status.REVIVAL: (
        "The method `threshold_survival` rose during a life, which whole individuals cannot follow: the dead would "
        "come back. List its thresholds in `irreversible`, and let it read only states that have stopped changing."
    ),
}


def cause(code: int) -> str:
    """One word for a table: `ok`, `slots`, ..."""
    return Status(int(code)).name.lower()


def message(code: int) -> str:
    """What went wrong, and the remedy."""
    return _MESSAGES[Status(int(code))]


def first_failure(checks: Sequence[tuple[Flag, int | Int[Array, ""]]]) -> jax.Array:
    """The status of the first pair (failed, status) that failed, as a float."""
    found = jnp.zeros(())
    for failed, status in reversed(checks):
        found = jnp.where(failed, jnp.asarray(status, found.dtype), found)
    return jax.lax.stop_gradient(found)
