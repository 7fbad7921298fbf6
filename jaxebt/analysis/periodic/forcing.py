"""The period with which pulses, seasons or regular events drive a scenario."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.errors import InputError
from jaxebt.modelling.parameters import POSITIVE, as_float
from jaxebt.modelling.rates import Rates, environment_rates
from jaxebt.modelling.structure import initial_environment, observe_environment, structure_of
from jaxebt.modelling.times import ROUNDING, Every, Times, as_times
from jaxebt.modelling.views import extended
from jaxebt.scenario.events import Stock
from jaxebt.scenario.exposure import points_of
from jaxebt.scenario.scenario import Scenario

_MOST_REPEATS = 1000  # of the shortest interval within a period that is not given
_PROBES = 256


def timings(scenario: Scenario) -> list[tuple[str, Times]]:
    """When each event and each population's spawning happens."""
    populations = [life.population(scenario.model) for life in structure_of(scenario.model).lives]
    pulses = [each.spawning_times for each in populations if each.spawning_times is not None]
    events = [(f"the {type(event).__name__.lower()} event", event.times) for event in scenario.events]
    return events + [("spawning_times", as_times("spawning_times", times)) for times in pulses]


def is_driven(scenario: Scenario) -> bool:
    """Whether something happens at given times, so that there can be no constant equilibrium."""
    return bool(timings(scenario) or scenario.schedules or structure_of(scenario.model).reads_time)


def driving_period(scenario: Scenario, period: float | None) -> tuple[float, float]:
    """The start of the first period from which on everything repeats, and its length."""
    if not is_driven(scenario):
        raise InputError(
            "Nothing drives this scenario with a period: it has no pulses, events, schedules or env.time. "
            "Use equilibrium without a 'period', or limit_cycles for the cycles that it makes by itself."
        )
    if any(isinstance(event, Stock) for event in scenario.events):
        raise InputError("A periodic state does not cover stocking. Use `immigration`, or study it with simulate.")
    regular = [times for _, times in timings(scenario) if isinstance(times, Every)]
    for name, times in timings(scenario):
        if isinstance(times, Every) and times.last is not None:
            raise InputError(f"There is no periodic state, as {name} stops at {times.last:g}. Leave out its 'last'.")
        if not isinstance(times, Every) and name == "spawning_times":
            raise InputError("There is no periodic state, as the spawning_times are listed. Use jaxebt.Every.")
        if not isinstance(times, Every) and period is None:
            raise InputError(
                f"There is no steady or periodic state, as {name} has listed times. Make it regular with 'every', "
                "leave it out, or give the 'period' after which the listed times come again."
            )
    if period is None and (scenario.schedules or structure_of(scenario.model).reads_time):
        cause = "a parameter follows a schedule" if scenario.schedules else "the rates depend on env.time"
        raise InputError(
            f"There is no constant equilibrium, as {cause}. If that repeats, give its 'period', as in "
            "jaxebt.equilibrium(scenario, period=365) or under [equilibrium]."
        )
    length = _common([each.interval for each in regular]) if period is None else as_float("period", period, POSITIVE)
    for each in regular:
        if abs(length / each.interval - max(round(length / each.interval), 1)) > 1e3 * ROUNDING:
            raise InputError(f"'period' is {length:g}, but must be a multiple of the interval {each.interval:g}.")
    start = length * max([0, *(math.ceil((each.origin - each.interval) / length - ROUNDING) for each in regular)])
    for name, times in timings(scenario):
        if not isinstance(times, Every) and not all(start < time <= start + length for time in times):
            raise InputError(
                f"To repeat with the period, the times of {name} must lie after {start:g} and up to "
                f"{start + length:g}. List those of that one period."
            )
    for name, schedule in scenario.schedules.items():
        first, last = points_of(schedule)[0][[0, -1]]
        if schedule.interpolation == "linear" and (first > start or last < start + length):
            raise InputError(f"The schedule of '{name}' must cover the period from {start:g} to {start + length:g}.")
        if last > start + length:
            _require_repeating(scenario, name, start, length)
    return start, length


def _common(intervals: list[float]) -> float:
    shortest = min(intervals)
    ratios = [Fraction(interval / shortest).limit_denominator(_MOST_REPEATS) for interval in intervals]
    repeats = math.lcm(*(ratio.numerator for ratio in ratios))
    exact = np.allclose([float(ratio) * shortest for ratio in ratios], intervals, rtol=ROUNDING, atol=0)
    if not exact or (repeats > _MOST_REPEATS and repeats * shortest > max(intervals) * (1 + ROUNDING)):
        listed = " and ".join(f"{interval:g}" for interval in sorted(set(intervals)))
        raise InputError(f"The intervals {listed} have no short common multiple. Round them, or give the 'period'.")
    return repeats * shortest


def _require_repeating(scenario: Scenario, name: str, start: float, length: float) -> None:
    """A schedule that ends within the first period is taken to repeat. One that goes on must do so."""
    schedule = scenario.schedules[name]
    times, values = points_of(schedule)
    knots = np.union1d(times, np.append(times + length, start + length))
    knots = knots[(knots >= start + length) & (knots <= times[-1])]
    knots = np.append(knots, knots[-1] + 1e-3 * length) if schedule.interpolation == "step" else knots
    wide = np.diff(knots) > ROUNDING * length
    probes = np.concatenate([(knots[:-1] + share * np.diff(knots))[wide] for share in (0.25, 0.75)])

    def at(when: np.ndarray) -> np.ndarray:
        if schedule.interpolation != "step":
            return np.interp(when, times, values)
        return np.append(scenario.parameters[name], values)[np.searchsorted(times, when, "right")]

    if not np.allclose(at(probes), at(probes - length), rtol=0, atol=1e-6 * np.abs(values).max()):
        raise InputError(
            f"The schedule of '{name}' does not repeat after {length:g}. Give another 'period', or let the schedule "
            f"end at {start + length:g} to repeat that part."
        )


def require_seasonal(scenario: Scenario, start: float, length: float) -> None:
    """Rates that read `env.time` must be the same one period later. Probes them at a few times and states."""
    model, structure = scenario.model, structure_of(scenario.model)
    if not structure.reads_time:
        return
    environment = {name: jnp.where(value == 0, 1.0, value) for name, value in initial_environment(model).items()}

    def rates(time: jax.Array, size: jax.Array) -> jax.Array:
        env = extended(observe_environment(model, time, environment), dict.fromkeys(structure.sums, size))
        found: list[object] = [
            environment_rates(model, structure.environment, env, dict.fromkeys(structure.impacts, size))
        ]
        for life in structure.lives:
            own = Rates(life.population(model), life, env)
            births, shares = own.birth_states(), dict.fromkeys(life.thresholds, jnp.array(0.5))
            x = {name: value + size for name, value in births[life.kinds[0]].items()}
            x |= {name: jnp.floor(size) for name in life.counters} | dict.fromkeys(life.interactions, size)
            found += [births, own.distances("thresholds", x), own.distances("lethal_thresholds", x), own.immigration()]
            found += [own.growth(x, shares), own.contribution("impact", x, shares), own.contribution("sums", x, shares)]
            found += [own.number(method, x, shares) for method in ("mortality", "spawning_mortality")]
            found += [own.offspring(method, x, shares) for method in ("fecundity", "clutch", "moult_clutch")]
        return jnp.array(jax.tree.leaves(found), float)

    phases = np.arange(1, _PROBES + 1) * (np.sqrt(5) - 1) / 2 % 1
    times, sizes = start + length * (phases + np.array([[0], [1], [7]])), np.resize([0.0, 0.1, 1.0, 3.0], _PROBES)
    now, *later = np.asarray(jax.jit(jax.vmap(jax.vmap(rates), (0, None)))(times, sizes))
    sizes = np.abs(np.where(np.isfinite(now), now, 0.0)).max(axis=0)
    with np.errstate(invalid="ignore"):
        if (np.abs(later - now) > 1e-6 * sizes).any():
            raise InputError(
                f"The rates depend on env.time, but do not repeat after {length:g} {model.time_unit}. "
                "Give the 'period' of the seasons."
            )
