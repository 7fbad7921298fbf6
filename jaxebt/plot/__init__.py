"""Figures of results. Each function returns a matplotlib Figure; write it with its `savefig`."""

import importlib
import sys
import types
from typing import Any

# Each function and its module, which is imported on first use.
_FIGURES = {
    "elasticities": "elasticities",
    "fit": "fits",
    "profiles": "fits",
    "residuals": "fits",
    "starts": "fits",
    "series": "series",
    "bifurcation_diagram": "sweeps",
    "sweep_map": "sweeps",
    "demography": "profiles",
    "equilibrium": "profiles",
    "stability": "eigenvalues",
    "mechanisms": "eigenvalues",
    "continuation": "bifurcations",
    "boundaries": "bifurcations",
    "cycles": "oscillations",
    "pseudo_steady_state": "oscillations",
}

__all__ = sorted(_FIGURES)


class _Package(types.ModuleType):
    def __getattribute__(self, name: str) -> Any:
        # Importing a module would otherwise hide the function of the same name.
        if name in _FIGURES:
            return getattr(importlib.import_module(f"jaxebt.plot.{_FIGURES[name]}"), name)
        return super().__getattribute__(name)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package
