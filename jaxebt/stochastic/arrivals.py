"""Draws new individuals and puts them into free slots.

All expected numbers are laid end to end, and an individual arrives at each point of a Poisson process along them.
So every parent has a Poisson number of young, at two random numbers for each newborn and none for anyone else.
Those two depend only on the key and on the newborn's serial number, and so not on the size of any array.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from jaxebt._types import Flag

Slots = TypeVar("Slots")
Notes = TypeVar("Notes")
# Multiples of these, modulo 1, fill the unit square evenly. They are in units of 2^-32.
_IRRATIONAL = (np.array([2**0.5 - 1, (5**0.5 - 1) / 2]) * 2**32).astype(np.uint32)


class Stream(NamedTuple):
    """One population's random numbers."""

    key: PRNGKeyArray
    serial: UInt32[Array, ""]  # of the next individual
    wait: Float[Array, ""]  # the expected births that pass before it is born
    full: Bool[Array, ""]  # someone found no slot
    quiet: Bool[Array, ""]  # births and deaths come as regularly as they can, which lays bare the bias of the steps


class Arrival(NamedTuple):
    """One individual, or with a leading axis several."""

    source: Int[Array, "..."]  # its place among the expected numbers
    offset: Float[Array, "..."]  # how far into that number it came
    endurance: Float[Array, "..."]
    uniform: Float[Array, "..."]  # free for use if the arrivals are spaced evenly


def new_stream(key: PRNGKeyArray, quiet: Flag) -> Stream:
    uniform = jax.random.uniform(jax.random.fold_in(key, 0))
    wait = jnp.where(quiet, uniform, -jnp.log1p(-uniform))
    return Stream(key, jnp.ones((), jnp.uint32), wait, jnp.array(False), jnp.asarray(quiet))


def _uniforms(stream: Stream, count: int) -> Float[Array, "count 2"]:
    serials = stream.serial + jnp.arange(count, dtype=jnp.uint32)
    drawn = jax.vmap(lambda serial: jax.random.uniform(jax.random.fold_in(stream.key, serial), (2,)))(serials)
    regular = serials[:, None] * _IRRATIONAL + jax.random.key_data(stream.key)
    return jnp.where(stream.quiet, (regular >> 9) / 2**23, drawn)


def admitted(
    stream: Stream,
    expected: Float[Array, " sources"],
    free: Bool[Array, " slots"],
    slots: Slots,
    notes: Notes,
    make: Callable[[Arrival, Bool[Array, " batch"], Notes], tuple[Slots, Notes]],
    evenly: bool = False,
) -> tuple[Stream, Slots, Notes]:
    """`make` turns a batch of arrivals, of which some are real, into entries for `slots`, and may add to `notes`.

    Spaced `evenly` from a random start, each source and their sum are rounded to whole numbers without bias.
    """
    batch, saved = max(8, free.size // 32), stream.wait
    if evenly:
        stream = stream._replace(serial=stream.serial + 1, wait=_uniforms(stream, 1)[0, 0])
    edges, rank = jnp.cumsum(expected), jnp.cumsum(free, dtype=jnp.int32) - 1

    def more(state: tuple[Stream, Array, Slots, Notes]) -> Flag:
        return (state[0].wait < edges[-1]) & ~state[0].full

    def add_batch(state: tuple[Stream, Array, Slots, Notes]) -> tuple[Stream, Array, Slots, Notes]:
        stream, placed, slots, notes = state
        spacing, lasting = _uniforms(stream, batch).T
        gaps = jnp.where(stream.quiet | evenly, 1.0, -jnp.log1p(-spacing))
        points = jnp.cumsum(jnp.append(stream.wait, gaps))
        real = points[:-1] < edges[-1]
        count = jnp.sum(real, dtype=jnp.int32)
        used = jnp.where(real, points[:-1], points[0])  # the others repeat the first, whose state is valid
        source = jnp.minimum(jnp.searchsorted(edges, used, side="right"), expected.size - 1)
        arrival = Arrival(source, used - (edges[source] - expected[source]), -jnp.log1p(-lasting), spacing)
        entries, notes = make(arrival, real, notes)
        takes, place = free & (rank >= placed) & (rank < placed + count), jnp.clip(rank - placed, 0, batch - 1)
        slots = jax.tree.map(lambda new, old: jnp.where(takes, new[place], old), entries, slots)
        serial, full = stream.serial + count.astype(jnp.uint32), placed + count > rank[-1] + 1
        return stream._replace(serial=serial, wait=points[count], full=full), placed + count, slots, notes

    stream, _, slots, notes = jax.lax.while_loop(more, add_batch, (stream, jnp.zeros((), jnp.int32), slots, notes))
    return stream._replace(wait=saved if evenly else jnp.maximum(stream.wait - edges[-1], 0)), slots, notes
