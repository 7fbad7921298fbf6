"""Draws from the posterior, by NumPyro's No-U-Turn sampler."""

import dataclasses
import importlib.util
from collections.abc import Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.calibration.estimates.accuracy import coarse_at, coarse_message
from jaxebt.calibration.estimates.diagnostics import announce
from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.optimise.objective import Objective
from jaxebt.calibration.problem.problem import FitProblem
from jaxebt.errors import InputError, as_count

Item = TypeVar("Item")
_MOST_FORWARD = 12  # with more unknowns, one reverse pass is the cheaper gradient


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """Draws from the posterior, from `jaxebt.sample`.

    Attributes:
        samples: By name, an array of chains by draws.
        intervals: By name, the central 95% of the draws.
        r_hat: By name, the split R-hat, which is near 1 if the chains agree.
        effective_size: By name, the number of independent draws that the chains are worth.
        divergences: The trajectories that diverged.
        warnings: Reasons to doubt the draws.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> free = {"death_rate": jaxebt.Free(min=0.01, max=0.5)}
        >>> noise = {"total": jaxebt.Noise("lognormal", scale=0.01)}
        >>> fit = jaxebt.fit(jaxebt.fit_problem(jaxebt.example("fit_demo"), counts, observe=noise, free=free))
        >>> round(float(np.median(jaxebt.sample(fit).samples["death_rate"])), 2)
        0.05
    """

    samples: dict[str, np.ndarray] = dataclasses.field(repr=False)
    intervals: dict[str, tuple[float, float]]
    r_hat: dict[str, float]
    effective_size: dict[str, float]
    divergences: int
    warnings: tuple[str, ...]


def sample(
    fit: Fit, *, draws: int = 500, warmup: int = 300, chains: int = 2, seed: int = 0, progress: bool = False
) -> Posterior:
    """Sample `fit.problem.log_density` with the No-U-Turn sampler, from near the fit.

    Args:
        fit: From `jaxebt.fit`. Every free parameter needs a prior or two finite bounds.
        draws: Of each chain.
        warmup: The draws before those, which tune the sampler and are discarded.
        chains: They run one after another.
        seed: The same seed gives the same draws.
        progress: Show a progress bar.

    Returns:
        The draws, with their intervals and diagnostics.

    Raises:
        InputError: If a parameter has neither prior nor bounds, or NumPyro (the extra `bayes`) is missing.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> free = {"death_rate": jaxebt.Free(min=0.01, max=0.5)}
        >>> noise = {"total": jaxebt.Noise("lognormal", scale=0.01)}
        >>> fit = jaxebt.fit(jaxebt.fit_problem(jaxebt.example("fit_demo"), counts, observe=noise, free=free))
        >>> jaxebt.sample(fit).samples["death_rate"].shape
        (2, 500)
    """
    problem, axes = fit.problem.with_fixed_cycles(), fit.problem.coordinates
    check_sampling(problem, draws=draws, warmup=warmup, chains=chains, seed=seed)
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    from numpyro.distributions import biject_to, constraints
    from numpyro.infer import MCMC, NUTS

    def support(low: float, high: float) -> constraints.Constraint:
        if np.isfinite(low):
            return constraints.interval(low, high) if np.isfinite(high) else constraints.greater_than(low)
        return constraints.less_than(high) if np.isfinite(high) else constraints.real

    maps = [biject_to(support(*ends)) for ends in zip(*axes.box, strict=True)]

    def position_of(free: jax.Array) -> jax.Array:
        return jnp.stack([each(free[..., i]) for i, each in enumerate(maps)], axis=-1)

    def potential(free: jax.Array) -> jax.Array:
        position, stretch = jax.jvp(position_of, (free,), (jnp.ones_like(free),))
        density = problem.log_density(dict(zip(problem.start, axes.values(position), strict=True)))
        return -density - jnp.sum(jnp.log(jnp.abs(stretch) * axes.slopes(position)))

    # The fit's curvature scales the sampler's steps, which spares most of the warm-up's solves.
    margin = np.minimum(np.minimum(fit._curvature.errors, 1), axes.box[1] - axes.box[0]) / 4
    inside = np.clip(fit._curvature.optimum.position, axes.box[0] + margin, axes.box[1] - margin)
    centre = np.array([each.inv(at) for each, at in zip(maps, inside, strict=True)])
    stretch = np.diag(jax.jacfwd(position_of)(centre))
    whiten = np.linalg.cholesky(
        np.linalg.inv(fit._curvature.optimum.information * np.outer(stretch, stretch) + np.eye(len(centre)))
    )
    kernel = NUTS(
        potential_fn=lambda white: potential(centre + whiten @ white),
        dense_mass=True,
        max_tree_depth=7,
        forward_mode_differentiation=len(centre) <= _MOST_FORWARD,
    )
    sampler = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=progress)
    white, divergences = [], 0
    for chain, first in enumerate(np.random.default_rng(seed).normal(size=(chains, len(centre)))):
        sampler.run(jax.random.fold_in(jax.random.key(seed), chain), init_params=first, extra_fields=("diverging",))
        white.append(sampler.get_samples())
        divergences += int(sampler.get_extra_fields()["diverging"].sum())
    positions = np.asarray(position_of(centre + np.array(white) @ whiten.T))
    values = axes.values(positions)
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved has no variance
        r_hat, sizes = split_gelman_rubin(values), effective_sample_size(values)

    def named(items: Iterable[Item]) -> dict[str, Item]:
        return dict(zip(problem.start, items, strict=True))

    messages = (*_warnings(r_hat, sizes, divergences), *_coarse_tails(fit, np.concatenate(positions)))
    announce(messages)
    intervals = map(tuple, np.quantile(values, [0.025, 0.975], axis=(0, 1)).T.tolist())
    samples = named(np.moveaxis(values, -1, 0))
    return Posterior(samples, named(intervals), named(r_hat.tolist()), named(sizes.tolist()), divergences, messages)


def check_sampling(problem: FitProblem, *, draws: int, warmup: int, chains: int, seed: int) -> None:
    as_count("draws", draws, 10, 100_000)
    as_count("warmup", warmup, 0, 100_000)
    as_count("chains", chains, 1, 64)
    as_count("seed", seed, 0, 2**32 - 1)
    for each in problem.unknowns:
        if each.prior is None and not np.isfinite(each.high - each.low):
            raise InputError(f"To be sampled, '{each.label}' needs a 'prior', or both a 'min' and a 'max'.")
    if importlib.util.find_spec("numpyro") is None:
        raise InputError("Sampling needs NumPyro. Install jaxebt with the extra 'bayes': pip install '.[bayes]'.")


def _coarse_tails(fit: Fit, positions: np.ndarray) -> list[str]:
    """Checks the solver's error at the draws that end each unknown's interval."""
    ranks, objective = [len(positions) // 40, -1 - len(positions) // 40], Objective.of(fit.problem)
    ends = positions[np.unique(np.argsort(positions, axis=0)[ranks])]
    coarse = any(coarse_at(objective, fit._curvature.optimum, fit._solver_error, end) for end in ends)
    return [coarse_message("the tails of the posterior", fit.problem)] * coarse


def _warnings(r_hat: np.ndarray, sizes: np.ndarray, divergences: int) -> tuple[str, ...]:
    messages = []
    if not (r_hat.max() < 1.05 and sizes.min() > 100):
        messages.append(
            f"The chains have not mixed: R-hat is up to {r_hat.max():.3g}, and the effective size as low as "
            f"{sizes.min():.0f}. Raise 'draws' and 'warmup'."
        )
    if divergences:
        messages.append(
            f"{divergences} of the sampler's trajectories diverged, so part of the posterior may be missing. "
            "Narrow the priors, or shorten the solver's 'cycle'."
        )
    return tuple(messages)
