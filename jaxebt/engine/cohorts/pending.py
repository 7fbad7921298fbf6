"""A population as it is to be sorted by state, although some moults and changes on crossing are still pending."""

import functools
from collections.abc import Callable, Collection, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxebt.engine.cohorts.instars import MOULTED, after_moult, through_moult, young_due
from jaxebt.engine.cohorts.snapshot import OfIndividual, Snapshot, with_effects
from jaxebt.engine.cohorts.thresholds.lasting import is_pending
from jaxebt.engine.cohorts.thresholds.shares import changed, distances
from jaxebt.engine.numerics.arithmetic import along, moved, ratio
from jaxebt.modelling.rates import Scalars, Shares
from jaxebt.scenario.state import Cohorts

Slots = Float[Array, " slots"]
PLACE = "_place"  # as a state of a part: where it lies in its cohort's segment, from -1 to 1


def survival_of(snapshot: Snapshot, everyone: Sequence[Snapshot]) -> OfIndividual:
    rates = snapshot.rates
    return lambda x, shares: rates.number("threshold_survival", with_effects(rates, everyone, x, shares), shares)


def parts_of(snapshot: Snapshot, everyone: Sequence[Snapshot], states: Collection[str]) -> list[Cohorts]:
    """Each cohort, cut where a pending jump in one of the `states` has reached. Each part has its true states."""
    rates, own, shares = snapshot.rates, snapshot.cohorts, snapshot.shares
    survival = survival_of(snapshot, everyone)
    whole = snapshot.mapped(through_moult(rates, survival, summed=True))[0]
    mean, spread = own.mean | {PLACE: jnp.zeros_like(whole)}, own.spread | {PLACE: jnp.ones_like(whole)}
    parts = [Cohorts(snapshot.number * whole, own.alive, mean, spread)]

    def split(jump: Callable[[Scalars, Shares], Scalars], share: Slots, lead: Slots, weight: Slots) -> list[Cohorts]:
        """The leading `share` of each segment has jumped, and has this `weight` among the living."""

        def ahead(x: Scalars, spread: Scalars, shares: Shares) -> tuple[Scalars, Scalars]:
            return along(lambda x: jump(with_effects(rates, everyone, x, shares), shares), x, spread)

        def piece(part: Cohorts, centre: Slots, width: Slots) -> tuple[Scalars, Scalars]:
            mean = moved(part.mean, part.spread, jnp.where(lead < 0, -centre, centre))
            return mean, {name: width * each for name, each in part.spread.items()}

        found = []
        for part in parts:
            mean, spread = piece(part, 1 - share, share)
            after = jax.vmap(ahead)(mean, spread, shares)
            mean, spread = mean | after[0], {name: after[1].get(name, spread[name]) for name in spread}
            found.append(Cohorts(part.number * (1 - weight), part.alive, *piece(part, -share, 1 - share)))
            found.append(Cohorts(part.number * weight, part.alive, mean, spread))
        return found

    for name in (name for name, moving in rates.life.changes if not set(moving).isdisjoint(states)):
        share = shares[name] * is_pending(own.mean, name)
        past = snapshot.mapped(lambda x, shares, name=name: survival(x, {**shares, name: True}))[0]
        lead = jax.vmap(functools.partial(along, functools.partial(distances, rates)))(own.mean, own.spread)[1][name]
        parts = split(functools.partial(changed, rates, name), share, lead, ratio(share * past, whole))
    if MOULTED in shares:
        waiting = ratio((1 - shares[MOULTED]) * snapshot.mapped(survival)[0], whole)
        parts = split(functools.partial(after_moult, rates), shares[MOULTED], own.spread["age"], 1 - waiting)
    return parts


def as_counted(snapshot: Snapshot, everyone: Sequence[Snapshot], states: Collection[str]) -> Cohorts:
    """Segments in the given `states`, whose numbers add up to the total."""
    rates, own, parts = snapshot.rates, snapshot.cohorts, parts_of(snapshot, everyone, states)
    for count, young in snapshot.mapped(functools.partial(young_due, rates))[0] if rates.life.released else ():
        parts.append(Cohorts(snapshot.number * count, own.alive, young, jax.tree.map(jnp.zeros_like, young)))

    def joined(values: Sequence[Scalars]) -> Scalars:
        return {name: jnp.concatenate([each[name] for each in values]) for name in states if name in own.spread}

    number = jnp.concatenate([each.number for each in parts])
    means, spreads = [each.mean for each in parts], [each.spread for each in parts]
    return Cohorts(number, jnp.ones_like(number), joined(means), joined(spreads))
