"""The slots and the environment at the start of a run."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.engine.cohorts.history import constant_history, lengthened
from jaxebt.engine.cohorts.instant import Carry, rates_at, remembered_values, snapshots_of
from jaxebt.engine.cohorts.instars import instar_at
from jaxebt.engine.cohorts.snapshot import snapshot_of
from jaxebt.engine.cohorts.subjects import Subject, Survivor
from jaxebt.engine.cohorts.thresholds.lasting import DONE, UNMARKED, mark
from jaxebt.engine.jumps.renumbering import cohort_of, empty_slots, slots_of
from jaxebt.engine.numerics.arithmetic import as_float, moved, ratio
from jaxebt.engine.plan import FOUNDING, Plan, kept_trains, variants_of
from jaxebt.engine.status import Status, first_failure
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import ANY, FRACTION, NOT_NEGATIVE, Parameter, declarations_of, replaced
from jaxebt.modelling.rates import Scalars, overrides
from jaxebt.modelling.structure import initial_environment
from jaxebt.modelling.times import Every
from jaxebt.scenario.events import Feed, Harvest, Renew, Stock
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.resolution import has_outgrown
from jaxebt.scenario.scenario import Scenario, life_of
from jaxebt.scenario.state import Cohorts


def initial_carry(plan: Plan, scenario: Scenario, model: Model) -> Carry:
    """`model` has the values that the schedules give at the start."""
    state = scenario.state
    environment = as_float(state.environment if state else initial_environment(scenario.model) | scenario.environment)
    sums: Scalars = dict.fromkeys(plan.structure.lagged, 1.0)  # any value will do while no jump is under way
    rates = rates_at(plan, model, as_float(scenario.start), environment, None, previous=sums)
    history = constant_history(remembered_values(plan, rates[0]), plan.history, model.memory)
    if state and set(state.history) == set(history):
        history = lengthened(as_float(state.history), plan.history)
    cohorts = tuple(_slots(plan, scenario, index, each) for index, each in enumerate(rates))
    tally: Scalars = {}
    for own, first in zip(rates, cohorts, strict=True):
        if isinstance(own, Survivor):
            tally = {"offspring": 0.0, "survival": ratio(1.0, unharmed_share(own, first, plan.solver.scheme)[0])}
    outgrown = has_outgrown(scenario, plan.structure)
    out_of_range = jnp.logical_not(_in_range(scenario, environment))
    status = first_failure([(out_of_range, Status.OUT_OF_RANGE), (outgrown, Status.COARSE)])
    if sums:
        sums = {name: snapshots_of(plan, rates, cohorts)[0].rates.env[name] for name in sums}
    previous = environment | sums | dict.fromkeys(plan.structure.rewritten.shared, 0.0)
    previous = {name: state.previous.get(name, value) if state else value for name, value in previous.items()}
    carry = Carry(scenario.start, environment, previous, scenario.cycle, 1e30, cohorts, history, tally, status)
    return as_float(carry)


def founders(rates: Subject, cohort: Cohort, scheme: str, pieces: int = 1) -> Cohorts:
    """With the spread of each entry cut into `pieces`."""
    life = rates.life
    if (count := variants_of(rates.population, cohort)) > 1:
        parts = [replaced(cohort, {"kind": kind, "number": cohort.number / count}) for kind in life.kinds[:count]]
        return jax.tree.map(
            lambda *each: jnp.concatenate(each), *(founders(rates, part, scheme, pieces) for part in parts)
        )
    number, spread = cohort.number, cohort.spread
    mean = rates.birth_states()[cohort.kind or life.kinds[0]] | cohort.state
    if pieces > 1:
        number, mean, spread = _cut(number, mean, spread, pieces)
    if "instar" in life.counters:
        given = "instar" in cohort.state
        mean["instar"] = jnp.round(mean["instar"]) if given else instar_at(rates.population.moult_ages, mean["age"])
    if isinstance(pulses := rates.population.spawning_times, Every) and "age_class" not in cohort.state:
        mean["age_class"] = instar_at(Every(pulses.interval), mean["age"])
    mean |= {mark(name): jnp.where(mean[name] > 0, DONE, UNMARKED) for name in life.irreversible if name in mean}
    found = cohort_of(life, jnp.atleast_1d(number), mean, {} if scheme == "textbook" else spread)
    if isinstance(rates, Survivor) or not overrides(rates.population, "threshold_survival"):
        return found
    # They are alive, whereas a cohort's number includes those who died at thresholds.
    return replaced(found, {"number": ratio(found.number, unharmed_share(rates, found, scheme))})


def _cut(number: jax.Array, mean: Scalars, spread: Scalars, pieces: int) -> tuple[jax.Array, Scalars, Scalars]:
    def repeated(value: Elementwise) -> jax.Array:
        return jnp.repeat(jnp.broadcast_to(value, number.shape), pieces)

    places = np.tile((2 * np.arange(pieces) + 1) / pieces - 1, number.size)
    mean, spread = jax.tree.map(repeated, (mean, spread))
    narrow = {name: each / pieces for name, each in spread.items()}
    return repeated(number) / pieces, moved(mean, spread, as_float(places)), narrow


def unharmed_share(rates: Subject, cohorts: Cohorts, scheme: str) -> jax.Array:
    """By cohort, its `threshold_survival`."""
    if not overrides(rates.population, "threshold_survival"):
        return jnp.ones_like(cohorts.number)
    no_effects = dict.fromkeys(rates.life.interactions, 0.0)
    snapshot = snapshot_of(rates, scheme, cohorts, {})
    return snapshot.mapped(lambda x, shares: rates.number("threshold_survival", x | no_effects, shares))[0]


def _slots(plan: Plan, scenario: Scenario, index: int, rates: Subject) -> Cohorts:
    layout, pieces, used = plan.layouts[index], [], 0
    saved = empty_slots(rates, 0)
    if scenario.state:
        old = scenario.state.cohorts[layout.life.name]
        saved = cohort_of(layout.life, old.number, old.mean, old.spread, old.alive)
    kept = kept_trains(scenario, index, len(layout.trains)) or (0,) * len(layout.trains)
    for train, count in zip(layout.trains, kept, strict=True):
        pieces.append(jax.tree.map(lambda slots, part=slice(used, used + count): slots[part], saved))
        pieces.append(empty_slots(rates, train.slots - count))
        used += count
    pieces.append(jax.tree.map(lambda slots: slots[used:], saved))
    for member, cohort in enumerate(scenario.cohorts):
        if life_of(plan.structure, cohort.population).name == layout.life.name:
            pieces.append(founders(rates, cohort, plan.solver.scheme, layout.pieces.get((FOUNDING, member), 1)))
    pieces.append(empty_slots(rates, layout.size - sum(piece.number.size for piece in pieces)))
    ordered = jax.tree.map(lambda *parts: jnp.concatenate(parts), *pieces)
    return slots_of(ordered, np.argsort(layout.order(at_end=False))) if any(kept) else ordered


def _in_range(scenario: Scenario, environment: dict[str, Scalar]) -> Flag:
    """Repeats for traced values the checks that others had when the scenario was built."""
    model, cohorts = scenario.model, list(scenario.cohorts)
    declared = declarations_of(model)
    checks: list[tuple[Parameter, Elementwise]] = [
        (declared[name], value) for name, value in scenario.parameters.items()
    ]
    checks += [(declared[name], schedule.values) for name, schedule in scenario.schedules.items()]
    amounts = [] if scenario.state else list(environment.items())
    for event in scenario.events:
        cohorts += event.cohorts if isinstance(event, Stock) else ()
        amounts += event.amounts.items() if isinstance(event, Feed | Renew) else ()
        checks += [(FRACTION, event.fraction)] if isinstance(event, Harvest | Renew) else []
    checks += [(ANY if name in model.signed else NOT_NEGATIVE, value) for name, value in amounts]
    checks += [(NOT_NEGATIVE, value) for each in cohorts for value in (each.number, each.state.get("age", 0.0))]
    return jnp.all(jnp.array([jnp.all(rule.admits(value)) for rule, value in checks], bool))
