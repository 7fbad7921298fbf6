"""Carries a fit over to a scenario, whose model may be another that has the same toxicant."""

import ast
import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxebt._types import Floats
from jaxebt.calibration.estimates.results import Fit
from jaxebt.calibration.estimates.summary import Summary, settings_of
from jaxebt.errors import InputError
from jaxebt.formats.netcdf import read_netcdf
from jaxebt.io.results.fit_summaries import SavedFit
from jaxebt.modelling.parameters import options_of
from jaxebt.models.toxicants.stress import Toxicant
from jaxebt.scenario.scenario import Scenario


class Carried(NamedTuple):
    scenario: Scenario
    names: tuple[str, ...]  # of the estimates that were used
    covariance: Floats | None  # of those, times the square of the 95% quantile
    notes: tuple[str, ...]


def carried(fit: Summary, scenario: Scenario, varied: str) -> Carried:
    """With the estimates, and with what the fit held fixed wherever the scenario has left the model's default."""
    model, own = scenario.model, settings_of(scenario)
    same = fit.model in (each.__name__ for each in type(model).__mro__)
    if not (same or (isinstance(model, Toxicant) and "modes" in fit.fixed)):
        raise InputError(
            f"The fit is of {fit.model}, but the scenario has {type(model).__name__}. Use the fitted model."
        )
    # Another model may mean something else by a name, and measure length in another unit.
    shared = set(own) if same else {field.name for field in dataclasses.fields(Toxicant)} - {"Lm_ref"}
    shared -= {varied, *scenario.schedules}
    for each in (each for each in fit.estimates if each.treatment and each.name in shared):
        raise InputError(f"The fit has one {each.name} for each treatment. Effects need one that all of them share.")
    used = [index for index, each in enumerate(fit.estimates) if each.name in shared]
    estimates = {fit.estimates[index].name: fit.estimates[index].value for index in used}
    defaults: dict[str, object] = {field.name: field.default for field in dataclasses.fields(model)}
    options, taken, notes = options_of(model), {}, []
    for name in (name for name, value in fit.fixed.items() if name in shared and value != own[name]):
        if np.array_equal(np.asarray(defaults.get(name)), getattr(model, name, np.nan)):
            taken[name] = ast.literal_eval(fit.fixed[name])
        else:
            notes.append(f"{name} is {own[name]}, and was {fit.fixed[name]} in the fit.")
    scenario = scenario.with_options(**{name: value for name, value in taken.items() if name in options})
    scenario = scenario.with_parameters(**{k: value for k, value in taken.items() if k not in options}, **estimates)
    listed = [*estimates, *(f"{name} = {fit.fixed[name]}" for name in taken)]
    notes.insert(0, f"From the fit: {', '.join(listed) or 'nothing'}.")
    if not same and {"u", "e"} & set(getattr(scenario.model, "feedbacks", "")):
        notes.append(f"Lm_ref is {own['Lm_ref']} in this model's unit, and was {fit.fixed.get('Lm_ref')} in the fit's.")
    return Carried(scenario, tuple(estimates), fit.quantile**2 * fit.covariance[np.ix_(used, used)], tuple(notes))


def concentration_unit(fit: SavedFit) -> str:
    """That of the fitted thresholds, which is the test's; "conc" if it is not known."""
    if isinstance(fit, Fit):
        units = {each.name: each.declared.unit for each in fit.problem.unknowns}
    else:
        path = Path(fit).expanduser()
        variables = read_netcdf(path / "fit.nc" if path.is_dir() else path)[1]
        units = dict(zip(variables["parameter"].values, variables["unit"].values, strict=True))
    return next((str(units[name]) for name in ("mw", "zb", "zs") if name in units), "conc")
