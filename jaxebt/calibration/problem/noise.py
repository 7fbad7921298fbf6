"""How observations scatter around the model."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxebt.calibration.problem.free import Free
from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import NOT_NEGATIVE, POSITIVE, as_float

KINDS = ("normal", "lognormal", "poisson", "negative_binomial", "binomial")
SCALED = ("normal", "lognormal", "negative_binomial")
COUNTED = ("poisson", "negative_binomial", "binomial")
# What a prediction of zero counts as, so that an impossible observation is very unlikely rather than NaN.
TINY = 1e-100
_CERTAIN = 1 - 1e-12


@dataclasses.dataclass(frozen=True)
class Noise:
    """The noise of one observable.

    Args:
        kind: "normal", "lognormal", "poisson", "negative_binomial", or "binomial" for counts of survivors.
        scale: The standard deviation (of the logarithm, if log-normal). A negative binomial count has variance
            mean + (scale * mean)^2. It is estimated unless it is a number.
        fraction: What the model's value is multiplied by, such as the share or the volume that was counted.
        offset: Added to data and model before taking logarithms.
        individual: Whether the data follow one individual. By default they do if no population has the observable.
        unit: Labels the data, if not in the model's unit. It converts nothing.
    """

    kind: str
    _: dataclasses.KW_ONLY
    scale: float | Free | None = None
    fraction: float | Free = 1.0
    offset: float = 0.0
    individual: bool | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"The noise cannot be {self.kind!r}. {suggest(str(self.kind), KINDS)}")
        if self.scale is not None and self.kind not in SCALED:
            raise InputError(f"{self.kind} noise has no 'scale'. Remove it, or choose from: {', '.join(SCALED)}.")
        for name in ("scale", "fraction"):
            value = getattr(self, name)
            if isinstance(value, Free) and value.treatments is not None:
                raise InputError(f"A noise's '{name}' applies to all treatments. Remove 'treatments', or use 'each'.")
            if not isinstance(value, Free | None):
                as_float(name, value, POSITIVE)
        if as_float("offset", self.offset, NOT_NEGATIVE) and self.kind != "lognormal":
            raise InputError("Only lognormal noise takes an 'offset'. Remove it.")
        if self.kind == "binomial" and self.fraction != 1:
            raise InputError("Binomial noise follows the same animals from count to count. Remove 'fraction'.")


def log_probability(kind: str, observed: Any, mean: Any, scale: Any, trials: Any) -> Any:
    """Of each observation. Log-normal noise has `mean` as its median, and any offset already added."""
    if kind == "normal":
        return -(((observed - mean) / scale) ** 2) / 2 - jnp.log(scale) - np.log(2 * np.pi) / 2
    if kind == "binomial":
        share, lost = _share(mean, trials), trials - observed
        ways = gammaln(trials + 1) - gammaln(observed + 1) - gammaln(lost + 1)
        return ways + observed * jnp.log(share) + lost * jnp.log1p(-share)
    mean = jnp.maximum(mean, TINY)
    if kind == "lognormal":
        return log_probability("normal", jnp.log(observed), jnp.log(mean), scale, trials) - jnp.log(observed)
    poisson = observed * jnp.log(mean) - gammaln(observed + 1)
    if kind == "poisson":
        return poisson - mean
    size = scale**-2
    ways = gammaln(observed + size) - gammaln(size) - observed * jnp.log(size)
    return poisson + ways - (observed + size) * jnp.log1p(mean / size)


def deviation(kind: str, mean: Any, scale: Any, trials: Any) -> Any:
    """The standard deviation, to first order if log-normal. Its inverse square is the information on `mean`."""
    if kind == "normal":
        return scale + 0 * mean
    if kind == "binomial":
        share = _share(mean, trials)
        return jnp.sqrt(jnp.maximum(trials, 1) * share * (1 - share))
    mean = jnp.maximum(mean, TINY)
    if kind == "lognormal":
        return scale * mean
    return jnp.sqrt(mean if kind == "poisson" else mean + (scale * mean) ** 2)


def _share(mean: Any, trials: Any) -> Any:
    return jnp.clip(mean / jnp.maximum(trials, 1), TINY, _CERTAIN)
