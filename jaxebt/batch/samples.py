"""Parameter sets that fill a box evenly, for more parameters than a grid can afford."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from jaxebt.batch.design import MAX_RUNS
from jaxebt.errors import InputError, as_count, unknown
from jaxebt.modelling.parameters import as_float

MAX_NUMBERS = 30_000_000
Ranges = Mapping[str, tuple[float, float]]


def sobol(ranges: Ranges, count: int, *, log: Collection[str] = (), seed: int = 0) -> dict[str, np.ndarray]:
    """Draw a scrambled Sobol sample, which fills a box of parameters more evenly than chance does.

    Args:
        ranges: The lowest and highest value of each parameter, by name.
        count: The number of parameter sets. The sample is most even for a power of 2.
        log: The names that are spread evenly on a logarithmic scale.
        seed: The same seed gives the same sample.

    Returns:
        The values by name, which `sweep` takes as its `table`.

    Raises:
        InputError: If a range is not a rising pair, or `count` is not a whole number within the limit.

    Example:
        >>> sets = jaxebt.sobol({"death_rate": (0.1, 0.3), "max_food": (1e5, 1e7)}, 16, log=["max_food"])
        >>> int(np.sum(sets["max_food"] < 1e6))
        8
    """
    return _sample(_unit_sobol, ranges, count, log, seed)


def latin_hypercube(ranges: Ranges, count: int, *, log: Collection[str] = (), seed: int = 0) -> dict[str, np.ndarray]:
    """Draw a Latin hypercube: each range is cut into `count` equal parts, and each part is used once.

    Args:
        ranges: The lowest and highest value of each parameter, by name.
        count: The number of parameter sets.
        log: The names that are spread evenly on a logarithmic scale.
        seed: The same seed gives the same sample.

    Returns:
        The values by name, which `sweep` takes as its `table`.

    Raises:
        InputError: If a range is not a rising pair, or `count` is not a whole number within the limit.

    Example:
        >>> sets = jaxebt.latin_hypercube({"max_age": (0, 50)}, 5)
        >>> np.sort(sets["max_age"] // 10)
        array([0., 1., 2., 3., 4.])
    """
    return _sample(_unit_hypercube, ranges, count, log, seed)


def _unit_sobol(dimensions: int, count: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, rng=seed)
    # SciPy warns of a first draw that is no power of 2.
    return np.concatenate([engine.random(1), engine.random(count - 1)])


def _unit_hypercube(dimensions: int, count: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.LatinHypercube(dimensions, rng=seed).random(count)


def _sample(
    draw: Callable[[int, int, int], np.ndarray], ranges: Ranges, count: int, log: Collection[str], seed: int
) -> dict[str, np.ndarray]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('Give the ranges by name, as in {"death_rate": (0.05, 0.3)}.')
    count = as_count("count", count, 1, min(MAX_RUNS, MAX_NUMBERS // len(ranges)))
    seed = as_count("seed", seed, 0)
    log = [log] if isinstance(log, str) else log
    for name in log:
        if name not in ranges:
            raise unknown("name in 'log'", name, ranges)
    ends = {name: _ends(name, given, name in log) for name, given in ranges.items()}
    return {
        name: low * (high / low) ** share if name in log else low + (high - low) * share
        for (name, (low, high)), share in zip(ends.items(), draw(len(ranges), count, seed).T, strict=True)
    }


def _ends(name: str, given: object, log: bool) -> tuple[float, float]:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"The range of '{name}' must be a pair: (low, high).")
    low, high = (as_float(name, end) for end in given)
    if low >= high:
        raise InputError(f"The range of '{name}' goes from {low:g} to {high:g}. Put the lower end first.")
    if log and low <= 0:
        raise InputError(f"The range of '{name}' is logarithmic, so it must start above 0.")
    return low, high
