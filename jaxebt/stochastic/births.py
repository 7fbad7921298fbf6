"""The young of one step. Each is born at its own time, and lives through the rest of the step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxebt._types import Scalar
from jaxebt.engine.numerics.arithmetic import as_float, chosen, larger
from jaxebt.engine.numerics.sums import sums
from jaxebt.modelling.rates import Rates, Scalars
from jaxebt.stochastic.arrivals import Arrival, Stream, admitted
from jaxebt.stochastic.fates import Fate, Litter, Tally, fate_of
from jaxebt.stochastic.flow import Progress, progress_rate, runge_kutta
from jaxebt.stochastic.individuals import Individual, entering
from jaxebt.stochastic.phases import Trend, Window, foreseen


class Nursery(NamedTuple):
    """The surroundings of one population's newborns, once the step's flow is known."""

    rates_at: Callable[[Scalar], Rates]
    effects: Callable[[Scalars, Scalars], Scalars]
    duration: Scalar
    steps: Array  # as many as the flow took, since a newborn's states can be as stiff
    volume: Scalar


class Record(NamedTuple):
    tally: Tally
    last_death: Scalar

    def including(self, fates: Fate, counted: Bool[Array, " members"]) -> "Record":
        tally = sums(jax.tree.map(lambda value: jnp.where(counted, value, 0), fates.tally))
        latest = jnp.max(jnp.where(counted & ~fates.one.alive, fates.died, 0))
        return Record(jax.tree.map(jnp.add, self.tally, tally), larger(self.last_death, latest))


def expected_of(litters: Sequence[Litter]) -> Float[Array, " sources"]:
    return jnp.concatenate([litter.expected for litter in litters])


def born_of(
    rates_at: Callable[[Scalar], Rates], kinds: Sequence[str], litters: Sequence[Litter], arrival: Arrival
) -> tuple[Scalar, Scalars]:
    """The time and state of a birth, whose source is a place in `expected_of(litters)`."""
    first, beyond, own = 0, [], None
    for litter in litters:
        place = jnp.clip(arrival.source - first, 0, litter.expected.size - 1)
        entry = jax.tree.map(lambda values, place=place: values[place], litter)
        beyond.append(arrival.source >= first)
        own, first = entry if own is None else chosen(beyond[-1], entry, own), first + litter.expected.size
    assert own is not None
    time = own.time_of(arrival.offset)
    usual = as_float(rates_at(time).birth_states())
    x = usual[kinds[0]]
    for kind, reached in zip(kinds, beyond, strict=True):
        x = chosen(reached, usual[kind], x)
    return time, x | own.inherited


def with_young(
    nursery: Nursery, stream: Stream, kinds: Sequence[str], fates: Fate, record: Record
) -> tuple[Stream, Individual, Record]:
    """The survivors with their young and the immigrants, and with any young that those have within the step."""
    rates = nursery.rates_at(nursery.duration / 2)
    usual, arriving = rates.birth_states(), rates.immigration()
    counts = {kind: as_float(rate * nursery.duration * nursery.volume) for kind, rate in arriving.items()}
    immigrants = [
        Litter(count, count, 0.0, nursery.duration, 0.0, {name: usual[kind][name] for name in rates.life.inherited})
        for kind, count in counts.items()
    ]
    immigrants = jax.tree.map(jnp.atleast_1d, as_float(immigrants))
    outflow = sum((larger(-count, 0) for count in counts.values()), record.tally.negative_fecundity)
    record = record._replace(tally=record.tally._replace(negative_fecundity=outflow))
    if not fates.litters:
        return stream, fates.one, record

    def generation(state: tuple) -> tuple:
        stream, slots, own, immigrants, record = state
        litters = [*own, *immigrants]

        def make(arrivals: Arrival, real: Array, record: Record) -> tuple[tuple[Individual, list[Litter]], Record]:
            def raised(arrival: Arrival) -> Fate:
                return _first_step(nursery, *born_of(nursery.rates_at, [*kinds, *counts], litters, arrival), arrival)

            young = jax.vmap(raised)(arrivals)
            return (young.one, young.litters), record.including(young, real)

        own, immigrants = ([each._replace(expected=0 * each.expected) for each in group] for group in (own, immigrants))
        stream, (slots, own), record = admitted(stream, expected_of(litters), ~slots.alive, (slots, own), record, make)
        return stream, slots, own, immigrants, record

    def total(state: tuple) -> Scalar:
        return sums(expected_of([*state[2], *state[3]]))

    state = (stream, fates.one, fates.litters, immigrants, record)
    state = jax.lax.while_loop(lambda state: (state[0].wait < total(state)) & ~state[0].full, generation, state)
    return state[0]._replace(wait=state[0].wait - total(state)), state[1], state[4]


def _first_step(nursery: Nursery, time: Scalar, x: Scalars, arrival: Arrival) -> Fate:
    rates_at, end = nursery.rates_at, nursery.duration
    rates = rates_at(time)
    alone = entering(rates, x, arrival.endurance, dict.fromkeys(rates.life.interactions, 0.0))
    effects = nursery.effects(alone.x, alone.past)
    outlook = foreseen(rates, [Trend(rates_at(0.0), rates_at(end), end)], alone, effects, time, end)
    length = larger((end - time) / nursery.steps, 1e-30)

    def advanced(place: Array, progress: list[Progress]) -> list[Progress]:
        window = Window(time + place * length, length)

        def field(now: Scalar, progress: list[Progress]) -> list[Progress]:
            rates = rates_at(now)
            return [
                progress_rate(
                    rates,
                    phase.x | done.states | {"age": phase.age(window, now)} | effects,
                    phase.shares(window),
                    phase.pace(window),
                )
                for phase, done in zip(outlook.phases, progress, strict=True)
            ]

        return runge_kutta(field, window, progress)[0]

    start = [Progress.before(rates.life, phase) for phase in outlook.phases]
    progress = jax.lax.fori_loop(0, nursery.steps, advanced, start)
    return fate_of(rates_at, alone, (effects, effects), outlook, progress, (time, end))
