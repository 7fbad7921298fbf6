"""Parameter sets that fill a box evenly, for more parameters than a grid can afford."""

import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from jaxebt.batch.design import MAX_RUNS
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import as_float

MAX_NUMBERS = 30_000_000
Ranges = Mapping[str, tuple[float, float]]


def sobol(ranges: Ranges, count: int, *, log: Collection[str] = (), seed: int = 0) -> dict[str, np.ndarray]:
    """A scrambled Sobol sample of `{name: (low, high)}`, as a sweep's `table`. It is most even for a power of 2.

    The names in `log` are spread evenly on a logarithmic scale.
    """

    def draw(qmc: Any) -> np.ndarray:
        engine = qmc.Sobol(len(ranges), rng=seed)
        # SciPy warns of a first draw that is no power of 2.
        return np.concatenate([engine.random(1), engine.random(count - 1)])

    return _sample(draw, ranges, count, log, seed)


def latin_hypercube(ranges: Ranges, count: int, *, log: Collection[str] = (), seed: int = 0) -> dict[str, np.ndarray]:
    """Like `sobol`, but each range is cut into `count` equal parts, and each part is used once."""
    return _sample(lambda qmc: qmc.LatinHypercube(len(ranges), rng=seed).random(count), ranges, count, log, seed)


def _sample(
    draw: Callable[[Any], np.ndarray], ranges: Ranges, count: int, log: Collection[str], seed: int
) -> dict[str, np.ndarray]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('Give the ranges by name, as in {"death_rate": (0.05, 0.3)}.')
    most = min(MAX_RUNS, MAX_NUMBERS // len(ranges))
    if not isinstance(count, numbers.Integral) or not 1 <= count <= most:
        raise InputError(f"'count' is {count!r}, but must be a whole number from 1 to {most:,}.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"'seed' is {seed!r}, but must be a whole number from 0.")
    log = [log] if isinstance(log, str) else log
    for name in log:
        if name not in ranges:
            raise unknown("name in 'log'", name, ranges)
    ends = {name: _ends(name, given, name in log) for name, given in ranges.items()}

    from scipy.stats import qmc

    return {
        name: low * (high / low) ** share if name in log else low + (high - low) * share
        for (name, (low, high)), share in zip(ends.items(), draw(qmc).T, strict=True)
    }


def _ends(name: str, given: Any, log: bool) -> tuple[float, float]:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"The range of '{name}' must be a pair: (low, high).")
    low, high = (as_float(name, end) for end in given)
    if low >= high:
        raise InputError(f"The range of '{name}' goes from {low:g} to {high:g}. Put the lower end first.")
    if log and low <= 0:
        raise InputError(f"The range of '{name}' is logarithmic, so it must start above 0.")
    return low, high
