"""Which of several fits the data favour, by Akaike's information criterion."""

from collections.abc import Mapping

import numpy as np

from jaxebt.calibration.estimates.summary import Summary
from jaxebt.calibration.problem.noise import COUNTED
from jaxebt.errors import InputError


def comparison_columns(fits: Mapping[str, Summary]) -> dict[str, np.ndarray]:
    """One row a fit, the best first."""
    if len(fits) < 2:
        raise InputError("Give two or more fits to compare.")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.fingerprint != reference.fingerprint:
            raise InputError(
                f"'{first}' and '{name}' were fitted to different data, so their likelihoods cannot be compared. "
                "Fit each to the same observations."
            )
        for observable, noise in fit.noises.items():
            kinds = reference.noises[observable].kind, noise.kind
            if len({_outcomes(kind) for kind in kinds}) > 1:
                raise InputError(
                    f"'{observable}' has {kinds[0]} noise in '{first}' and {kinds[1]} noise in '{name}', whose "
                    "likelihoods are in different units. Give both the same kind."
                )
    counts = np.array([len(fit.estimates) for fit in fits.values()])
    log_likelihoods = np.array([fit.log_likelihood for fit in fits.values()])
    aic = 2 * counts - 2 * log_likelihoods
    support = np.exp((aic.min() - aic) / 2)
    columns = {
        "fit": np.array(list(fits)),
        "estimates": counts,
        "log_likelihood": log_likelihoods,
        "aic": aic,
        "delta_aic": aic - aic.min(),
        "weight": support / support.sum(),
        "warnings": np.array([len(fit.warnings) for fit in fits.values()]),
    }
    return {name: values[np.argsort(aic, kind="stable")] for name, values in columns.items()}


def _outcomes(kind: str) -> str:
    """What a kind of noise gives the probability of."""
    return kind if kind in ("sqrt_normal", "binomial") else "counts" if kind in COUNTED else "values"
