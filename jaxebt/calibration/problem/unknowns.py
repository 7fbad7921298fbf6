"""List the numbers that a fit estimates: the free parameters, and those of the noise."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxebt.calibration.problem.free import Free, Unknown, unknown_of
from jaxebt.calibration.problem.noise import SCALED, Noise
from jaxebt.calibration.problem.observations import Observations
from jaxebt.errors import InputError, unknown
from jaxebt.modelling.parameters import POSITIVE
from jaxebt.scenario.amounts import declaration_of, value_of
from jaxebt.scenario.scenario import Scenario

MAX_UNKNOWNS = 200


def unknowns_of(
    scenarios: Mapping[str, Scenario],
    data: Observations,
    observe: Mapping[str, Noise],
    free: Mapping[str, Free | float],
) -> list[Unknown]:
    found = [each for name, how in free.items() for each in _parameters(name, how, scenarios)]
    for name, noise in observe.items():
        labels = [label for label in scenarios if ((data.treatment == label) & (data.observable == name)).any()]
        if isinstance(noise.fraction, Free):
            declared = dataclasses.replace(POSITIVE, description=f"Share or volume in which {name} was counted")
            if noise.fraction.start is None:
                raise InputError(f"The 'fraction' of '{name}' is free, so give it a 'start'.")
            found += [
                unknown_of(f"{name}.fraction", noise.fraction, group, declared, noise.fraction.start)
                for group in _groups(noise.fraction, labels)
            ]
        if noise.kind in SCALED and isinstance(noise.scale, Free | None):
            found += _scales(name, noise, labels, data.value[data.observable == name])
    if all(each.is_noise for each in found):
        raise InputError("Nothing is free. Name a parameter to estimate, as in death_rate = { start = 0.1 }.")
    if len(found) > MAX_UNKNOWNS:
        raise InputError(
            f"There are {len(found)} unknowns, and the limit is {MAX_UNKNOWNS}. Let treatments share more."
        )
    return found


def _groups(free: Free, labels: Sequence[str]) -> list[Sequence[str]]:
    if free.each and "" in labels:
        raise InputError("'each' gives every treatment its own value, but the data have no column of treatments.")
    return [[label] for label in labels] if free.each else [labels]


def _parameters(name: str, free: Free | float, scenarios: Mapping[str, Scenario]) -> Iterator[Unknown]:
    free = free if isinstance(free, Free) else Free(free)
    labels = list(scenarios if free.treatments is None else dict.fromkeys(map(str, free.treatments)))
    if not labels:
        raise InputError(f"'{name}' is free in no treatment. Name some in 'treatments', or remove that key.")
    for label in labels:
        if label not in scenarios:
            raise unknown("treatment", label, scenarios)
    for group in _groups(free, labels):
        declared = [declaration_of(scenarios[label], name) for label in group]
        own = [_own_value(scenarios[label], name, free) for label in group]
        if any(value.ndim for value in own):
            raise InputError(f"'{name}' is a list, and only single numbers can be free. Split it in the model.")
        if len(np.unique(own)) > 1:
            raise InputError(
                f"'{name}' is free, but the treatments give it different values. Estimate one for each with "
                "each = true, or list those that share it in 'treatments'."
            )
        start = float(own[0]) if free.start is None else free.start
        yield unknown_of(name, free, group, declared[0], start)._replace(replaced=float(own[0]))


def _own_value(scenario: Scenario, name: str, free: Free) -> np.ndarray:
    try:
        return np.asarray(value_of(scenario, name))
    except InputError:  # a newborn founder's state
        if free.start is None:
            raise
        return np.asarray(np.nan)


def _scales(name: str, noise: Noise, labels: Sequence[str], values: np.ndarray) -> list[Unknown]:
    free = noise.scale if isinstance(noise.scale, Free) else Free()
    typical = (float(np.abs(values).max()) or 1.0) if noise.kind == "normal" else 1.0
    # Below a thousandth, a negative binomial is a Poisson distribution and loses digits.
    least, most = (1e-3, 1e3) if noise.kind == "negative_binomial" else (1e-10 * typical, 1e10 * typical)
    low, high = free.min or least, most if free.max is None else free.max
    start = float(np.clip(0.1 * typical, low, high)) if free.start is None else free.start
    unit = (noise.unit or "") if noise.kind == "normal" else ""
    declared = dataclasses.replace(POSITIVE, unit=unit, description=f"Scale of the {noise.kind} noise in {name}")
    bounded = dataclasses.replace(free, min=low, max=high)
    return [
        unknown_of(f"{name}.scale", bounded, each, declared, start, is_noise=True) for each in _groups(free, labels)
    ]
