"""Jumps in a pairwise interaction, as where only taller plants shade. The share of pairs past one is a ramp."""

from collections.abc import Callable, Mapping, Sequence

import jax

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import as_float, larger, ramp
from jaxebt.modelling.rates import Life, Scalars, Shares

_CORNER = 0.5
# Among a cohort's shares, before a state's name: its half-width, and its growth in half a cycle.
_SPREAD, WAY = "_spread_", "_way_"


def extents(life: Life, spread: Scalars, widths: Mapping[str, Scalar]) -> Scalars:
    """What `past_edges` needs to know of a cohort."""
    names = (*life.states, "age") if life.edged else ()
    ways = {name: way for name, way in widths.items() if name.startswith(WAY)}
    return ways | {_SPREAD + name: spread[name] for name in names}


def past_edges(edges: Callable[..., Scalars], pair: Sequence[Scalars], shares: Sequence[Shares]) -> Scalars:
    """A ramp is as wide as the wider cohort, or as the way that the two go against each other in a cycle.

    So within a point cohort all pairs stay on one side, as its equal members do.
    """

    def along(key: str, *moving: bool) -> tuple[Scalars, Scalars]:
        members = zip(pair, shares, moving, strict=True)
        steps = tuple({name: own.get(key + name, 0.0) if moves else 0.0 for name in x} for x, own, moves in members)
        return jax.jvp(edges, as_float(tuple(pair)), as_float(steps))

    distances, way = along(WAY, True, True)
    own, theirs = along(_SPREAD, True, False)[1], along(_SPREAD, False, True)[1]
    widths = {name: larger(larger(abs(own[name]), abs(theirs[name])), abs(way[name])) for name in distances}
    return {name: ramp(distance, widths[name], _CORNER) for name, distance in distances.items()}
