import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxebt import InputError, read_openguts, read_table

TEST = """Survival time of an invented species, test 2.
Survival time [d]\tControl\tlow pulse
0\t15\t16
1\t15\t-
2.5\t14\t7
Concentration unit:\tmg/L\t
Concentration time [d]\tlow pulse\tControl
0\t3.125\t0
1\t2\t-
1\t0\t-
"""


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "test.txt").write_text(text, newline="\r\n")
        return tmp_path / "test.txt"

    return saved


@pytest.mark.parametrize("delimiter", ["\t", ",", ";", "   "])
def test_both_tables_are_read(saved, delimiter):
    test = read_openguts(saved(TEST.replace("\t", delimiter)))
    assert (test.treatments, test.unit, test.time_unit) == (("Control", "low pulse"), "mg/L", "d")
    assert test.title.startswith("Survival time of")
    assert_array_equal(test.survivors.times(1), [0, 1, 2.5])
    assert_array_equal(test.survivors.numbers("low pulse"), [16, np.nan, 7])
    assert_array_equal(test.exposure("low pulse"), [[0, 1, 1], [3.125, 2, 0]])
    assert_array_equal(test.exposure("Control"), [[0], [0]])


def test_read_table_gives_the_table_that_is_expected(saved):
    assert_array_equal(read_table(saved(TEST), expect=["time", "survival"]).numbers("control"), [15, 15, 14])
    assert read_table(saved(TEST), expect=["concentration time", "low pulse"]).numbers("low pulse")[0] == 3.125


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("14\t7", "14\t17", "row 5, column 'low pulse': more are alive"),
        ("14\t7", "14\t0.4", "row 5.*not a number of animals"),
        ("0\t15\t16", "0\t15\t-", "row 3.*at time 0 is missing"),
        ("0\t15\t16", "0.5\t15\t16", "row 3.*starts at time 0"),
        ("2.5\t", "1\t", "row 5.*comes twice"),
        ("1\t0\t-", "0.5\t0\t-", "row 10.*before the one above"),
        ("1\t2\t", "1\t-2\t", "row 9.*negative"),
        ("low pulse\tControl", "low\tControl", "Name each treatment once"),
        ("Concentration time [d]", "Concentration time [h]", "in d and in h"),
        ("Concentration time", "Dose", "no row starts with 'Concentration time"),
    ],
)
def test_faults_are_named(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_openguts(saved(TEST.replace(old, new)))


@pytest.mark.skipif(not os.environ.get("JAXEBT_DATA"), reason="JAXEBT_DATA is not set")
def test_the_ring_test_agrees_with_pandas():
    import pandas

    paths = sorted((Path(os.environ["JAXEBT_DATA"]) / "guts_ring_test").glob("*.txt"))
    assert len(paths) == 5
    for path in paths:
        test, whole = read_openguts(path), pandas.read_csv(path, sep="\t", skiprows=1, index_col=0, na_values="-")
        end = whole.index.get_loc("Concentration unit:")
        for name in whole:
            assert_array_equal(test.survivors.numbers(name), whole[name].iloc[:end].astype(float))
            given = whole[name].iloc[end + 2 :].dropna()
            assert_array_equal(test.exposure(name), [given.index.astype(float), given.astype(float)])
