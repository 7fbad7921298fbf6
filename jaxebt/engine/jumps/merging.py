"""Two cohorts as one, with the same number of the living and the same mean states."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxebt._types import Flag, Scalar
from jaxebt.engine.cohorts.instars import overdue
from jaxebt.engine.cohorts.thresholds.lasting import DONE, change_at, is_pending, mark
from jaxebt.engine.cohorts.thresholds.shares import CROSSED, sides, sure_side
from jaxebt.engine.numerics.arithmetic import along, chosen, larger, moved, ratio, root
from jaxebt.modelling.rates import Rates
from jaxebt.scenario.state import Cohorts

_APART = 1e3  # what a whole instar's difference in phase, or a lasting change, counts for against a standard deviation


def most_alike(rates: Rates, cohorts: Cohorts, instar: float, count: Int[Array, ""]) -> Int[Array, "2"]:
    """The two of the first `count` moulting cohorts whose join loses least variance, as in Ward's clustering.

    Their numbers count only by the square root, since a few individuals may come to matter.
    """
    living, places = cohorts.number * cohorts.alive, jnp.arange(cohorts.number.size, dtype=jnp.int32)
    share = ratio(living, living.sum()) + 1e-12 * (cohorts.alive > 0)  # a number of zero may still have a derivative
    share = ratio(share, share.sum())
    traits = [_APART * overdue(rates, cohorts.mean) / instar]
    traits += [_APART * (cohorts.mean[mark(name)] == DONE) for name in rates.life.irreversible]
    for x in (cohorts.mean[name] for name in rates.life.states):
        mean = jnp.sum(share * x)
        traits.append(ratio(x, jnp.sqrt(jnp.sum(share * (x - mean) ** 2) + (1e-3 * mean) ** 2)))
    distance = sum((each[:, None] - each) ** 2 for each in map(jnp.asarray, traits))
    weight = jnp.sqrt(jnp.minimum(share[:, None], share))
    loss = jnp.where(weight > 0, weight * distance, -1)
    best = jnp.argmin(jnp.where((places[:, None] < places) & (places < count), loss, jnp.inf)).astype(jnp.int32)
    return jnp.stack(jnp.divmod(best, places.size))


def joined(rates: Rates, young: Cohorts, old: Cohorts) -> Cohorts:
    """Neighbours in age, as one longer segment. Each state's spread is its trend with age.

    Cohorts that moult are instead some instars apart. They keep their spread in phase, and get a mean instar.
    """
    life, both = rates.life, (young.number * young.alive > 0) & (old.number * old.alive > 0)
    done = {
        name: both & ((young.mean[mark(name)] == DONE) | (old.mean[mark(name)] == DONE)) for name in life.irreversible
    }
    for name, _ in life.changes:
        young, old = (_changed(rates, name, each, done[name]) for each in (young, old))
    whole, share = _pooled(young, old), _share(young, old)
    mean, spread, gaps = (
        dict(whole.mean),
        dict(whole.spread),
        {name: old.mean[name] - young.mean[name] for name in old.mean},
    )
    if "instar" in life.counters:
        mean |= {name: young.mean[name] + share * gaps[name] for name in (*spread, "instar")}
        spread = {name: each + share * (old.spread[name] - each) for name, each in young.spread.items()}
    for name in () if life.counters else spread:
        if name not in life.inherited:  # those vary among newborns too
            within = (1 - share) * young.spread[name] * young.spread["age"] + share * old.spread[name] * old.spread[
                "age"
            ]
            between = 3 * share * (1 - share) * gaps[name] * gaps["age"]
            trend = ratio(within + between, abs(whole.spread["age"]))
            mean[name], spread[name] = (
                young.mean[name] + share * gaps[name],
                jnp.where(share > 0, trend, young.spread[name]),
            )
    # The neighbour of a cohort that is well past a threshold is past it too.
    for hidden in (f"_{name}" for name in life.switches):
        side = sure_side(mean[hidden])
        mean[hidden] = jnp.where(side == 0, mean[hidden], side * CROSSED)
        spread[hidden] = jnp.where(side == 0, spread[hidden], 0)
    for name, known in done.items():
        mixed = young.mean[mark(name)] + share * gaps[mark(name)]
        mean[mark(name)] = jnp.where(known, DONE, jnp.where(both, mixed, mean[mark(name)]))
    return Cohorts(whole.number, whole.alive, mean, spread)


def narrowed(rates: Rates, before: Cohorts, after: Cohorts, duration: Scalar) -> Cohorts:
    """Draws in the dying end of a segment where selection outruns growth, as at a deadly size that few reach.

    A long segment would otherwise be pushed back as a whole, to states that none of its members has.
    """
    shift = ratio(after.mean["age"] - before.mean["age"] - duration, after.spread["age"])  # in half-widths
    rounding, held = 100 * jnp.finfo(shift.dtype).eps, jnp.zeros_like(shift)
    for name in (name for name in rates.life.risks if name not in rates.life.inherited):
        selected = shift * after.spread[name]
        grown = after.mean[name] - before.mean[name] - selected
        held = larger(held, ratio(selected**2, selected**2 + grown**2 + (rounding * after.mean[name]) ** 2))
    factor = 1 / (1 + abs(shift) * held)
    spread = {name: each if name in rates.life.inherited else factor * each for name, each in after.spread.items()}
    return Cohorts(after.number, after.alive, after.mean, spread)


def _changed(rates: Rates, threshold: str, cohort: Cohorts, due: Flag) -> Cohorts:
    x = dict.fromkeys(rates.life.interactions, 0.0) | cohort.mean
    change, trend = along(lambda x: change_at(rates, threshold, x, sides(rates, x)), x, cohort.spread)
    now = Cohorts(cohort.number, cohort.alive, moved(cohort.mean, change, 1), moved(cohort.spread, trend, 1))
    return chosen(due & (is_pending(x, threshold) > 0), now, cohort)


def pooled(rates: Rates | None, young: Cohorts, old: Cohorts) -> Cohorts:
    """For a train's last slot, whose members may be of any age. Conserves each state's variance."""
    return _pooled(*(_alike(rates, young, old) if rates and rates.life.weighing else (young, old)))


def _share(young: Cohorts, old: Cohorts) -> Array:
    return ratio(old.number * old.alive, young.number * young.alive + old.number * old.alive)


def _pooled(young: Cohorts, old: Cohorts) -> Cohorts:
    number = jnp.where(young.alive > 0, young.number, 0) + jnp.where(old.alive > 0, old.number, 0)
    living = young.number * young.alive + old.number * old.alive
    share = _share(young, old)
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


def _alike(rates: Rates, *pair: Cohorts) -> list[Cohorts]:
    """Gives two cohorts the higher `threshold_survival` of the two, and numbers that keep the living as they are."""
    shares = [rates.number("threshold_survival", each.mean, sides(rates, each.mean)) for each in pair]
    empty = [each.number * each.alive == 0 for each in pair]
    best, most = chosen(empty[1] | ((shares[0] >= shares[1]) & ~empty[0]), *zip(pair, shares, strict=True))
    mean, spread = ({name: values[name] for name in rates.life.weighing} for values in (best.mean, best.spread))
    return [
        Cohorts(each.number * ratio(share, most), each.alive, each.mean | mean, each.spread | spread)
        for each, share in zip(pair, shares, strict=True)
    ]
