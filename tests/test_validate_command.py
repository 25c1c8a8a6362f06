"""`make validate` itself, in a copy, since it rewrites the stored results and the manual's table."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parent


def test_a_check_runs_in_a_worker_and_its_result_is_kept(tmp_path):
    for name in "validation", "helpers":
        shutil.copytree(TESTS / name, tmp_path / "tests" / name)
    (tmp_path / "docs").mkdir()
    shutil.copy(TESTS.parent / "docs/validation.md", tmp_path / "docs")
    stored = tmp_path / "tests/validation/results/sample_cdk2_held_beside_the_first.json"
    stored.unlink()
    command = [sys.executable, "-m", "validation", "--only", "cdk2, held, beside"]
    environment = os.environ | {"PYTHONPATH": str(TESTS.parent)}
    run = subprocess.run(
        command, cwd=tmp_path / "tests", env=environment, capture_output=True, text=True, check=False
    )
    assert "Finished: sample cdk2, held, beside the first" in run.stdout, run.stderr
    assert len(json.loads(stored.read_text())["rows"]) == 2
