"""The ways in which food renews itself, shared by the built-in consumers."""

from typing import Any

from jaxebt.typing import Scalar

FOOD_DYNAMICS = ("logistic", "chemostat", "fed", "constant")


def food_change(model: Any, food: Scalar, eaten: Scalar) -> Scalar:
    """The rate of change of `food` under the option `model.food`."""
    if model.food == "logistic":
        return model.regrowth_rate * food * (1 - food / model.max_food) - eaten
    if model.food == "chemostat":
        return model.regrowth_rate * (model.max_food - food) - eaten
    return model.supply - eaten if model.food == "fed" else 0.0
