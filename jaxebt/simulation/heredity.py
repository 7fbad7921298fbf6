"""The one error that no cohort cycle shows: that of pooling the young whose parents differ in a heritable trait."""

import warnings

import numpy as np

from jaxebt.errors import AccuracyWarning
from jaxebt.modelling.structure import structure_of
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.state import State

_VARIED = 0.01  # of the trait


def warn_if_evolving(scenario: Scenario, end: State) -> None:
    for life in structure_of(scenario.model).lives if not scenario._alone else ():
        cohorts = end.cohorts[life.name]
        living = np.asarray(cohorts.number * cohorts.alive)
        for name in life.heritable:
            if living @ np.abs(cohorts.spread[name]) > _VARIED * living @ np.abs(cohorts.mean[name]):
                warnings.warn(
                    f"Individuals differ in '{life.prefixed(name)}', which their young inherit. Cohorts of young keep "
                    "only its mean and variance, so after a few generations of selection the run can be far off at "
                    "any cycle. Make each clone a kind of newborn or a Population, or use simulate_stochastic.",
                    AccuracyWarning,
                    stacklevel=4,
                )
