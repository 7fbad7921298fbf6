"""The probability of the data, given the model's curves."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxebt.calibration.problem.noise import TINY, deviation, log_probability


class Measured(eqx.Module):
    """One observable's entries of the data."""

    kind: str = eqx.field(static=True)
    rows: Any
    observed: Any  # with the offset, like `means`
    offset: Any
    place: Any  # in the curves
    place_before: Any  # of the previous count of survivors
    trials: Any  # that count
    scale_place: Any  # among the unknowns, or -1
    fixed_scale: Any

    def means(self, curves: Any) -> Any:
        if self.kind == "binomial":
            return self.trials * curves[self.place] / jnp.maximum(curves[self.place_before], TINY)
        return curves[self.place] + self.offset

    def scales(self, values: Any) -> Any:
        return jnp.where(self.scale_place >= 0, values[self.scale_place], self.fixed_scale)


class Likelihood(eqx.Module):
    """Each method gives one number for each entry of the data."""

    parts: tuple[Measured, ...]

    def means(self, curves: Any) -> Any:
        return self._joined([part.means(curves) for part in self.parts])

    def log_probabilities(self, means: Any, values: Any) -> Any:
        return self._joined(
            [log_probability(p.kind, p.observed, means[p.rows], p.scales(values), p.trials) for p in self.parts]
        )

    def deviations(self, means: Any, values: Any) -> Any:
        return self._joined([deviation(p.kind, means[p.rows], p.scales(values), p.trials) for p in self.parts])

    def weights(self, means: Any, values: Any) -> Any:
        """The root of the information on each mean. One that has sunk to the floor no longer moves the likelihood."""
        floored = self._joined([(means[part.rows] <= TINY) * float(part.kind != "normal") for part in self.parts])
        return (1 - floored) / self.deviations(means, values)

    def residuals(self, means: Any, values: Any) -> Any:
        """In standard deviations of the noise."""

        def difference(part: Measured) -> Any:
            if part.kind != "lognormal":
                return part.observed - means[part.rows]
            median = jnp.maximum(means[part.rows], TINY)
            return median * jnp.log(part.observed / median)

        return self._joined([difference(part) for part in self.parts]) / self.deviations(means, values)

    def _joined(self, pieces: list[Any]) -> Any:
        rows = jnp.concatenate([part.rows for part in self.parts])
        return jnp.zeros(len(rows)).at[rows].set(jnp.concatenate(pieces))
