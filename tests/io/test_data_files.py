"""The columns of a file arrive under the right names, and in the right units, in fits and schedules."""

import pytest

import jaxebt
from jaxebt import InputError
from jaxebt.io.observations import read_observations


@pytest.fixture
def observed(tmp_path):
    def observed(text, name="total", **columns):
        (tmp_path / "data.txt").write_text(text)
        data = read_observations(tmp_path / "data.txt", [name], [], columns, None, {"time": "d", "length": "mm"})
        return list(zip(data.treatment, data.time, data.value, strict=True))

    return observed


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Time (d), Total (n), Dead (n)\n0, 5, 0\n7, 21, 1\n", {}),
        ("Time (d)   Total   Adults\n0   5   1\n7   21   3\n", {}),
        ("Time (days) Total (n) Dead (n)\n0 5 0\n7 21 1\n", {}),
        ("Time (h),day,Total (SD),total\n0,0,1,5\n168,7,2,21\n", {}),
        ("Setup:,Jar test,,\nVolume [ml]:,500,,\nDay,Small,Day,total\n0,4,0,5\n7,9,7,21\n", {}),
        ("0 1 5\n7 3 21\n", {"time": 1, "total": 3}),
        ("Time (h),total\n0,5\n7,21\n", {"time": "Time (h)"}),
    ],
)
def test_a_fit_gets_the_column_that_it_names(observed, text, columns):
    assert observed(text, **columns) == [("", 0, 5), ("", 7, 21)]


def test_another_unit_than_the_models_is_not_taken_in_silence(observed):
    with pytest.raises(InputError, match=r"'Time \(h\)' is in h, but 'time' is wanted in d"):
        observed("Time (h),total\n0,5\n")
    with pytest.raises(InputError, match="in cm, but 'length' is wanted in mm"):
        observed("day,Length [cm]\n0,5\n", "length")
    with pytest.warns(UserWarning, match="in hours, but its numbers are taken as d"):
        observed("time,total\n(hours),(n)\n0,5\n")


def test_a_fit_does_not_guess_the_columns_of_a_file_without_a_header(observed):
    with pytest.raises(InputError, match=r'time = "column 1".*has no header'):
        observed("0 5\n7 21\n")


def test_the_survivors_of_an_openguts_test_are_observed_by_treatment(observed):
    survivors = "Acute test.\nSurvival time [d]\tControl\tT1\n0\t15\t16\n2\t-\t7\n"
    for text in (survivors, survivors + "Concentration unit:\tuM\nConcentration time [d]\tControl\tT1\n0\t0\t3\n"):
        assert observed(text, "survival") == [("Control", 0, 15), ("T1", 0, 16), ("T1", 2, 7)]


def test_a_schedule_takes_two_bare_columns_but_not_hours_for_days(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text('model = "daphnia_pulex"\ntime.end = 2\nschedules.death_rate = { data = "rates.txt" }')
    (tmp_path / "rates.txt").write_text("0\t0.25\n2\t0.5\n")
    schedule = jaxebt.load(config).schedules["death_rate"]
    assert (list(schedule.times), schedule.values.tolist()) == ([0, 2], [0.25, 0.5])
    (tmp_path / "rates.txt").write_text("Time (h),Death rate\n0,0.25\n48,0.5\n")
    with pytest.raises(InputError, match="is in h, but 'time' is wanted in d"):
        jaxebt.load(config)


def test_each_observation_gets_the_weight_of_its_row():
    table = {"day": [0, 1, 2], "length": [1, None, 3], "n": [10, 9, 8], "total": [5, 6, None]}
    data = read_observations(table, ["length", "total"], [], {}, None, weights={"length": "n"})
    assert list(zip(data.value, data.weight, strict=True)) == [(1, 10), (3, 8), (5, 1), (6, 1)]
