"""Checks the cohort method against whole individuals, which share nothing with it but the model's rates."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.errors import InputError, as_count
from jaxebt.modelling.parameters import replaced
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.simulation.checked import checked_run
from jaxebt.simulation.comparison import without_outliers
from jaxebt.simulation.result import simulate
from jaxebt.simulation.stochastic.capacity import MAX_CAPACITY, capacity_for, capacity_limit, completed
from jaxebt.simulation.stochastic.simulate import with_step
from jaxebt.stochastic.timeline import timeline_of

INDIVIDUALS, INTERACTING = 15_000, 350
FACTOR = 4  # between one volume and the next
_VOLUMES = 3
_QUIET_REPLICATES = 6
_FEWEST = 30  # individuals: the comparison ends before the largest volume must hold fewer
_RARE = 1  # founders of one cohort in the largest volume
_WIDEST = 0.25  # relative scatter of the total, beyond which replicates' mean says little about the limit
_FLOOR = 1e-2  # of an observable's root mean square: smaller values count by their absolute difference
_MARGIN = 3  # tolerances: both methods err by about one
_STANDARD_ERRORS = 4
_WORTH_COMPILING = 2e8  # slots times steps: for fewer, the small volumes share the largest one's program
_AFFORDABLE = 1e7  # individuals times cycles
_BLUNT = 0.1  # a check that would miss so large a difference settles nothing


class Sample(NamedTuple):
    """The replicates of one volume. Its figures are relative to the cohorts, as root mean squares over time."""

    volume: float
    values: dict[str, Floats]  # by replicate and time
    difference: dict[str, float]  # of their mean
    scatter: dict[str, float]

    def noise(self, name: str) -> float:
        """The standard error of the mean."""
        return self.scatter[name] / len(self.values[name]) ** 0.5


@dataclasses.dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    times: Floats  # those that were compared
    cohorts: dict[str, Floats]
    samples: list[Sample]  # from the smallest volume to the largest
    quiet: Sample  # in the largest volume, with births and deaths spaced regularly
    tolerance: float
    unsampled: float  # the relative part of the total that is due to founders too rare for the largest volume

    def allowed(self, sample: Sample, name: str) -> float:
        """The difference that chance explains. A finite population's mean is also off by about its variance."""
        variance = max(sample.scatter.values()) ** 2
        return _MARGIN * self.tolerance + _STANDARD_ERRORS * sample.noise(name) + 2 * variance + self.unsampled

    @property
    def differing(self) -> list[str]:
        judged = (self.quiet, self.samples[-1])
        return [name for name in self.cohorts if any(s.difference[name] > self.allowed(s, name) for s in judged)]

    @property
    def resolution(self) -> float:
        """The smallest error of the total that the check would have found."""
        return self.allowed(self.quiet, "total")

    @property
    def exponent(self) -> float:
        """The power of the volume at which the total's scatter changes; NaN if there is none."""
        volumes, scatter = zip(*((each.volume, each.scatter["total"]) for each in self.samples), strict=True)
        return float(np.polyfit(np.log(volumes), np.log(scatter), 1)[0]) if min(scatter) > 1e-12 else np.nan

    @property
    def verdict(self) -> str:
        if self.samples[-1].scatter["total"] > _WIDEST or len(self.times) < 2:
            return "undecided"
        return "disagree" if self.differing else "undecided" if self.resolution > _BLUNT else "agree"


def compared(scenario: Scenario, individuals: int | None = None, replicates: int = 24, seed: int = 0) -> Comparison:
    """`individuals` is the population's peak in the largest volume."""
    limit, structure = capacity_limit(scenario), structure_of(scenario.model)
    individuals = None if individuals is None else as_count("individuals", individuals, 10 * _FEWEST, limit // 2)
    replicates, seed = as_count("replicates", replicates, 8, 10_000), as_count("seed", seed, 0, 2**32 - 1)
    result = simulate(scenario)
    total = np.asarray(result["total"])
    if not total.any() or len(total) < 2:
        raise InputError("There is nothing to compare. Give the run some individuals, and two or more output times.")
    individuals = individuals or (_enough(scenario, total) if limit == MAX_CAPACITY else INTERACTING)
    first, last = _within_range(total, individuals / _FEWEST)
    names = dict.fromkeys(("total", *(life.prefixed("total") for life in structure.lives), *structure.environment))
    steps = with_step(scenario.with_times(result.times[:last]))
    steps = steps.with_solver(cycle=steps.cycle / 2)  # so that a difference is the cohorts' error

    largest = capacity_for(steps, individuals)
    cheap = largest * replicates * len(timeline_of(steps).intervals.time) < _WORTH_COMPILING

    def run(peak: float, count: int, quiet: bool = False) -> tuple[float, dict[str, Floats]]:
        volume, capacity = peak / float(total[:last].max()), min(capacity_for(steps, 1.3 * peak), largest)
        found = completed(steps, volume, seed, count, largest if cheap else capacity, {}, quiet)[0]
        return volume, {name: np.asarray(found.observables[name]) for name in names}

    runs = [run(individuals / FACTOR**power, replicates) for power in reversed(range(_VOLUMES))]
    runs.append(run(individuals, _QUIET_REPLICATES, quiet=True))
    narrow = runs[-2][1]["total"].std(axis=0, ddof=1) <= _WIDEST * total[:last]
    narrow[:first] = False
    kept = _first_stretch(narrow) if narrow.any() else slice(first, last)
    cohorts = {name: np.asarray(result[name])[kept] for name in names}
    *samples, quiet = (_sample(volume, {k: v[:, kept] for k, v in values.items()}, cohorts) for volume, values in runs)
    tolerance = scenario.solver.tolerance or 1e-3
    unsampled, common = 0.0, _without_rare_founders(result.scenario, quiet.volume)
    if common is not result.scenario:
        without = np.asarray(checked_run(common).observables["total"])[kept]
        unsampled = _root_mean_square((without - cohorts["total"]) / scale_of(cohorts["total"]))
    return Comparison(result.scenario, result.times[kept], cohorts, samples, quiet, tolerance, unsampled)


def _without_rare_founders(scenario: Scenario, volume: float) -> Scenario:
    """A few big spawners can be missing from all replicates, whose scatter then does not show what they lack."""
    numbers = [np.asarray(cohort.number) * volume for cohort in scenario.cohorts]
    if not 0 < sum(each[each < _RARE].sum() for each in numbers) < _FEWEST:
        return scenario
    pairs = zip(scenario.cohorts, numbers, strict=True)
    return scenario._with(cohorts=tuple(replaced(old, {"number": old.number * (n >= _RARE)}) for old, n in pairs))


def scale_of(values: Floats) -> Floats:
    """What a difference from `values` is relative to."""
    return np.maximum(abs(values), _FLOOR * _root_mean_square(values) or 1.0)


def _enough(scenario: Scenario, total: Floats) -> int:
    """More than usual if the numbers range widely and the run is short."""
    wanted = 100 * total.max() / total[total > 0].min()
    return int(max(INDIVIDUALS, min(wanted, _AFFORDABLE * scenario.cycle / (scenario.end - scenario.start), 1e6)))


def _within_range(total: Floats, ratio: float) -> tuple[int, int]:
    """The longest stretch of output times that starts early and whose totals differ by no more than `ratio`."""
    first = int(np.argmax(total > 0))
    fits = np.maximum.accumulate(total[first:]) <= ratio * np.minimum.accumulate(total[first:])
    return first, min(first + max(int(fits.sum()), 2), len(total))


def _first_stretch(true: np.ndarray) -> slice:
    start = int(np.argmax(true))
    return slice(start, start + int(np.cumprod(true[start:]).sum()))


def _sample(volume: float, values: dict[str, Floats], cohorts: dict[str, Floats]) -> Sample:
    relative = {name: (values[name] - limit) / scale_of(limit) for name, limit in cohorts.items()}
    difference = {name: _root_mean_square(without_outliers(abs(each.mean(axis=0)))) for name, each in relative.items()}
    return Sample(
        volume, values, difference, {k: _root_mean_square(v.std(axis=0, ddof=1)) for k, v in relative.items()}
    )


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
