"""The end of a cycle: a new cohort enters its train, the others move up, and the two oldest merge."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxebt.engine.arithmetic import as_float, ratio, root, smallest
from jaxebt.engine.census import Newborns
from jaxebt.engine.plan import Layout, Train
from jaxebt.engine.thresholds import distances, hidden_states, survivors
from jaxebt.engine.arithmetic import along
from jaxebt.modelling.rates import Life, Rates, Scalars
from jaxebt.modelling.state import Cohorts

MERGE_TOLERANCE = 1e-5  # of the population's mean square of a state


def cohort_of(life: Life, number: Any, mean: Scalars, spread: Scalars, alive: Any = 1.0) -> Cohorts:
    """With zero for each name that is left out, and all arrays shaped like `number`."""
    moving = (*life.states, "age", *hidden_states(life))
    cohort = Cohorts(
        number,
        alive,
        {name: mean.get(name, 0.0) for name in (*moving, *life.counters)},
        {name: spread.get(name, 0.0) for name in moving},
    )
    return jax.tree.map(lambda value: jnp.broadcast_to(value, jnp.shape(number)), as_float(cohort))


def empty_slots(rates: Rates, count: int) -> Cohorts:
    """They hold a birth state, at which the model's rates are sure to be finite."""
    return cohort_of(rates.life, jnp.zeros(count), next(iter(rates.birth_states().values())), {}, alive=0.0)


def cleared(rates: Rates, cohorts: Cohorts) -> Cohorts:
    """Empties the slots of the dead, whose states could otherwise grow without bound."""
    empty = empty_slots(rates, cohorts.number.size)
    return jax.tree.map(lambda value, blank: jnp.where(cohorts.alive > 0, value, blank), cohorts, empty)


def without_losses(rates: Rates, cohorts: Cohorts, before: Any, widths: Mapping[str, Any]) -> Cohorts:
    """Marks those past a lethal threshold as dead for good, and cohorts that have dwindled from `before` to nothing."""
    alive = jax.vmap(lambda *each: survivors(rates, *each))(cohorts.mean, cohorts.spread, cohorts.alive, widths)
    if rates.life.alone:
        return Cohorts(cohorts.number, alive, cohorts.mean, cohorts.spread)
    alive = jnp.where((before > 0) & (cohorts.number < smallest()), 0, alive)
    return cleared(rates, Cohorts(cohorts.number, alive, cohorts.mean, cohorts.spread))


def closed(rates: Rates, kind: str, young: Newborns, variety: Scalars, scheme: str) -> Cohorts:
    """The boundary cohort as an ordinary one. `variety` is the spread of the states that it inherited."""
    life, birth = rates.life, rates.birth_states()[kind]
    mean = {name: young.reference[name] + ratio(offset, young.number) for name, offset in young.offset.items()}
    spread = {name: mean[name] - birth[name] for name in mean}
    for name in life.inherited:
        spread[name] = combined(young.spread[name], variety[name])
    cohort = cohort_of(life, young.number, mean, {} if scheme == "textbook" else spread)
    return Cohorts(cohort.number, as_float(survivors(rates, cohort.mean, cohort.spread, 1.0, {})), cohort.mean, cohort.spread)


def combined(directed: Any, other: Any) -> Any:
    """Two independent spreads as one, which points the way of the first."""
    return jnp.where(other > 0, jnp.where(directed < 0, -1, 1) * root(directed**2 + other**2), directed)


def shifted(layout: Layout, cohorts: Cohorts, arrivals: Mapping[Train, Cohorts]) -> Cohorts:
    """The slots after each of some trains has taken in one new cohort."""
    pieces, done = [], 0
    for train in sorted(arrivals, key=lambda train: train.start):
        end = train.start + train.slots
        pieces += [_slots(cohorts, slice(done, train.start)), _slots(arrivals[train], None)]
        pieces.append(_slots(cohorts, slice(train.start, end - 1 - train.merges)))
        if train.merges:
            pieces.append(_slots(_merged(_slots(cohorts, end - 2), _slots(cohorts, end - 1)), None))
        done = end
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *pieces, _slots(cohorts, slice(done, layout.size)))


def _slots(cohorts: Cohorts, index: Any) -> Cohorts:
    return jax.tree.map(lambda values: values[index], cohorts)


def _merged(young: Cohorts, old: Cohorts) -> Cohorts:
    """Conserves the number of the living, and the mean and variance of each state."""
    number = young.number + old.number
    living = young.number * young.alive + old.number * old.alive
    share = ratio(old.number * old.alive, living)
    mean, spread = {}, {}
    for name in young.mean:
        if name in young.spread and not name.startswith("_"):
            gap = old.mean[name] - young.mean[name]
            mean[name] = young.mean[name] + share * gap
            square = (1 - share) * (young.spread[name] ** 2 + 3 * share * gap**2) + share * old.spread[name] ** 2
            spread[name] = jnp.where(share > 0, jnp.where(gap < 0, -1, 1) * root(square), young.spread[name])
        else:
            mean[name] = jnp.where(share > 0.5, old.mean[name], young.mean[name])
    spread |= {name: young.spread[name] for name in young.spread if name not in spread}
    return Cohorts(number, jnp.where(share > 0, ratio(living, number), young.alive), mean, spread)


def overcrowded(rates: Rates, layout: Layout, cohorts: Cohorts) -> Any:
    """Whether a last slot holds individuals who differ in a way that matters, now or later."""
    life, found = rates.life, jnp.array(False)
    trains = [train for train in layout.trains if train.merges]
    reads = life.reads | ({"age"} if life.reads & set(life.counters) or "instar" in life.counters else set())
    living = cohorts.number * cohorts.alive
    for name in (name for name in (*life.states, "age") if name in reads and trains):
        whole = jnp.sum(living * (cohorts.mean[name] ** 2 + cohorts.spread[name] ** 2))
        for train in trains:
            last, before = (_slots(cohorts, train.start + train.slots - back) for back in (1, 2))
            # What the merging adds to a cohort's usual spread.
            blur = last.number * last.alive * (last.spread[name] ** 2 - 4 * before.spread[name] ** 2)
            matters = blur > MERGE_TOLERANCE * whole
            if name in life.reads - life.rate_reads and not life.counters:
                distance, extent = along(lambda x: distances(rates, x), last.mean, {name: last.spread[name]})
                ahead = [(extent[key] != 0) & (distance[key] < abs(extent[key])) for key in distance]
                matters &= jnp.any(jnp.array(ahead))
            found |= matters
    return found
