"""The types of what a model's methods take and give, for those who annotate their models."""

from jaxebt._types import Elementwise, Flag, Scalar
from jaxebt.modelling.model import Values
from jaxebt.modelling.views import Environment, Individual, Named

__all__ = ["Elementwise", "Environment", "Flag", "Individual", "Named", "Scalar", "Values"]
