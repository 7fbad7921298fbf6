"""What the tests of sweeps share. Sweeps over the same names share one compiled program."""

from pathlib import Path

import numpy as np

import jaxebt
from jaxebt.io.model_files import find_model

FOLDER = Path(__file__).parent
GRID = {"births": np.linspace(0.05, 0.15, 5), "deaths": np.linspace(0.08, 0.12, 8)}
LATE = np.arange(30.0, 61)
CONFIG = f"""
model = "{(FOLDER / "malthus.py").as_posix()}:Malthus"
[initial]
cohorts = [{{ number = 3 }}]
[time]
end = 60
"""
GRID_TABLE = """
[sweep.grid]
births = { from = 0.05, to = 0.15, count = 5 }
deaths = { from = 0.08, to = 0.12, count = 8 }
"""


def scenario(number=3):
    return jaxebt.Scenario(find_model("malthus.py:Malthus", FOLDER)(), end=60, cohorts=jaxebt.Cohort(number))


def total(births, deaths, number=3, times=LATE):
    return np.asarray(number)[..., None] * np.exp(np.subtract(births, deaths)[..., None] * times)


def assert_same(result, other):
    assert list(result.values) == list(other.values)
    for name in (*result.values, "status"):
        np.testing.assert_array_equal(result[name], other[name])
