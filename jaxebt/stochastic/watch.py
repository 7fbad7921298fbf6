"""Whether individuals pass thresholds as a step foresaw. A sudden pulse can take them past one and back."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxebt._types import Flag, Scalar
from jaxebt.engine.numerics.arithmetic import as_float, larger
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.stochastic.individuals import distances
from jaxebt.stochastic.phases import Phase

_MISTAKEN = 0.005  # of a cycle: the time that the average individual may spend on the wrong side in a step
_CLEAR = 0.1  # of the first distance: growth may stop this far short of a threshold


class Place(NamedTuple):
    """Where individuals are at one time: those in a phase, or else a newborn."""

    rates: Rates
    x: Scalars
    present: Flag
    phase: Phase | None


class Watch(NamedTuple):
    """Up to a time within a step. The lists go by place and threshold."""

    time: Scalar
    first: list[Array]  # the distances at the start
    strayed: list[Bool[Array, " _"]]  # who has newly been past a threshold that cannot be undone
    returned: Flag  # whether one of them is back
    mistaken: Scalar  # the mean time on another side than foreseen

    def objects(self, steps: Array, cycle: float) -> Flag:
        """Whether the step, which took so many Runge-Kutta `steps`, is too long."""
        return bool(self.first) and (self.returned & (steps > 1)) | (self.mistaken > _MISTAKEN * cycle)


def watched(places: Sequence[Place], time: Scalar, old: Watch | None) -> Watch:
    starts: list[Array] = []
    strayed: list[Array] = []
    returned, wrong = jnp.array(False), as_float(0.0)
    for rates, x, present, phase in places:
        life = rates.life
        names = life.returning(tuple(name for name in (*life.thresholds, *life.lethal) if name not in life.borders))
        found = jax.vmap(functools.partial(distances, rates))(x) if names else {}
        for name in names:
            distance, past = found[name], phase.past.get(name, 0.0) if phase else 0.0
            first = old.first[len(starts)] if old else distance
            starts.append(first)
            if name in (*life.lethal, *life.irreversible):
                beyond = (past == 0) & (distance > 0)
                strayed.append((present & beyond) | (old.strayed[len(strayed)] if old else False))
                returned |= jnp.any(strayed[-1] & ~beyond)
            elif phase:
                foreseen = jnp.where(phase.crossing[name] <= time, phase.then[name], past)
                moved = ((distance > 0) != (first > 0)) | (foreseen != past)
                astray = present & moved & (foreseen == (distance <= 0)) & (abs(distance) > _CLEAR * abs(first))
                wrong += jnp.sum(astray) / larger(jnp.sum(present), 1)
    mistaken = old.mistaken + (time - old.time) * wrong if old else as_float(0.0)
    return Watch(time, starts, strayed, returned, mistaken)
