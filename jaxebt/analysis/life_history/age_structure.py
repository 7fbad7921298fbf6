"""How a population is spread over age: as a table, and as cohorts to start a simulation from."""

import dataclasses

import numpy as np

from jaxebt.analysis.life_history.individual import state_names
from jaxebt.analysis.life_history.trajectory import Trajectory
from jaxebt.scenario.initial import Cohort

_ROWS = 400
SHOWN_HAZARD = 14.0  # a table ends when about one in a million is left


@dataclasses.dataclass(frozen=True)
class AgeDistribution:
    """One kind of newborn along its life. An age on a threshold or at a spawning comes twice: before, and after."""

    age: np.ndarray
    states: dict[str, np.ndarray]
    survival: np.ndarray
    density: np.ndarray
    """Individuals per unit of age. With pulsed reproduction: the size of a cohort as it passes that age."""
    growth: dict[str, np.ndarray]
    reproductive_value: np.ndarray | None = None

    def density_over(self, state: str) -> np.ndarray:
        """Individuals per unit of `state`, at `states[state]`. Infinite where growth stops."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.density / np.abs(self.growth[state])


def table_ages(trajectory: Trajectory, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Even ages up to `end` and both sides of every jump, with the step that each lies in."""
    counters = trajectory.nodes[:, len(trajectory.life.states) + 1 : len(state_names(trajectory.life))]
    jumps = 1 + np.flatnonzero((np.diff(np.hstack([trajectory.sides, counters]), axis=0) != 0).any(axis=1))
    jumps = jumps[trajectory.ages[jumps] < end]
    even = np.setdiff1d(np.linspace(0, end, _ROWS + 1), trajectory.ages[jumps])
    ages = np.concatenate([even, trajectory.ages[jumps], trajectory.ages[jumps]])
    last = max(int(np.searchsorted(trajectory.ages, end)) - 1, 0)
    steps = np.concatenate([np.minimum(trajectory.step_of(even), last), jumps - 1, jumps])
    order = np.lexsort((steps, ages))
    return ages[order], steps[order]


def _end(trajectory: Trajectory, growth_rate: float) -> float:
    end = trajectory.age_at_hazard(SHOWN_HAZARD, min(growth_rate, 0.0))
    # The hazard may jump at a spawning, so the step that leads up to one is shown whole.
    return float(trajectory.ages[np.searchsorted(trajectory.ages, end)]) if trajectory.life.counters else end


def distribution(trajectory: Trajectory, births: float, growth_rate: float = 0.0) -> AgeDistribution:
    ages, steps = table_ages(trajectory, _end(trajectory, growth_rate))
    sample = trajectory.at(ages, steps)
    survival = np.exp(-sample.hazard) * sample.unharmed * (len(trajectory.nodes) > 1)
    states, growth = (dict(zip(trajectory.life.states, rows.T, strict=False)) for rows in (sample.x, sample.growth))
    density = births * np.exp(-sample.hazard - growth_rate * ages) * sample.unharmed * (len(trajectory.nodes) > 1)
    return AgeDistribution(ages, states, survival, density, growth)


def stable(
    trajectories: list[Trajectory], shares: np.ndarray, worth: np.ndarray, growth_rate: float
) -> list[AgeDistribution]:
    """The stable population, of size one, and reproductive values, given the share and `worth` of each kind.

    The density is NaN if the population declines faster than individuals die, so that the old would outnumber all.
    """
    if not np.isfinite(growth_rate):
        return [distribution(trajectory, np.nan) for trajectory in trajectories]
    values, sizes = zip(*(_prospects(trajectory, worth, growth_rate) for trajectory in trajectories), strict=True)
    births = shares / (shares @ sizes)
    return [
        dataclasses.replace(distribution(trajectory, own, growth_rate), reproductive_value=value)
        for trajectory, own, value in zip(trajectories, births, values, strict=True)
    ]


def _prospects(trajectory: Trajectory, worth: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
    """The reproductive value at the table's ages, and the size of a stable population with one birth."""
    ages, steps = table_ages(trajectory, _end(trajectory, rate))
    shown = trajectory.at(ages, steps)
    nodes, weights, _ = trajectory.quadrature(np.union1d(ages, trajectory.ages))
    sample, starts = trajectory.at(nodes), nodes[:, 0]
    # Logarithms, as exp(-r age) leaves the range of floats in a long life.
    with np.errstate(divide="ignore"):
        present = np.log(weights) - sample.hazard - rate * nodes
        size = np.logaddexp.reduce(present + np.log(sample.unharmed), axis=None)
        gains = np.logaddexp.reduce(present + np.log(sample.feedback[..., : len(worth)].clip(0) @ worth), axis=1)
        first = np.searchsorted(starts, ages)
        if "age_class" in trajectory.life.counters:
            pulses = np.flatnonzero(np.diff(trajectory.nodes[:, len(trajectory.life.states) + 1]))
            times = trajectory.ages[pulses + 1]
            before, after = trajectory.at_each([(times, pulses), (np.append(0.0, times), np.append(0, pulses + 1))])
            gains, first = np.log(before.clutch @ worth) - before.hazard - rate * times, np.searchsorted(pulses, steps)
            size = np.logaddexp.reduce(np.log(after.unharmed) - after.hazard - rate * np.append(0.0, times))
        to_come = np.append(np.logaddexp.accumulate(gains[::-1])[::-1], -np.inf)
    values = np.exp(to_come[first] + shown.hazard + rate * ages) / np.where(shown.unharmed > 0, shown.unharmed, np.inf)
    left = trajectory.nodes[-1, len(state_names(trajectory.life))] + rate * trajectory.ages[-1]
    return values, float(np.exp(size)) if trajectory.ends_in_death or left > SHOWN_HAZARD else np.nan


def cohorts(trajectory: Trajectory, kind: str, births: float, width: float, lifespan: float) -> Cohort:
    """Cohorts that each span `width` of age up to `lifespan`, and ever more after it."""
    end = trajectory.age_at_hazard(2 * SHOWN_HAZARD)
    even = np.arange(0.0, min(lifespan, end) + width / 2, width)
    edges = np.concatenate([even, even[-1] + np.cumsum(width * 1.2 ** np.arange(200))])
    # A cohort is wholly before or past a threshold that cannot be undone.
    life = trajectory.life
    final = trajectory.sides[:, [life.thresholds.index(name) for name in life.irreversible]]
    edges = np.union1d(edges, trajectory.ages[1:][np.diff(final, axis=0).any(axis=1)])
    edges = np.append(edges[edges < end * (1 - 1e-9)], end)
    ages, weights, owner = trajectory.quadrature(edges)
    sample = trajectory.at(ages)
    weights = weights * np.exp(-sample.hazard)
    number = np.bincount(owner, weights.sum(axis=1))
    names = state_names(life)
    means = {
        name: np.bincount(owner, (weights * sample.x[..., k]).sum(axis=1)) / number for k, name in enumerate(names)
    }
    first, last = trajectory.step_of(edges[:-1]), np.searchsorted(trajectory.ages, edges[1:]) - 1
    youngest, oldest = trajectory.at_each([(edges[:-1], first), (edges[1:], last)])
    spread = dict(zip(names, (oldest.x - youngest.x).T / 2, strict=True))
    means |= dict(zip(life.irreversible, 1.0 * final[first].T, strict=True))
    living = np.bincount(owner, (weights * sample.unharmed).sum(axis=1))
    return Cohort(births * living, population=life.name or None, kind=kind, spread=spread, **means)
