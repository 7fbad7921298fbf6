"""The types of what a model's methods take and give, for those who annotate their models."""

from jaxebt._types import Elementwise, Flag, Floats, Scalar
from jaxebt.modelling.model import Values
from jaxebt.modelling.views import Environment, Individual, Named

__all__ = ["Elementwise", "Environment", "Flag", "Floats", "Individual", "Named", "Scalar", "Values"]
