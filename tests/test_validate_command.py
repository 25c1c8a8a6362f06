"""`make validate` itself, in a copy, since it rewrites the stored results and the manual's table."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from validation import results
from validation.real_sample_checks import beside_the_paper
from validation.rows import Row

TESTS = Path(__file__).parent


def test_a_difference_from_the_paper_passes_only_where_a_second_method_confirms_it(tmp_path, monkeypatch):
    def store(name, share, converged=True):
        answer = {"target": "ring", "state": "0 deg", "population": share, "error": 0.02}
        rows = [Row("converged", 1, converged, 0, lower_bound=True)]
        results.write(f"sample cdk2, {name}", results.Result(rows, answers=(answer,)))

    def passes():
        return all(row.passed for row in beside_the_paper("cdk2", 1))

    monkeypatch.setattr(results, "HOME", tmp_path)
    with pytest.raises(results.NotRun):
        passes()
    store("seed 1", 0.55)
    assert passes()
    store("seed 1", 0.75)
    assert not passes()
    for share, converged, expected in (0.77, True, True), (0.77, False, False), (0.55, True, False):
        store("held", share, converged)
        assert passes() == expected
    store("smc", 0.77)
    assert not passes(), "the held chains still say otherwise"
    store("held", 0.55, converged=False)
    assert passes()


def test_a_check_runs_in_a_worker_and_its_result_is_kept(tmp_path, monkeypatch):
    for name in "validation", "helpers":
        shutil.copytree(TESTS / name, tmp_path / "tests" / name)
    (tmp_path / "docs").mkdir()
    shutil.copy(TESTS.parent / "docs/validation.md", tmp_path / "docs")
    monkeypatch.setattr(results, "HOME", tmp_path / "tests/validation/results")
    answers = tuple(
        {"target": "ring", "state": f"{k} deg", "population": 0.5, "error": 0.02} for k in (0, 180)
    )
    for name in "seed 1", "held":
        results.write(f"sample cdk2, {name}", results.Result([], answers=answers))
    stored = results.HOME / "sample_cdk2_held_beside_the_first.json"
    stored.unlink(missing_ok=True)
    command = [sys.executable, "-m", "validation", "--only", "cdk2, held, beside"]
    environment = os.environ | {"PYTHONPATH": str(TESTS.parent)}
    run = subprocess.run(
        command, cwd=tmp_path / "tests", env=environment, capture_output=True, text=True, check=False
    )
    assert "Finished: sample cdk2, held, beside the first" in run.stdout, run.stderr
    assert len(json.loads(stored.read_text())["rows"]) == 2


SUITE = """
import pytest

@pytest.fixture
def broken_afterwards():
    yield
    raise OSError

def test_passes(): pass
def test_fails(): assert False
def test_lacks_its_data(): pytest.skip()
def test_fails_afterwards(broken_afterwards): pass
"""


@pytest.mark.parametrize("workers", ["0", "1"])
def test_only_tests_that_passed_with_the_same_code_are_skipped(tmp_path, workers):
    (tests := tmp_path / "tests").mkdir()
    shutil.copy(TESTS / "conftest.py", tests)
    (tmp_path / "pytest.ini").touch()

    def summary(*options):
        command = [sys.executable, "-m", "pytest", "-q", "-n", workers, "tests", *options]
        environment = os.environ | {"PYTHONPATH": str(TESTS)}
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        return run.stdout.splitlines()[-1].partition(" in ")[0]

    (tests / "test_some.py").write_text(SUITE)
    whole = "1 failed, 2 passed, 1 skipped, 1 error"
    assert summary("--resume") == whole
    assert summary("--resume") == "1 failed, 1 passed, 2 skipped, 1 error"
    assert summary() == whole
    (tests / "test_some.py").write_text(SUITE + "\n")
    assert summary("--resume") == whole
