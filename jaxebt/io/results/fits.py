"""The folder that a fit is saved as."""

import os
import re
from pathlib import Path

import numpy as np

import jaxebt
from jaxebt.calibration.estimates.results import Fit, estimate_columns, prediction_columns
from jaxebt.calibration.estimates.sampling import Posterior
from jaxebt.calibration.estimates.summary import summary_of
from jaxebt.formats.atomic import atomic_directory, write_text
from jaxebt.formats.netcdf import Contents, Variable, write_netcdf
from jaxebt.formats.tables import write_table
from jaxebt.io.config import write_config
from jaxebt.io.model_files import built_in_name, source_of
from jaxebt.io.results.fit_summaries import as_json
from jaxebt.io.results.provenance import provenance
from jaxebt.io.results.report import report


def save_fit(
    fit: Fit,
    folder: str | os.PathLike[str],
    *,
    posterior: Posterior | None = None,
    title: str = "",
    config: str = "",
    overwrite: bool = False,
) -> None:
    """Write what `jaxebt fit` writes: tables, figures, the fitted configs and report.html.

    Args:
        fit: From `jaxebt.fit` or `jaxebt.profile`.
        folder: It appears whole or not at all. `jaxebt.predict` and `jaxebt.compare_fits` take it in place of the fit.
        posterior: From `jaxebt.sample`.
        title: Of the report.
        config: The text of the config that was fitted, if there was one, for the report to show.
        overwrite: Replace an earlier result in that folder.

    Raises:
        InputError: If the folder holds a result already, or cannot be written.

    Example:
        >>> counts = {"time": [0, 1, 2, 3, 4], "total": [1.0e-3, 0.96e-3, 0.90e-3, 0.87e-3, 0.81e-3]}
        >>> scenario = jaxebt.example("fit_demo")
        >>> problem = jaxebt.fit_problem(scenario, counts, observe={"total": "lognormal"}, free=["death_rate"])
        >>> jaxebt.save_fit(jaxebt.fit(problem, starts=1), "my_fit")
        >>> jaxebt.load_result("my_fit/fit.nc")["parameter"].values.tolist()
        ['death_rate', 'total.scale']
    """
    from jaxebt.plot.style import png_bytes

    drawn = ["fit", "residuals", "starts", *["profiles"] * bool(fit.profiles)]
    figures = {name: png_bytes(getattr(jaxebt.plot, name)(fit)) for name in drawn}
    origin = provenance(next(iter(fit.scenarios.values())))
    with atomic_directory(folder, overwrite=overwrite) as staging:
        write_table(staging / "estimates.csv", estimate_columns(fit))
        write_table(staging / "predictions.csv", prediction_columns(fit))
        if posterior is not None:
            chain, draw = np.indices(next(iter(posterior.samples.values())).shape).reshape(2, -1)
            draws = {name: values.ravel() for name, values in posterior.samples.items()}
            write_table(staging / "samples.csv", {"chain": chain, "draw": draw, **draws})
        write_netcdf(staging / "fit.nc", _contents(fit, origin | ({"config": config} if config else {})))
        for name, image in figures.items():
            (staging / f"{name}.png").write_bytes(image)
        configs = _write_configs(fit, staging)
        write_text(staging / "report.html", report(fit, posterior, title, figures, origin, config, configs))


def _write_configs(fit: Fit, folder: Path) -> dict[str, str]:
    """One config a treatment, which `jaxebt simulate` runs. Returns the treatment of each file."""
    written: dict[str, str] = {}
    for label, scenario in fit.scenarios.items():
        if not (built_in_name(type(scenario.model)) or source_of(type(scenario.model))):
            continue  # a class from a notebook has no name that a config could give
        stem = "fitted" if len(fit.scenarios) == 1 else "fitted-" + re.sub(r"[^\w-]+", "_", label)[:40]
        while f"{stem}.toml".casefold() in map(str.casefold, written):
            stem += "_"
        path = folder / f"{stem}.toml"
        write_config(path, scenario, comment=f"Fitted by jaxebt{f' to the treatment {label!a}' if label else ''}.")
        if all(fit.problem.observe[name].individual for treatment, name in fit.bands if treatment == label):
            write_text(path, path.read_text(encoding="utf-8") + "\n[simulate]\nindividual = true\n")
        written[path.name] = label
    return written


def _contents(fit: Fit, origin: dict[str, str | float]) -> Contents:
    variables = {name: Variable(("parameter",), values) for name, values in estimate_columns(fit).items()}
    variables["other_parameter"] = Variable(("other_parameter",), list(fit.estimates))
    variables["correlation"] = Variable(("parameter", "other_parameter"), fit.correlations)
    kept = summary_of(fit)
    variables["covariance"] = Variable(("parameter", "other_parameter"), kept.covariance)
    columns = prediction_columns(fit)
    columns |= {"observed_unit": np.array([fit.problem.observe[name].unit for name in columns["observable"]])}
    time_unit = next(iter(fit.problem.scenarios.values())).model.time_unit
    for name, values in columns.items():
        key = f"predicted_{name}" if name in variables else name
        variables[key] = Variable(("observation",), values, time_unit if name == "time" else "")
    variables["start_shortfall"] = Variable(("start",), [start.shortfall for start in fit.starts])
    variables["start_status"] = Variable(("start",), [start.status for start in fit.starts])
    summary = {
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "converged": int(fit.converged),
        "starts_agreed": fit.agreed,
        "warnings": "\n".join(fit.warnings),
        "credit": fit.problem.data.credit,
        "summary": as_json(kept),
        **({} if fit.error is None else {"estimated_error": fit.error.error}),
    }
    return Contents(
        "fit", variables, summary | fit.settings | {"check_intervals": int(fit.settings["check_intervals"])} | origin
    )
