"""The end of a cycle: a new cohort takes the slot of its train's oldest, which merges with older ones.

During a run a train is one or more rings, so that no other cohort moves. In a `State` it is ordered from
youngest to oldest.
"""

import itertools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxebt._types import Elementwise, Flag
from jaxebt.engine.cohorts.lasting import DONE, UNMARKED, mark
from jaxebt.engine.cohorts.snapshot import Newborns
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds import distances, hidden_states, sides, survivors
from jaxebt.engine.jumps.merging import joined, pooled
from jaxebt.engine.numerics.arithmetic import along, as_float, chosen, ratio, root, row, smallest
from jaxebt.engine.numerics.sums import sums
from jaxebt.engine.plan import Layout, Train
from jaxebt.modelling.rates import Life, Rates, Scalars
from jaxebt.scenario.state import Cohorts

MERGE_TOLERANCE = 1e-5  # of the population's mean square of a state


def cohort_of(life: Life, number: Elementwise, mean: Scalars, spread: Scalars, alive: Elementwise = 1.0) -> Cohorts:
    """With zero for each name that is left out, and all arrays shaped like `number`."""
    moving = (*life.states, "age", *hidden_states(life))
    cohort = Cohorts(
        jnp.asarray(number),
        jnp.asarray(alive),
        {name: mean.get(name, 0.0) for name in (*moving, *life.counters)}
        | {name: mean.get(name, UNMARKED) for name in map(mark, life.irreversible)},
        {name: spread.get(name, 0.0) for name in moving},
    )
    return jax.tree.map(lambda value: jnp.broadcast_to(value, jnp.shape(number)), as_float(cohort))


def empty_slots(rates: Rates, count: int) -> Cohorts:
    """They hold a birth state, at which the model's rates are sure to be finite."""
    return cohort_of(rates.life, jnp.zeros(count), next(iter(rates.birth_states().values())), {}, alive=0.0)


def without_losses(rates: Subject, cohorts: Cohorts, before: Cohorts, widths: Mapping[str, Elementwise]) -> Cohorts:
    """Marks as dead for good those past a lethal threshold, and cohorts that have dwindled to nothing.

    Slots that were dead `before` the cycle are emptied, because their states could grow without bound.
    """
    alive = jax.vmap(lambda *each: survivors(rates, *each))(cohorts.mean, cohorts.spread, cohorts.alive, widths)
    alive = jnp.where((before.number > 0) & (cohorts.number < smallest()), 0, alive)
    cleared = chosen(rates.is_occupied(before.alive), cohorts, empty_slots(rates, alive.size))
    return Cohorts(cleared.number, alive, cleared.mean, cleared.spread)


def closed(rates: Rates, kind: str, young: Newborns, variety: Scalars, scheme: str) -> Cohorts:
    """The boundary cohort as an ordinary one. `variety` is the spread of the states that it inherited."""
    life, birth = rates.life, rates.birth_states()[kind]
    mean = {name: young.reference[name] + ratio(offset, young.number) for name, offset in young.offset.items()}
    spread = {name: mean[name] - birth[name] for name in mean}
    for name in life.inherited:
        spread[name] = combined(young.spread[name], variety.get(name, 0.0))
    born = sides(rates, birth | {name: young.reference[name] - young.spread[name] for name in life.inherited})
    marks = {mark(name): DONE * born[name] for name in life.irreversible}
    cohort = cohort_of(life, young.number, mean | marks, {} if scheme == "textbook" else spread)
    return Cohorts(
        cohort.number, as_float(survivors(rates, cohort.mean, cohort.spread, 1.0, {})), cohort.mean, cohort.spread
    )


def combined(directed: Elementwise, other: Elementwise) -> Array:
    """Two independent spreads as one, which points the way of the first."""
    return jnp.where(other > 0, jnp.where(directed < 0, -1, 1) * root(directed**2 + other**2), directed)


def admitted(
    cohorts: Cohorts, arrivals: Mapping[Train, Cohorts], earlier: Int[Array, ""], rates: Rates | None = None
) -> Cohorts:
    """The slots after each of some trains has taken in one new cohort. Each took in `earlier` ones before."""
    slots, new = jnp.arange(cohorts.number.size, dtype=jnp.int32), cohorts
    for train, young in arrivals.items():
        arriving: Cohorts = young
        arrives: Flag = True
        for ring, start in enumerate(itertools.accumulate(train.rings[:-1], initial=train.start)):
            turns = train.turns(ring, earlier)
            place, opens = start + -turns % train.rings[ring], turns > train.turns(ring, earlier - 1) if ring else True
            present = row(cohorts, place)
            if ring:
                assert rates is not None
                arriving = chosen(opens, arriving, joined(rates, arriving, present))
            new = chosen((slots == place) & arrives, arriving, new)
            arriving, arrives = present, opens
        if train.merges:
            new = chosen((slots == train.last) & arrives, pooled(rates, arriving, _slots(cohorts, train.last)), new)
    return new


def in_order(layout: Layout, cohorts: Cohorts) -> Cohorts:
    """The slots at the end of a run, with each train from youngest to oldest."""
    order = np.arange(layout.size)
    for train in layout.trains:
        edges = itertools.pairwise(itertools.accumulate(train.rings, initial=train.start))
        for ring, (start, stop) in enumerate(edges):
            order[start:stop] = np.roll(order[start:stop], train.turns(ring, train.closings - 1))
    return _slots(cohorts, order)


def _slots(cohorts: Cohorts, index: int | np.ndarray) -> Cohorts:
    return jax.tree.map(lambda values: values[index], cohorts)


def overcrowded(rates: Rates, layout: Layout, cohorts: Cohorts) -> Flag:
    """Whether a last slot holds individuals who differ in a way that matters, now or later."""
    life, found = rates.life, jnp.array(False)
    trains = [train for train in layout.trains if train.merges]
    reads = life.reads | ({"age"} if life.reads & set(life.counters) or "instar" in life.counters else set())
    living = cohorts.number * cohorts.alive
    names = [name for name in (*life.states, "age") if name in reads and trains]
    for name, whole in sums({n: living * (cohorts.mean[n] ** 2 + cohorts.spread[n] ** 2) for n in names}).items():
        for train in trains:
            last = _slots(cohorts, train.last)
            blur = last.number * last.alive * last.spread[name] ** 2
            matters = blur > MERGE_TOLERANCE * whole
            if name in life.reads - life.rate_reads and not life.counters:
                distance, extent = along(lambda x: distances(rates, x), last.mean, {name: last.spread[name]})
                ahead = [(extent[key] != 0) & (distance[key] < abs(extent[key])) for key in distance]
                matters &= jnp.any(jnp.array(ahead))
            if train.source != "born" or name not in life.weighing:
                found |= matters
    return found
