"""The differential equations within one cohort cycle, in a time that runs from 0 to 1."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.broods import Brood, litter
from jaxebt.engine.cohorts.history import recall_from
from jaxebt.engine.cohorts.instant import Carry, rates_at, remembered_values, snapshots_of
from jaxebt.engine.cohorts.instars import through_moult
from jaxebt.engine.cohorts.schedules import model_during
from jaxebt.engine.cohorts.snapshot import Newborns, Snapshot, with_effects
from jaxebt.engine.cohorts.subjects import Subject
from jaxebt.engine.cohorts.switches import Switches
from jaxebt.engine.cohorts.thresholds.approach import Approach, growth_with_hidden
from jaxebt.engine.cohorts.thresholds.excursions import Record, recorded, retaining
from jaxebt.engine.cohorts.thresholds.shares import hidden_states
from jaxebt.engine.numerics.arithmetic import added, as_float, chosen, larger, moved, ratio, smaller, smallest
from jaxebt.engine.numerics.repeats import without_repeats
from jaxebt.engine.numerics.sums import sums
from jaxebt.engine.plan import Interval, Plan
from jaxebt.modelling.model import Model
from jaxebt.modelling.rates import Life, Scalars, Shares, environment_rates
from jaxebt.scenario.state import Cohorts

_LEAST_SCALE = 0.03  # of a state's mean in the population; with more, steps miss the corners of thresholds' ramps
_SETTLED = 0.03  # the spread of a fast state, as a share of its way from birth; with none, derivatives could blow up
_WILD = 0.25  # a relative error in one step that only an unstable step makes
_ROUGH = 0.08  # the largest at which a state that decays stays positive throughout the step


class Boundary(NamedTuple):
    """What is fixed about a boundary cohort. Its reference moves along with the middle of its members."""

    origin: Brood  # the birth state at the start of the cycle
    velocity: Scalars
    fast: Scalar  # from 0 to 1: the velocity is no guide, so the reference goes to the members' own mean

    def way(self, elapsed: Scalar) -> Scalars:
        """From the origin to the point from which the members' offsets are counted."""
        return {name: value * elapsed / 2 for name, value in self.velocity.items()}

    def newborns(self, elapsed: Scalar, number: Scalar, offset: Scalars) -> Newborns:
        spread, offset = self.way(elapsed), dict(offset)
        reference = added(self.origin.mean, spread)
        for name in (each for each in spread if each != "age"):
            shift = self.fast * ratio(offset[name], number)
            reference[name], offset[name] = reference[name] + shift, offset[name] - number * shift
            spread[name] += _SETTLED * shift
        return Newborns(number, offset, reference, spread)


class CohortVariables(NamedTuple):
    """What is integrated for one population."""

    hazard: Elementwise  # cumulative; one number if all share their mortality
    mean: Scalars
    spread: Scalars
    newborns: dict[str, tuple[Scalar, Scalars]]  # by kind, the boundary cohort's number and offset
    offspring: Scalar | None  # of the first cohort's members, in a run that keeps a tally
    record: Record  # in place of a slope, what it would be if a step ended here

    def tallied(self, rates: Subject, tally: Scalars) -> Scalars:
        return rates.tallied(tally, lambda: as_float(self.offspring), lambda: jnp.exp(-jnp.ravel(self.hazard)[0]))


class Variables(NamedTuple):
    environment: Scalars
    integrals: Scalars  # of the remembered quantities
    populations: tuple[CohortVariables, ...]

    def scalars(self) -> "Variables":
        """With None for all that has a value for each cohort."""
        return eqx.filter(self, lambda each: each.ndim == 0)

    def with_records(self, source: "Variables", where: Flag = True) -> "Variables":
        own = (
            old._replace(record=new.record if where is True else chosen(where, new.record, old.record))
            for old, new in zip(self.populations, source.populations, strict=True)
        )
        return self._replace(populations=tuple(own))

    def culled(self, slope: "Variables", where: Flag) -> "Variables":
        """Without the boundary cohorts that are doomed at the end of a step, which has this `slope`."""
        populations = []
        for own, last in zip(self.populations, slope.populations, strict=True):
            empty = jax.tree.map(jnp.zeros_like, own.newborns)
            doomed = [(kind, flag) for kind in empty if (flag := last.record.is_doomed(kind)) is not False]
            left = {kind: chosen(where & flag, empty[kind], own.newborns[kind]) for kind, flag in doomed}
            populations.append(own._replace(newborns=own.newborns | left))
        return self._replace(populations=tuple(populations))


class Equations(eqx.Module):
    """One cycle's equations, with all that stays fixed during it."""

    plan: Plan = eqx.field(static=True)
    model: Model
    interval: Interval
    start: Carry
    first: Scalars  # the remembered quantities at the start
    approaches: tuple[dict[str, Approach], ...]  # of the thresholds at which growth jumps
    widths: tuple[Scalars, ...]
    boundaries: tuple[dict[str, Boundary], ...]
    switches: Switches
    records: tuple[Record, ...]  # at the start
    longest: Scalar = float("inf")  # step that is stable, as a share of the interval
    leftovers: Scalars = dataclasses.field(default_factory=dict)  # amounts below which a state hardly matters

    def initial(self) -> Variables:
        populations = []
        for layout, cohorts, boundaries, record in zip(
            self.plan.layouts, self.start.cohorts, self.boundaries, self.records, strict=True
        ):
            life, names = layout.life, self._integrated(layout.life)
            mean = {name: cohorts.mean[name] for name in names}
            spread = {} if self.plan.solver.scheme == "textbook" else {name: cohorts.spread[name] for name in names}
            own = (*life.states, "age", *(f"_{name}" for name in self.left_by_newborns(life)))
            empty = {kind: (0.0, dict.fromkeys(own, 0.0)) for kind in boundaries}
            hazard = jnp.zeros(layout.size if life.selective else ())
            offspring = 0.0 if self.start.tally else None
            populations.append(CohortVariables(hazard, mean, spread, as_float(empty), offspring, record))
        return as_float(Variables(self.start.environment, dict.fromkeys(self.first, 0.0), tuple(populations)))

    def left_by_newborns(self, life: Life) -> dict[str, Approach]:
        """Thresholds with a hidden state in the boundary cohort, since a stage may be shorter than a cycle."""
        lasting = () if self.plan.solver.scheme == "textbook" else life.irreversible
        return {name: Approach(0.0) for name in life.switches if name in lasting}

    def _integrated(self, life: Life) -> tuple[str, ...]:
        """Age just follows the clock, unless selective deaths shift a cohort's mean."""
        shifts = life.selective and self.plan.solver.scheme == "third_order"
        return (*life.states, *hidden_states(life), *(["age"] if shifts else []))

    def unpacked(self, elapsed: Scalar, y: Variables) -> tuple[list[Subject], list[Cohorts], list[list[Newborns]]]:
        model = model_during(self.model, self.interval, elapsed)
        recall = recall_from(self.start.history, model.memory, self.plan.cycle, elapsed, self.first, y.integrals)
        time, switching = self.interval.time + elapsed, self.switches.switching()
        rates = rates_at(self.plan, model, time, y.environment, recall, switching, self.start.previous)
        progress = 2 * ratio(elapsed, self.interval.duration) - 1
        rates = [dataclasses.replace(each, progress=progress, switching=switching) for each in rates]
        cohorts, newborns = [], []
        for each, old, own, boundaries in zip(rates, self.start.cohorts, y.populations, self.boundaries, strict=True):
            number = old.number * jnp.exp(-each.removed(own.hazard))
            mean = old.mean | {"age": old.mean["age"] + elapsed} | own.mean
            now = Cohorts(number, old.alive, mean, old.spread | own.spread)
            cohorts.append(retaining(each, now, own.record.furthest))
            newborns.append([boundaries[kind].newborns(elapsed, *own.newborns[kind]) for kind in sorted(boundaries)])
        return rates, cohorts, newborns

    def __call__(self, t: Scalar, y: Variables) -> Variables:
        return _field(self, t, y)

    def error(self, error: Variables, scale: Variables, end: Scalar) -> Scalar:
        """That of the step up to `end`, in units of the tolerance. Cohorts count by their numbers."""

        def relative(part: Elementwise, whole: Elementwise) -> Array:
            return jnp.abs(part) / (whole + smallest())

        coarsening = jnp.maximum(self.interval.cycle / self.plan.cycle, 1)  # above 1 only on a fit's coarse grids
        tolerance, amounts = self.plan.rtol * coarsening**2, dict(scale.environment)
        for name, leftover in self.leftovers.items():
            amounts[name] = larger(amounts[name], smaller(leftover, amounts[name] * _ROUGH / tolerance))
        scale = scale._replace(environment=amounts)
        found = jax.tree.leaves(jax.tree.map(relative, error._replace(populations=()), scale._replace(populations=())))
        for layout, start, boundaries, wrong, size in zip(
            self.plan.layouts, self.start.cohorts, self.boundaries, error.populations, scale.populations, strict=True
        ):
            weights = layout.subject.weights(start.number, start.alive)
            # A state that starts from zero at a threshold has no scale of its own there, but has the population's.
            usual, count = sums(({name: weights * size.mean[name] for name in layout.life.states}, weights))
            least = {name: _LEAST_SCALE * relative(usual[name], count) for name in usual}
            sizes = {name: larger(size.mean[name], least[name]) for name in least}
            each = sum((relative(wrong.mean[name], sizes[name]) for name in sizes), jnp.zeros_like(weights))
            # However few they are, steps must not be unstable for them: their states would grow without bound.
            wild = jnp.where(start.alive > 0, larger(each - _WILD, 0), 0)
            (part, unstable), whole = sums((weights * (each + jnp.abs(wrong.hazard)), wild)), count
            for kind, (miscount, errors) in wrong.newborns.items():  # the smallest animals are often the stiffest
                (number, offsets), origin = size.newborns[kind], boundaries[kind].origin.mean
                sizes = {name: offsets[name] + number * larger(abs(origin[name]), least[name]) for name in least}
                own = sum(relative(errors[name], sizes[name]) for name in sizes)
                part += jnp.abs(miscount) + number * own
                whole += number
                gathered = smaller(10 * end + 0.01, 1)  # of their scale, which is a tenth of the cycle's births
                unstable += larger(jnp.where(number > 0, own / gathered, 0) - _WILD, 0)
            mean_error = relative(part, whole)
            if self.plan.solver.steps is None:  # fixed steps would fail at states that start from zero
                mean_error += unstable * self.plan.rtol / _WILD
            found.append(mean_error / len(self.plan.layouts))  # identical populations step as one
            found += [] if wrong.offspring is None else [relative(wrong.offspring, as_float(size.offspring))]
        # A sum, unlike a maximum, always passes a NaN on.
        return sum(found) / tolerance


@jax.jit  # traced once for all stages; XLA inlines it
@without_repeats
def _field(equations: Equations, t: Scalar, y: Variables) -> Variables:
    plan, elapsed = equations.plan, t * equations.interval.duration
    rates, cohorts, newborns = equations.unpacked(elapsed, y)
    everyone = snapshots_of(plan, rates, cohorts, equations.widths, newborns)
    impact: Scalars = dict.fromkeys(plan.structure.impacts, 0.0)
    populations = []
    for index, now in enumerate(y.populations):
        own, effects = _population(equations, index, elapsed, everyone, now)
        populations.append(own)
        impact = added(impact, effects)
    model = model_during(equations.model, equations.interval, elapsed)
    change = environment_rates(model, plan.structure.environment, everyone[0].rates.env, impact)
    return as_float(Variables(change, remembered_values(plan, rates[0]), tuple(populations)))


def _population(
    equations: Equations, index: int, elapsed: Scalar, everyone: Sequence[Snapshot], now: CohortVariables
) -> tuple[CohortVariables, Scalars]:
    """The population's rate of change, and its impact."""
    snapshot = everyone[index]
    rates, life = snapshot.rates, snapshot.rates.life

    def growth(x: Scalars, shares: Shares, approach: dict[str, Approach]) -> Scalars:
        return growth_with_hidden(rates, with_effects(rates, everyone, x, shares), shares, approach)

    def dying(x: Scalars, shares: Shares) -> Scalar:
        return rates.number("mortality", with_effects(rates, everyone, x, shares), shares)

    def output(x: Scalars, shares: Shares) -> tuple[Scalars, dict[str, tuple[Scalar, Scalars]]]:
        x = with_effects(rates, everyone, x, shares)
        litters = litter(rates, "fecundity", x, shares)
        return rates.contribution("impact", x, shares), {kind: moments[:2] for kind, moments in litters.items()}

    mortality = through_moult(rates, dying)
    mean, spread = snapshot.mapped(growth, equations.approaches[index])
    if not life.selective:
        hazard = rates.number("mortality", {}, {})
    else:
        hazard, tilt = snapshot.mapped(mortality)
        if len(snapshot.nodes) > 1:
            # The survivors' mean shifts away from where more die. The bound holds only far from convergence.
            bound = 1.5 / equations.interval.cycle
            mean = moved(mean, snapshot.cohorts.spread, -jnp.clip(tilt, -bound, bound) / 3)

    impact, litters = snapshot.total(output)
    newborns = {}
    if now.newborns:
        usual, arrivals = rates.birth_states(), rates.immigration()
        linear = zip(
            sorted(now.newborns),
            snapshot.newborns,
            snapshot.linearised(functools.partial(growth, approach=equations.left_by_newborns(life))),
            snapshot.linearised(mortality),
            strict=True,
        )
        for kind, (young, _), (_, grown), (death_rate, deaths) in linear:
            born, inherited = litters.get(kind, (0.0, {}))
            born, boundary = born + arrivals.get(kind, 0.0), equations.boundaries[index][kind]
            offset = {name: grown[name] - death_rate * value for name, value in now.newborns[kind][1].items()}
            middle = added(boundary.origin.mean, boundary.way(elapsed))
            entering = {
                name: born * (usual[kind][name] - middle[name]) - young.number * boundary.velocity[name] / 2
                for name in (*life.states, "age")
            }
            offset = added(added(offset, entering), inherited)
            newborns[kind] = (born - deaths, offset)

    births = None
    if now.offspring is not None:
        each = snapshot.mapped(through_moult(rates, output))[0][1]
        births = (snapshot.alive * sum(count for count, _ in each.values()))[0]
    mean, spread = {name: mean[name] for name in now.mean}, {name: spread[name] for name in now.spread}
    return CohortVariables(hazard, mean, spread, newborns, births, recorded(snapshot, now.record)), impact
