"""The part of fit.nc from which a fit is used again."""

import dataclasses
import json
import os
from pathlib import Path

from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.estimates.summary import Estimate, Summary, summary_of
from jaxebt.calibration.problem.noise import Noise
from jaxebt.errors import InputError
from jaxebt.formats.netcdf import read_netcdf

SavedFit = Fit | str | os.PathLike[str]
_VERSION = 1
_PLAIN = ("model", "fixed", "quantile", "inflation", "observations", "fingerprint", "log_likelihood", "warnings")


def as_json(summary: Summary) -> str:
    """All but the covariance, which is a variable."""
    noises = {name: dataclasses.asdict(noise) for name, noise in summary.noises.items()}
    plain = {key: getattr(summary, key) for key in _PLAIN}
    return json.dumps({"version": _VERSION, **plain, "estimates": summary.estimates, "noises": noises})


def summary_from(fit: SavedFit) -> Summary:
    """Of a fit, of the folder that it was saved as, or of the fit.nc there."""
    if isinstance(fit, Fit):
        return summary_of(fit)
    if not isinstance(fit, str | os.PathLike):
        raise InputError(f"A {type(fit).__name__} is not a fit. Give the result of jaxebt.fit, or its saved folder.")
    path = Path(fit).expanduser()
    path = path / "fit.nc" if path.is_dir() else path
    kind, variables, attributes = read_netcdf(path)
    if kind != "fit":
        raise InputError(f"{path} holds a result of the kind '{kind}'. Give the folder that 'jaxebt fit' wrote.")
    if "summary" not in attributes:
        raise InputError(f"{path} is from a version of jaxebt that did not keep the covariance. Run that fit again.")
    try:
        saved = json.loads(attributes["summary"])
        if saved["version"] > _VERSION:
            raise InputError(f"{path} is from a later version of jaxebt. Upgrade it.")
        return Summary(
            **{key: saved[key] for key in _PLAIN},
            estimates=tuple(Estimate(*each) for each in saved["estimates"]),
            covariance=variables["covariance"].values.reshape(len(saved["estimates"]), -1),
            noises={name: Noise(**keys) for name, keys in saved["noises"].items()},
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged. Run that fit again.") from error
