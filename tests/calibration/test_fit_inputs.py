"""Tables in every layout give the same observations, and bad input is explained before anything compiles."""

import numpy as np
import pytest
from calibration.decline import TIMES, counts, problem, scenario

import jaxebt
from jaxebt import Free, InputError, Noise, Prior

EXPECTED = [("A", 0, 9), ("A", 1, 7), ("A", 3, 4.5), ("B", 0, 8), ("B", 3, 2)]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,treatment,total\n0,A,9\n1,A,7\n3,A,4.5\n0,B,8\n1,B,NA\n3,B,2\n", None),
        ("Jars\r\r Day ;Jar;TOTAL\r3;b ;2\r0; a;9\r\r1;A;7\r3;A;4,5\r0;B;8\r", {"treatment": "jar"}),
        (
            "time,treatment,observable,value\n0,A,Total,9\n1,A,total,7\n1,A,pH,6\n3,A,total,4.5\n0,B,total,8\n3,B,total,2",
            None,
        ),
        ("date\tone\ttwo\n2024-02-28\t9\t8\n2024-02-29\t7\t\n2024-03-02\t4.5\t2", {"total": {"A": "one", "B": "two"}}),
    ],
)
def test_layouts(tmp_path, text, columns):
    (tmp_path / "data.csv").write_text(text, newline="")
    data = problem(tmp_path / "data.csv", columns=columns, treatments={"A": {}, "B": {"speed": 1}}).data
    assert sorted(zip(data.treatment, data.time, data.value, strict=True)) == EXPECTED


def test_a_misspelt_row_of_a_long_table_is_pointed_out():
    data = {"time": TIMES, "observable": ["total"] * 11 + ["totl"], "value": counts()["total"]}
    with pytest.warns(UserWarning, match="row 12.*Did you mean 'total'"):
        problem(data)


def test_columns_of_replicates():
    data = problem({"time": [0, 1], "a": [5, 4], "b": [6, 3]}, columns={"total": ["a", "b"]}).data
    assert data.replicate.tolist() == ["a", "a", "b", "b"] and data.value.tolist() == [5, 4, 6, 3]


def test_a_zero_under_lognormal_noise_is_explained(tmp_path):
    (tmp_path / "data.csv").write_text("time,total\n0,9\n1,5\n2,2\n3,0\n")
    with pytest.raises(InputError, match=r"row 5, column 'total'.*negative_binomial.*offset"):
        problem(tmp_path / "data.csv")
    assert problem(tmp_path / "data.csv", Noise("lognormal", offset=1)).used.sum() == 4


def labelled(*labels):
    return counts() | {"treatment": np.resize(labels, len(TIMES))}


def survivors(times, alive):
    return jaxebt.fit_problem(
        scenario(), {"time": times, "survival": alive}, observe={"survival": "binomial"}, free=["speed"]
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: problem(free={"deth_rate": 1}), "Did you mean 'death_rate'"),
        (lambda: problem(free={"speed": Free(2, max=1)}), "'speed' starts at 2"),
        (lambda: problem(free={"speed": Free(min=-1)}), "'min' of 'speed' is -1"),
        (lambda: problem(free={"speed": Free(each=True)}), "no column of treatments"),
        (lambda: Free(min=2, max=1), "Make 'min' the smaller"),
        (lambda: Prior("lognormal", 0, 1), "'centre' is 0"),
        (lambda: problem(noise="log-normal"), "Did you mean 'lognormal'"),
        (lambda: Noise("poisson", scale=1), "no 'scale'"),
        (lambda: problem(noise="poisson"), "row 1, column 'total'.*not a count"),
        (lambda: problem(counts() | {"time": TIMES - 1}), "row 1.*before the run's start"),
        (lambda: problem(counts() | {"time": [None, *TIMES[1:]]}), "row 1, column 'time': the time is missing"),
        (lambda: problem({"t": TIMES, "total": TIMES + 1}), "no column 'time'"),
        (lambda: problem({"time": TIMES, "n": TIMES + 1}), "no values of 'total'"),
        (lambda: problem({"time": [1, 2], "total": [2, 1]}), "too few"),
        (lambda: problem().until(1), "too few"),
        (lambda: problem(labelled("A", "")), "row 2, column 'treatment': the treatment is missing"),
        (lambda: problem(labelled("A", "C"), treatments={"A": {}}), "row 2.*'C' is not among"),
        (lambda: problem(labelled("A"), treatments={"A": {}, "B": {}}), "'B' has no data"),
        (lambda: problem(treatments={"A": {}}), "Add a column 'treatment'"),
        (lambda: problem(labelled("A", "B"), treatments={"A": {}, "B": {"death_rate": 1}}), "different values"),
        (lambda: problem([counts(), {"date": ["2024-01-01"], "total": [1]}]), "start_date"),
        (lambda: problem(columns={"tme": "day"}), "Did you mean 'time'"),
        (lambda: survivors([0, 1, 2, 3], [9, 7, 8, 2]), "row 3.*more than at the count before"),
        (lambda: survivors([0, 1, 1, 3], [9, 7, 7, 2]), "counted twice"),
        (lambda: jaxebt.fit_problem(scenario(), counts(), observe={"totl": "normal"}, free=[]), "mean 'total'"),
        (lambda: jaxebt.fit_problem(scenario(), counts(), observe={"total": "normal"}, free=[]), "Nothing is free"),
        (lambda: jaxebt.fit(problem(), starts=10**9), "'starts' is 1000000000"),
        (lambda: jaxebt.fit(problem(), optimiser="adam"), "not an optax optimiser"),
        (lambda: jaxebt.fit(scenario()), "takes a problem"),
        (lambda: problem(counts() | {"time": TIMES * 1e9}, solver=jaxebt.Solver(cycle=1)), "limit is"),
        (lambda: problem().log_density({"death_rate": 0.1}), "no value for initial.number"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_a_parameter_can_be_free_in_some_treatments_only():
    free = {"death_rate": Free(0.3, treatments=["A"])}
    unknowns = problem(labelled("A", "B"), free=free, treatments={"A": {}, "B": {"death_rate": 1}}).unknowns
    assert [each.treatments for each in unknowns[:2]] == [("A",), ("A", "B")]


@pytest.mark.parametrize("gap", [", ", "   "])
def test_a_header_with_units_gives_the_right_column(tmp_path, gap):
    rows = [("time (d)", "food (cells/mL)", "total (1/mL)", "adults (1/mL)"), *((t, 900, 5 + t, 1) for t in range(4))]
    (tmp_path / "counts.txt").write_text("\n".join(gap.join(map(str, row)) for row in rows))
    arguments = {"observe": {"total": "poisson"}, "free": ["death_rate"]}
    daphnia = jaxebt.example("fit_demo")
    assert jaxebt.fit_problem(daphnia, tmp_path / "counts.txt", **arguments).data.value.tolist() == [5, 6, 7, 8]
    (tmp_path / "hours.txt").write_text((tmp_path / "counts.txt").read_text().replace("(d)", "(h)"))
    with pytest.raises(jaxebt.InputError, match="time"):
        jaxebt.fit_problem(daphnia, tmp_path / "hours.txt", **arguments)
