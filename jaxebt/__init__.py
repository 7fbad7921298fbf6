"""Differentiable simulation of physiologically structured populations."""

import importlib
from typing import Any

from jaxebt import _runtime

_runtime.configure()

__version__ = "0.1.0"

# Loaded on first use, so that a command pays only for the libraries that it needs.
_PUBLIC = {
    "analysis.bifurcation.boundaries": ["boundaries"],
    "analysis.bifurcation.continuation": ["continuation"],
    "analysis.cycles": ["cycles"],
    "analysis.life_history.demography": ["demography"],
    "analysis.steady_state.equilibrium": ["equilibrium"],
    "analysis.life_history.leslie": ["leslie_matrix"],
    "analysis.spectrum.mechanisms": ["mechanisms"],
    "analysis.steady_state.pseudo_steady": ["pseudo_steady_state"],
    "analysis.spectrum.stability": ["stability"],
    "batch.samples": ["latin_hypercube", "sobol"],
    "simulation.accuracy": ["choose_cycle", "estimate_error"],
    "engine.status": ["Status"],
    "calibration.elasticities": ["elasticities"],
    "calibration.fitting": ["fit"],
    "calibration.problem.free": ["Free", "Prior"],
    "calibration.problem.noise": ["Noise"],
    "calibration.estimates.profiles": ["profile"],
    "calibration.estimates.sampling": ["sample"],
    "errors": ["AccuracyWarning", "ComputationError", "InputError", "ModelError"],
    "io.config": ["load"],
    "io.config.fits": ["fit_problem", "load_fit_problem"],
    "io.results.fits": ["save_fit"],
    "formats.matlab": ["read_matrix"],
    "io.results.simulations": ["load_result", "save"],
    "io.results.states": ["load_state"],
    "batch.sweep": ["sweep"],
    "formats.tables": ["TableFormat", "read_table"],
    "scenario.events": ["Feed", "Harvest", "Renew", "Schedule", "SizeClass", "Stock"],
    "scenario.initial": ["Cohort", "density"],
    "modelling.leslie": ["LeslieModel"],
    "modelling.model": ["Model", "Population"],
    "modelling.parameters": ["option", "parameter"],
    "scenario.scenario": ["Scenario"],
    "scenario.solver": ["Solver"],
    "modelling.stages": ["Stage", "StageModel"],
    "modelling.times": ["Every"],
    "simulation.result": ["Result", "simulate", "simulate_individual"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
_SUBMODULES = ["datasets", "models", "plot"]

__all__ = sorted([*_HOME, *_SUBMODULES])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"jaxebt.{name}")
    if name not in _HOME:
        raise AttributeError(f"module 'jaxebt' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"jaxebt.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
