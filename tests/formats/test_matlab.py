import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxebt import InputError, read_matrix

SCRIPT = """function data = mydata  % Größe
comment = 'it''s 5% of tN = [9 9]...'; tN1 = [8 8]';
% tN = [7 7];
%{
tN = [6 6];
%}
data.tN =\t[ ... % age [d], number
  1\t2.5;  % first; of three]
  %2 0
  3, ...
  -4e2
  .5 NaN];
data.tN(:,2) = data.tN(:,2) / 10;
tN = [0 1; 2 3]; tN = [tN; tN];
"""


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r")])
def test_only_the_named_literal_is_read(tmp_path, encoding, newline):
    path = tmp_path / "mydata.m"
    path.write_text(SCRIPT, encoding=encoding, newline=newline)
    assert_array_equal(read_matrix(path, "data.tN"), [[1, 2.5], [3, -400], [0.5, np.nan]])
    assert_array_equal(read_matrix(path, "tN"), [[0, 1], [2, 3]])
    assert read_matrix(path, "tN1").tolist() == [[8], [8]]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("data.tN = [1];", "Did you mean 'data.tN'"),
        ("tN = [ ...\n1 2\n3];", "line 3.*1 numbers"),
        ("tN = [1 2\n3 4/2];", "line 2.*'4/2' is not a number"),
        ("tN = [1 - 2];", "'-' is not a number"),
        ("tN = [1 2] / 10;", "a computation follows"),
        ("tN = [1 2\n", "closing"),
        ("tN = [1];\ntN = [2];", "line 2.*already assigned on line 1"),
    ],
)
def test_faults_are_named(tmp_path, script, message):
    (tmp_path / "a.m").write_text(script)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "a.m", "tN")
