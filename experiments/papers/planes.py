"""What to print of the boundaries in the plane of death rate and food."""

from typing import Any


def report(title: str, plane: Any) -> None:
    print(f"{title}:")
    for curve in plane.curves:
        rates, foods = curve["death_rate"], curve["max_food"]
        first, last, right = (f"({rates[index]:.4f}, {foods[index]:.3g})" for index in (0, -1, rates.argmax()))
        print(f"  {curve.kind} from {first} to {last}; furthest right at {right}")
