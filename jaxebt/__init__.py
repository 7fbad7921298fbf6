"""Differentiable simulation of physiologically structured populations."""

from jaxebt import _runtime

_runtime.configure()
