"""Every conformance file gives its expected answer, warning or refusal."""

from contextlib import nullcontext

import pytest
from samples import CASES, FOLDER, SOLVABLE, case, close_to, optimum, quietly

import ntsolve
from ntsolve.errors import InputWarning

CAUSES = {
    "cbf_bad_count.cbf": "ACOORD announces 3 entries and has 2",
    "cbf_bad_duplicate.cbf": "line 22: duplicate ACOORD entry .* line 21",
    "cbf_bad_integer.cbf": r"integer variables \(INT\)",
    "cbf_bad_nan.cbf": "line 25: .*NaN",
    "mps_bad_integer.mps": r"integer variables \(MARKER INTORG",
    "mps_bad_truncated.mps": "truncated.*ENDATA",
    "mps_bad_unknown_row.mps": "line 7: unknown row 'R2'",
    "qps_bad_nonconvex.qps": "quadratic objective is non-convex",
    "sdpa_bad_index.dat-s": "line 5: column index 3 is out of range",
    "sdpa_bad_integer.dat-s": r"integer variables \(\*INTEGER\)",
    "sdpa_bad_truncated.dat-s": "line 7: the entry is incomplete",
    "sedumi_bad_size.mat": "size mismatch: K describes 5 variables",
}


def assert_expected(problem, name):
    result = ntsolve.solve(problem)
    assert result.status == CASES[name]["status"]
    if result.status == "optimal":
        assert result.objective == close_to(float(CASES[name]["objective"]))


@pytest.mark.parametrize("name", SOLVABLE)
def test_answer(name):
    with pytest.warns(InputWarning) if "(warn)" in CASES[name]["what"] else nullcontext():
        problem = ntsolve.read(FOLDER / name)
    assert_expected(problem, name)


@pytest.mark.parametrize("name", SOLVABLE)
def test_answer_survives_cbf(name, tmp_path):
    quietly(ntsolve.write, case(name), tmp_path / "converted.cbf")
    assert_expected(ntsolve.read(tmp_path / "converted.cbf"), name)


@pytest.mark.parametrize("name", sorted(CASES.keys() - set(SOLVABLE)))
def test_refusal_names_file_and_cause(name):
    with pytest.raises(ntsolve.NtsolveError, match=f"{name}: .*{CAUSES[name]}"):
        ntsolve.read(FOLDER / name)


@pytest.mark.parametrize(
    ("name", "value"),
    [("cbf_bad_integer.cbf", 1.5), ("mps_bad_integer.mps", 1.5), ("sdpa_bad_integer.dat-s", 1.5)],
)
def test_relaxation(name, value):
    with pytest.warns(InputWarning, match="continuous relaxation"):
        problem = ntsolve.read(FOLDER / name, relax=True)
    assert optimum(problem) == close_to(value)
