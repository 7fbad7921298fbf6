"""The end of a cycle: a new cohort takes the slot of its train's oldest, which merges with older ones.

During a run a train is one or more rings, so that no other cohort moves. In a `State` it is ordered from
youngest to oldest, unless it had `Phases`.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int

from jaxebt._types import Elementwise, Flag
from jaxebt.engine.cohorts.instars import for_certain
from jaxebt.engine.cohorts.snapshot import Newborns
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.thresholds.excursions import Record, shares_retained
from jaxebt.engine.cohorts.thresholds.lasting import DONE, NONE_PAST, UNMARKED, mark
from jaxebt.engine.cohorts.thresholds.shares import distances, hidden_states, sides, survivors
from jaxebt.engine.jumps.merging import joined, most_alike, pooled
from jaxebt.engine.numerics.arithmetic import along, as_float, chosen, ratio, root, row, smaller, smallest
from jaxebt.engine.numerics.sums import sums
from jaxebt.engine.phases import Phases
from jaxebt.engine.plan import Interval, Layout, Train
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

    def surviving(x: Scalars, spread: Scalars, alive: Elementwise, widths: Mapping[str, Elementwise]) -> Elementwise:
        return -for_certain(rates, lambda x, spread: -survivors(rates, x, spread, alive, widths), x, spread)

    alive = jax.vmap(surviving)(cohorts.mean, cohorts.spread, cohorts.alive, widths)
    alive = jnp.where((before.number > 0) & (cohorts.number < smallest()), 0, alive)
    cleared = chosen(rates.is_occupied(before.alive), cohorts, empty_slots(rates, alive.size))
    return Cohorts(cleared.number, alive, cleared.mean, cleared.spread)


def closed(
    rates: Rates,
    kind: str,
    young: Newborns,
    variety: Scalars,
    record: Record,
    scheme: str,
    narrowed: Callable[[Scalars, Scalars], Scalars],
) -> Cohorts:
    """The boundary cohort as an ordinary one. `variety` is the spread of the states that it inherited."""
    life, birth = rates.life, rates.birth_states()[kind]
    mean = {name: young.reference.get(name, 0.0) + ratio(each, young.number) for name, each in young.offset.items()}
    spread = {name: mean[name] - birth.get(name, 0.0) for name in mean}
    for name in life.inherited:
        spread[name] = combined(young.spread[name], variety.get(name, 0.0))
    spread = narrowed(young.reference, spread)
    born = sides(rates, birth | {name: young.reference[name] - young.spread[name] for name in life.inherited})
    kept = shares_retained(rates, kind, young, record)
    marks = {mark(name): jnp.where(born[name] > 0, DONE, NONE_PAST) for name in life.irreversible}
    alive: Elementwise = 1.0
    for name, share in kept.items():
        if name in life.lethal:
            alive = smaller(alive, 1 - share)
        else:
            marks[mark(name)] = jnp.where((share > 0) & (born[name] == 0), share, marks[mark(name)])
    cohort = cohort_of(life, young.number, mean | marks, {} if scheme == "textbook" else spread)
    return Cohorts(
        cohort.number, as_float(survivors(rates, cohort.mean, cohort.spread, alive, {})), cohort.mean, cohort.spread
    )


def combined(directed: Elementwise, other: Elementwise) -> Array:
    """Two independent spreads as one, which points the way of the first."""
    return jnp.where(other > 0, jnp.where(directed < 0, -1, 1) * root(directed**2 + other**2), directed)


def admitted(
    cohorts: Cohorts, arrivals: Mapping[Train, Cohorts], earlier: Int[Array, ""], rates: Rates | None = None
) -> Cohorts:
    """The slots after each of some trains has taken in one new cohort. Each took in `earlier` ones before."""
    new = cohorts
    for train, young in arrivals.items():
        place = train.start + -(earlier + 1) % (train.slots - train.merges)
        new = _placed(new, place, young)
        if train.merges:
            new = _placed(new, train.last, pooled(rates, row(cohorts, place), slots_of(cohorts, train.last)))
    return new


def entered(rates: Rates, cohorts: Cohorts, train: Train, young: Cohorts, interval: Interval) -> Cohorts:
    """The slots after a train that closes a cohort in every cycle has taken in that of `interval`."""
    if not train.rotation:
        return admitted(cohorts, {train: young}, interval.earlier, rates)
    move = interval.moves[rates.life.name, train.start]
    if isinstance(train.rotation, Phases):
        (first, used), width = move, train.rotation.width
        own = jax.tree.map(lambda each: jax.lax.dynamic_slice(each, [train.start + first], [width]), cohorts)
        move = first + most_alike(rates, jax.lax.stop_gradient(own), train.rotation.moults.interval, used)
    place, partner = train.start + move[0], train.start + jnp.maximum(move[1], 0)
    both = joined(rates, row(cohorts, place), row(cohorts, partner))
    return _placed(_placed(cohorts, jnp.where(move[1] < 0, -1, partner), both), place, young)


def _placed(cohorts: Cohorts, place: Int[Array, ""] | int, one: Cohorts) -> Cohorts:
    return chosen(jnp.arange(cohorts.number.size, dtype=jnp.int32) == place, one, cohorts)


def slots_of(cohorts: Cohorts, index: int | Int[ArrayLike, " slots"]) -> Cohorts:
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
            last = slots_of(cohorts, train.last)
            blur = last.number * last.alive * last.spread[name] ** 2
            matters = blur > MERGE_TOLERANCE * whole
            if name in life.reads - life.rate_reads and not life.counters:
                distance, extent = along(lambda x: distances(rates, x), last.mean, {name: last.spread[name]})
                ahead = [(extent[key] != 0) & (distance[key] < abs(extent[key])) for key in distance]
                matters &= jnp.any(jnp.array(ahead))
            if train.source != "born" or name not in life.weighing:
                found |= matters
    return found
