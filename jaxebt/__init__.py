"""Differentiable simulation of physiologically structured populations."""

import importlib
from typing import Any

from jaxebt import _runtime

_runtime.configure()

__version__ = "0.1.0"

# Loaded on first use, so that a command pays only for the libraries that it needs.
_PUBLIC = {
    "analysis.boundaries": ["boundaries"],
    "analysis.continuation": ["continuation"],
    "analysis.cycles": ["cycles"],
    "analysis.demography": ["demography"],
    "analysis.equilibrium": ["equilibrium"],
    "analysis.leslie": ["leslie_matrix"],
    "analysis.mechanisms": ["mechanisms"],
    "analysis.pseudo_steady": ["pseudo_steady_state"],
    "analysis.stability": ["stability"],
    "batch.samples": ["latin_hypercube", "sobol"],
    "engine.accuracy": ["choose_cycle", "estimate_error"],
    "engine.status": ["Status"],
    "calibration.elasticities": ["elasticities"],
    "calibration.fitting": ["fit"],
    "calibration.free": ["Free", "Prior"],
    "calibration.noise": ["Noise"],
    "calibration.profiles": ["profile"],
    "calibration.sampling": ["sample"],
    "errors": ["ComputationError", "InputError", "ModelError"],
    "io.config": ["load"],
    "io.fit_problems": ["fit_problem", "load_fit_problem"],
    "io.fit_results": ["save_fit"],
    "io.matlab": ["read_matrix"],
    "io.results": ["load_result", "save"],
    "io.states": ["load_state"],
    "io.sweeps.running": ["sweep"],
    "io.tables": ["TableFormat", "read_table"],
    "modelling.events": ["Feed", "Harvest", "Renew", "Schedule", "SizeClass", "Stock"],
    "modelling.initial": ["Cohort", "density"],
    "modelling.leslie": ["LeslieModel"],
    "modelling.model": ["Model", "Population"],
    "modelling.parameters": ["option", "parameter"],
    "modelling.scenario": ["Scenario"],
    "modelling.solver": ["Solver"],
    "modelling.stages": ["Stage", "StageModel"],
    "modelling.times": ["Every"],
    "result": ["Result", "simulate", "simulate_individual"],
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
