"""How observations scatter around the model."""

import dataclasses

import jax
import numpy as np
import scipy.special

from jaxebt._types import Floats
from jaxebt.calibration.problem.free import Free, Vector
from jaxebt.errors import InputError, suggest
from jaxebt.modelling.parameters import NOT_NEGATIVE, POSITIVE, as_float

KINDS = ("normal", "lognormal", "sqrt_normal", "poisson", "negative_binomial", "binomial")
GAUSSIAN = ("normal", "lognormal", "sqrt_normal")
SCALED = (*GAUSSIAN, "negative_binomial")
COUNTED = ("poisson", "negative_binomial", "binomial")
# What a prediction of zero counts as, so that an impossible observation is very unlikely rather than NaN.
TINY = 1e-100
_TINY_IN_SINGLE = 1e-18


@dataclasses.dataclass(frozen=True)
class Noise:
    """The noise of one observable.

    Args:
        kind: "normal", "lognormal", "sqrt_normal" (normal after a square root), "poisson", "negative_binomial", or
            "binomial" for counts of survivors.
        scale: The standard deviation, after any logarithm or root. A negative binomial count has variance
            mean + (scale * mean)^2. It is estimated unless it is a number.
        fraction: What the model's value is multiplied by, such as the share or the volume that was counted.
        offset: Added to data and model before taking logarithms.
        individual: Whether the data follow one individual. By default they do if no population has the observable.
        unit: Labels the data, if not in the model's unit. It converts nothing.
        weights: The data's column with each row's weight, which divides its variance: the animals in a mean, say.

    Raises:
        InputError: If a setting does not suit the kind.

    Example:
        Counts in a tenth of the vessel:

        >>> jaxebt.Noise("poisson", fraction=0.1).fraction
        0.1
    """

    kind: str
    _: dataclasses.KW_ONLY
    scale: float | Free | None = None
    fraction: float | Free = 1.0
    offset: float = 0.0
    individual: bool | None = None
    unit: str | None = None
    weights: str | None = None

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
        if self.weights is not None and self.kind not in GAUSSIAN:
            raise InputError(
                f"A count carries its own weight. Remove 'weights', or choose from: {', '.join(GAUSSIAN)}."
            )
        if self.kind == "binomial" and self.fraction != 1:
            raise InputError("Binomial noise follows the same animals from count to count. Remove 'fraction'.")


def floored(mean: Vector) -> Vector:
    return mean.__array_namespace__().maximum(mean, TINY if mean.dtype == np.float64 else _TINY_IN_SINGLE)


def log_probability(kind: str, observed: Floats, mean: Vector, scale: Vector, trials: Floats) -> Vector:
    """Of each observation. Log-normal noise has `mean` as its median, and any offset already added.

    Under `sqrt_normal` it is that of the observation's root, since a zero has no density on its own scale.
    """
    xp = mean.__array_namespace__()
    if kind in GAUSSIAN:
        density = -(residual(kind, observed, mean, scale, trials) ** 2) / 2 - xp.log(scale) - np.log(2 * np.pi) / 2
        return density - np.log(observed) if kind == "lognormal" else density
    orders = scipy.special.gammaln(observed + 1)
    if kind == "binomial":
        share, lost = _share(mean, trials), trials - observed
        ways = scipy.special.gammaln(trials + 1) - orders - scipy.special.gammaln(lost + 1)
        return ways + observed * xp.log(share) + lost * xp.log1p(-share)
    mean = floored(mean)
    poisson = observed * xp.log(mean) - orders
    if kind == "poisson":
        return poisson - mean
    size, gammaln = scale**-2, scipy.special.gammaln if xp is np else jax.scipy.special.gammaln
    ways = gammaln(observed + size) - gammaln(size) - observed * xp.log(size)
    return poisson + ways - (observed + size) * xp.log1p(mean / size)


def residual(kind: str, observed: Floats, mean: Vector, scale: Vector, trials: Floats) -> Vector:
    """Data less model, in standard deviations on the scale on which the noise is additive."""
    xp = mean.__array_namespace__()
    if kind == "lognormal":
        return (np.log(observed) - xp.log(floored(mean))) / scale
    if kind == "sqrt_normal":
        return (np.sqrt(observed) - xp.sqrt(floored(mean))) / scale
    return -(mean - observed) / deviation(kind, mean, scale, trials)


def deviation(kind: str, mean: Vector, scale: Vector, trials: Floats) -> Vector:
    """The standard deviation, to first order after a transform. Its inverse square is the information on `mean`."""
    xp = mean.__array_namespace__()
    if kind == "normal":
        return scale + 0 * mean
    if kind == "binomial":
        share = _share(mean, trials)
        return xp.sqrt(np.maximum(trials, 1) * share * (1 - share))
    mean = floored(mean)
    if kind in GAUSSIAN:
        return scale * (mean if kind == "lognormal" else 2 * xp.sqrt(mean))
    return xp.sqrt(mean if kind == "poisson" else mean + (scale * mean) ** 2)


def _share(mean: Vector, trials: Floats) -> Vector:
    certain = 1 - max(1e-12, np.finfo(mean.dtype).eps)
    return mean.__array_namespace__().minimum(floored(mean / np.maximum(trials, 1)), certain)
